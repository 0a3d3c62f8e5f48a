"""The correction node and guided calibration over DDS."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from calibration_runs import LATITUDE, errors, ideal, noisy, sensor
from sensor_msgs.msg import Imu, Temperature

from imu_cal_nav.core.samples import ImuSeries
from imu_cal_nav.nodes.common.cdr import ImuSample, decode_imu, encode_imu
from imu_cal_nav.profile.file import load_profile
from imu_cal_nav.recordings.reader import open_recording
from imu_cal_nav.recordings.writer import write_imu

FIXTURE = Path(__file__).resolve().parents[1] / "fixtures" / "profile_0.1.yaml"
ORIENTATION = {"quat_xyzw": (0.0, 0.6, 0.0, 0.8), "orientation_covariance": (0.5,) * 9}


def publish(publisher, imu):
    for stamp_ns, gyro, accel in zip(imu.stamp_ns.tolist(), imu.gyro, imu.accel, strict=True):
        publisher.publish(encode_imu(ImuSample(stamp_ns, "imu_link", gyro, accel, **ORIENTATION)))


def counts(count, temperature=None):
    rng = np.random.default_rng(0)
    stamp_ns = 1_700_000_000_123_456_789 + np.arange(count) * 2_500_000
    gyro, accel = rng.normal(0, 1, (count, 3)), rng.normal(32768, 3000, (count, 3))
    return ImuSeries(stamp_ns, gyro.round(6), accel.round(), temperature)


def start(ros, profile):
    node = ros.start("correction", {"profile": profile} if profile else {})
    got = ros.collect(Imu, "imu/data_calibrated", raw=True)
    return node, ros.publisher(Imu, "imu/data_raw"), got


def test_the_node_gives_what_the_command_gives(ros, cli, tmp_path):
    raw = counts(400, np.repeat([25.0, 38.5, 70.0, -20.0], 100))
    write_imu(tmp_path / "raw.csv", [raw])
    cli("correct", tmp_path / "raw.csv", "--profile", FIXTURE, "-o", tmp_path / "out.csv")
    expected = open_recording(tmp_path / "out.csv").imu()
    node, publisher, got = start(ros, FIXTURE)
    thermometer = ros.publisher(Temperature, "imu/temperature")
    ros.settle()
    for first in range(0, 400, 100):
        if first:  # until a temperature comes, the reference of 25 °C holds
            celsius = raw.temperature[first]
            thermometer.publish(Temperature(temperature=celsius))
            thermometer.publish(Temperature(temperature=float("nan")))
            status, _ = ros.diagnostic(
                "correction: profile", lambda _, now, c=celsius: float(now["temperature"]) == c
            )
            assert ("outside the calibrated" in status.message) == (first > 100)
        publish(publisher, raw[first : first + 100])
        ros.wait_until(lambda due=first + 100: len(got) == due)
    samples = [decode_imu(data) for data in got]
    assert [sample.stamp_ns for sample in samples] == raw.stamp_ns.tolist()
    assert np.array([s.gyro for s in samples]) == pytest.approx(expected.gyro, abs=1e-6)
    assert np.array([s.accel for s in samples]) == pytest.approx(expected.accel, abs=1e-6)
    warm, cold = samples[99], samples[-1]
    assert (warm.frame_id, *warm[-2:]) == ("imu_link", *ORIENTATION.values())
    densities = np.array([0.0016, 0.0017, 0.0018])  # at the stream's 400 Hz, not the profile's 200
    assert warm.accel_covariance == pytest.approx(np.diag(densities**2 * 400).ravel())
    assert cold.gyro_covariance[0] == pytest.approx(0.0002**2 * 400)
    assert node.stop() == 0


def test_reloading_loses_nothing_and_a_bad_profile_is_refused(ros, tmp_path):
    def write(name, bias):
        (tmp_path / name).write_text(f"version: 1\ncalibration: {{gyro: {{bias: {bias}}}}}")
        return str(tmp_path / name)

    _, publisher, got = start(ros, None)
    ros.settle()
    raw, sent = counts(2400), 0

    def during_a_stream(action):
        """Act with samples in flight, and return its result and the bias removed afterwards."""
        nonlocal sent
        publish(publisher, raw[sent : sent + 300])
        result = action()
        publish(publisher, raw[sent + 300 : sent + 400])
        sent += 400
        ros.wait_until(lambda: len(got) == sent)
        return result, round(raw.gyro[sent - 1, 0] - decode_imu(got[-1]).gyro[0], 9)

    def set_profile(path):
        return during_a_stream(lambda: ros.set_parameter("correction", "profile", path))

    def reload():
        return during_a_stream(lambda: ros.trigger("correction/reload"))

    assert reload()[1] == 0
    reply, bias = set_profile(write("a.yaml", [1, 0, 0]))
    assert reply.successful and bias == 1
    reply, bias = set_profile(write("bad.yaml", [2, 0]))
    assert not reply.successful and "gyro.bias" in reply.reason and bias == 1
    write("a.yaml", [3, 0, 0])
    reply, bias = reload()
    assert reply.success and bias == 3
    write("a.yaml", "[4, x, 0]")
    reply, bias = reload()
    assert not reply.success and "must be a number" in reply.message and bias == 3
    assert set_profile("")[1] == 0
    assert [decode_imu(data).stamp_ns for data in got] == raw.stamp_ns.tolist()


def test_a_bad_profile_at_the_start_is_one_line(ros, tmp_path):
    (tmp_path / "new.yaml").write_text("version: 7")
    node = ros.start("correction", {"profile": tmp_path / "new.yaml"})
    assert node.wait() == 2
    assert "version 7 is newer" in node.log and "Traceback" not in node.log


def guide(ros, tmp_path, raw, *options):
    """Play samples to a guided session, at the pace at which it stores them."""
    kept = tmp_path / "kept.imulog"
    words = ("--imu-topic", "/my/imu", "--raw", kept, "-o", "imu.yaml", "--plot", "none")
    session = ros.command("calibrate", "--live", *words, *options)
    publisher = ros.publisher(Imu, "/my/imu")
    ros.settle()
    for first in range(0, len(raw), 300):
        publish(publisher, raw[first : first + 300])
        due = 64 * min(first + 300, len(raw))
        ros.wait_until(lambda due=due: kept.stat().st_size >= due or "DONE" in session.log)
    return session, kept


def test_guided_calibration_ends_by_itself_with_a_profile(ros, tmp_path):
    (tmp_path / "imu.yaml").write_text("version: 1\nname: kept")
    raw = sensor().distort(noisy(ideal(rate=25.0)))
    session, kept = guide(ros, tmp_path, raw, "--latitude", LATITUDE, "--json")
    assert session.wait() == 0, session.log
    assert "HOLD" in session.log and "Next, +x up" in session.log and "DONE" in session.log
    assert json.loads(session.log[session.log.index("{") :])["recording"] == str(kept)
    profile = load_profile(tmp_path / "imu.yaml")
    assert profile.name == "kept"
    assert errors(profile.calibration.accel, sensor().accel)[0] < 1e-3
    assert errors(profile.calibration.gyro, sensor().gyro)[0] < 2e-3


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_recording_is_kept_whatever_happens(ros, tmp_path, ending):
    raw = sensor().distort(noisy(ideal(rate=25.0)))[:900]
    session, kept = guide(ros, tmp_path, raw)
    ros.wait_until(lambda: len(open_recording(kept).imu()) == len(raw))
    status = session.stop(ending)
    assert np.array_equal(open_recording(kept).imu().accel, raw.accel)
    assert not (tmp_path / "imu.yaml").exists()
    if ending == signal.SIGINT:
        assert status == 2 and "different poses" in session.log and f"kept in {kept}" in session.log
