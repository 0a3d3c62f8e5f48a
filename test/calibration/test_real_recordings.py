"""Other people's recordings through the commands, scored here. -s prints the figures."""

import json

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from imu_cal_nav.profile.file import load_profile
from imu_cal_nav.profile.imports import import_file
from imu_cal_nav.recordings.reader import open_recording


@pytest.fixture
def calibrated(cli, tmp_path):
    def run(*words):
        outcome = cli("calibrate", *words, "-o", tmp_path / "imu.yaml", "--plot", "none")
        assert outcome.status == 0, outcome.err
        return load_profile(tmp_path / "imu.yaml").calibration

    return run


def tedaldi_poses(raw):
    """Find the poses as imu_tk does, not as we do: by the variance over the first rest's."""
    centred = raw.accel - raw.accel.mean(axis=0)
    variance = (
        uniform_filter1d(centred**2, 101, axis=0) - uniform_filter1d(centred, 101, axis=0) ** 2
    )
    still = np.linalg.norm(variance, axis=1) < 3 * np.linalg.norm(raw.accel[:5000].var(axis=0))
    spans = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)
    return spans[np.diff(spans)[:, 0] >= 100]


def scores(imu, poses, gravity):
    means = np.array([imu.accel[start:stop].mean(axis=0) for start, stop in poses])
    steps = (imu.gyro[1:] + imu.gyro[:-1]) / 2 * np.diff(imu.seconds())[:, None]
    angles = []
    for i in range(len(poses) - 1):
        up = means[i]
        for matrix in Rotation.from_rotvec(steps[poses[i, 1] : poses[i + 1, 0]]).as_matrix():
            up = up @ matrix
        angles.append(np.arctan2(np.linalg.norm(np.cross(up, means[i + 1])), up @ means[i + 1]))
    norms = np.linalg.norm(means, axis=1) - gravity
    return np.sqrt(np.mean(norms**2)), np.degrees(np.sqrt(np.mean(np.square(angles))))


def test_xsens_by_hand_matches_or_beats_imu_tk(shared_data, calibrated):
    folder = shared_data / "calibration" / "xsens_by_hand"
    files = sorted(folder.glob("*.mat"))
    raw = open_recording(files).imu()
    poses = tedaldi_poses(raw)
    accel, gyro = (import_file(path).profile.calibration for path in sorted(folder.glob("*.calib")))
    theirs = scores(accel.updated(gyro).correct(raw), poses, 9.81744)
    ours = scores(calibrated(*files, "--gravity", 9.81744).correct(raw), poses, 9.81744)
    print(f"{len(poses)} poses; m/s² and degrees: ours {ours}, imu_tk {theirs}")
    assert theirs == pytest.approx((0.0011, 0.52), rel=0.1)
    assert ours[0] <= min(theirs[0] * 1.02, 0.00115)
    assert ours[1] <= min(theirs[1], 0.52)


def test_mpu9150_by_hand_agrees_with_its_authors(shared_data, calibrated):
    path = shared_data / "calibration" / "mpu9150_by_hand" / "imu0.log"
    found = calibrated(path, "--columns", "ax,ay,az,gx,gy,gz", "--rate", 100, "--gravity", 9.81)
    accel, gyro = 100 * (found.accel.scale - 1), 100 * (found.gyro.scale - 1)
    print(f"scale errors in %: {accel}, {gyro}; bias {found.accel.bias}")
    assert accel == pytest.approx([0.363, 0.315, 0.647], abs=0.1)
    assert found.accel.bias == pytest.approx([0.103, 0.097, 0.344], abs=0.01)
    assert gyro == pytest.approx([0.04, 0.46, 0.83], abs=0.2)


def test_six_faces_agrees_with_imucal(shared_data, calibrated):
    folder = shared_data / "calibration" / "six_faces"
    options = ("--rate", 102.4, "--gyro-unit", "deg/s", "--gravity", 9.81)
    found = calibrated(folder / "example_ferraris_session.csv", *options)
    theirs = json.loads((folder / "imucal_result.json").read_text())
    accel, gyro = (
        found.accel.scale / np.diag(theirs["K_a"]),
        found.gyro.scale / np.diag(theirs["K_g"]),
    )
    print(f"scale differences in %: {100 * (accel - 1)}, {100 * (gyro - 1)}")
    assert accel == pytest.approx(1, abs=0.001)
    assert gyro == pytest.approx(1, abs=0.005)


def test_temperature_sweep_does_as_well_as_a_cubic(shared_data, calibrated):
    path = shared_data / "calibration" / "temperature_sweep" / "imu_raw_data.csv"
    raw = open_recording(path).imu()
    corrected = calibrated(path).correct(raw)
    for name, axis in (("gyro", 1), ("accel", 2)):
        values, ours = getattr(raw, name)[:, axis], getattr(corrected, name)[:, axis].std()
        cubic = np.std(values - np.polyval(np.polyfit(raw.temperature, values, 3), raw.temperature))
        print(f"{name} {'xyz'[axis]}: raw {values.std():.3g}, ours {ours:.3g}, cubic {cubic:.3g}")
        assert ours <= cubic


def test_a_drive_is_no_calibration(shared_data, cli, tmp_path):
    outcome = cli("calibrate", shared_data / "drives/rtkx_car/imu.csv", "-o", tmp_path / "imu.yaml")
    assert outcome.status == 2 and "pose" in outcome.err
    assert not list(tmp_path.iterdir())
