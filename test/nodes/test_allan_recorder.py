"""The Allan recorder over DDS, with a kill and a full disk."""

import resource
import signal

import numpy as np
import pytest

pytest.importorskip("rclpy")

from desk import at_rest
from sensor_msgs.msg import Imu, Temperature

from imu_cal_nav.nodes.common.cdr import ImuSample, encode_imu
from imu_cal_nav.profile.file import load_profile
from imu_cal_nav.recordings.reader import open_recording

IMU = at_rest(40, 50)
NAME = "allan_recorder"


def start(ros, parameters, **options):
    child = ros.start(NAME, parameters, **options)
    publisher = ros.publisher(Imu, "imu/data_raw")
    ros.settle()
    return child, publisher


def send(ros, publisher, first, stop, wait=True):
    """Publish rows of IMU in batches, which best effort does not lose."""
    for begin in range(first, stop, 250):
        end = min(begin + 250, stop)
        for k in range(begin, end):
            sample = ImuSample(int(IMU.stamp_ns[k]), "imu", IMU.gyro[k], IMU.accel[k])
            publisher.publish(encode_imu(sample))
        if wait:
            ros.diagnostic(f"{NAME}: /imu/data_raw", lambda _, v, n=end: int(v["messages"]) >= n)


def test_one_call_ends_in_a_noise_model_and_an_early_analysis_loses_nothing(ros, tmp_path):
    (tmp_path / "desk.imulog").write_text("precious")
    child, publisher = start(
        ros, {"duration": 30.0, "output": "desk.imulog", "profile": "imu.yaml"}
    )
    thermometer = ros.publisher(Temperature, "imu/temperature")
    ros.settle()
    thermometer.publish(Temperature(temperature=28.0))
    ros.diagnostic(f"{NAME}: /imu/temperature")
    assert not ros.trigger(f"{NAME}/stop").success
    assert "desk-2.imulog" in ros.trigger(f"{NAME}/start").message
    assert "already recording" in ros.trigger(f"{NAME}/start").message
    send(ros, publisher, 0, 100)
    early = ros.trigger(f"{NAME}/analyze")
    assert not early.success and "at least 10 s" in early.message
    send(ros, publisher, 100, 751)
    _, values = ros.diagnostic(NAME, lambda _, values: values["samples_written"] == "751")
    assert float(values["progress"]) == pytest.approx(0.5)
    assert np.array(values["gyro_white"].split(), float) == pytest.approx(2e-4, rel=0.6)
    assert ros.trigger(f"{NAME}/analyze").success
    send(ros, publisher, 751, 1600)
    ros.wait_until(lambda: child.log.count("noise model written") == 2, "both analyses")
    _, values = ros.diagnostic(f"{NAME}: analysis")
    (model,) = load_profile(tmp_path / "imu.yaml").noise
    assert model.temperature == 28
    assert model.gyro[0].white == pytest.approx(2e-4, rel=0.06)
    assert float(values["gyro_N"].split()[0]) == pytest.approx(model.gyro[0].white, rel=1e-5)
    recorded = open_recording(tmp_path / "desk-2.imulog").imu()
    assert np.array_equal(recorded.stamp_ns, IMU.stamp_ns[:1501])
    assert np.array_equal(recorded.accel, IMU.accel[:1501])
    assert (tmp_path / "desk.imulog").read_text() == "precious"
    assert child.stop() == 0


def test_a_kill_loses_no_more_than_the_last_second(ros, cli, tmp_path):
    child, publisher = start(ros, {"autostart": True})
    send(ros, publisher, 0, 600)
    ros.diagnostic(NAME)  # a second later
    send(ros, publisher, 600, 640, wait=False)
    assert child.stop(signal.SIGKILL) == -signal.SIGKILL
    recorded = open_recording(tmp_path / "allan.imulog").imu()
    assert len(recorded) >= 600
    assert np.array_equal(recorded.gyro, IMU.gyro[: len(recorded)])
    assert cli("allan", tmp_path / "allan.imulog").status == 0


def test_a_disk_that_fills_is_reported_and_keeps_what_fitted(ros, tmp_path):
    child, publisher = start(ros, {"autostart": True})
    resource.prlimit(child.popen.pid, resource.RLIMIT_FSIZE, (40_000, 40_000))
    send(ros, publisher, 0, 750)
    status, values = ros.diagnostic(NAME, lambda status, _: status.level == status.ERROR)
    assert "File too large" in status.message
    recording = open_recording(tmp_path / "allan.imulog")
    assert len(recording.imu()) == int(values["samples_written"]) >= 500
    assert "cut off" in recording.notes[0]
    assert child.stop() == 0


def test_stopping_saves_everything_and_a_failed_analysis_is_reported(ros, tmp_path):
    (tmp_path / "notes.yaml").write_text("not: a profile")
    (tmp_path / "allan.imulog").write_text("junk")
    child, publisher = start(ros, {})
    assert "not a profile" in ros.set_parameter(NAME, "profile", "notes.yaml").reason
    assert ros.trigger(f"{NAME}/analyze").success
    status, _ = ros.diagnostic(f"{NAME}: analysis", lambda status, _: status.level == status.ERROR)
    assert "not a file of the Allan recorder" in status.message
    assert ros.set_parameter(NAME, "output", "runs/a.imulog").successful
    ros.trigger(f"{NAME}/start")
    assert "no sample arrived" in ros.trigger(f"{NAME}/stop").message
    ros.trigger(f"{NAME}/start")
    send(ros, publisher, 0, 50)
    assert child.stop(signal.SIGTERM) == 0
    assert len(open_recording(tmp_path / "runs" / "a.imulog").imu()) == 50
