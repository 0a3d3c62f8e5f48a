"""Runs KF-GINS and python-ins on a simulation. Both get the true start, and forward-right-down."""

import subprocess
import time
from pathlib import Path

import numpy as np
import yaml

from imu_cal_nav.core.errors import require
from imu_cal_nav.core.samples import Floats
from imu_cal_nav.simulation.simulator import Simulation, seconds

_TO_DOWN = np.array([1.0, -1.0, -1.0])
_WEEK_SECOND = 100_000.0
# The simulated IMU in KF-GINS's units: °/√h, m/s/√h, °/h, mGal, ppm.
_KF_GINS_NOISE = {
    "arw": 0.5,
    "vrw": 0.1,
    "gbstd": 1000,
    "abstd": 8000,
    "gsstd": 5000,
    "asstd": 3000,
}


def _start(sim: Simulation) -> list[float]:
    """Return latitude, longitude, height, velocity north-east-down, roll, pitch and heading."""
    first = next(sim.truth_chunks()).values[0].tolist()
    lat, lon, alt, east, north, up, roll, pitch, yaw = first
    return [lat, lon, alt, north, east, -up, roll, -pitch, 90 - yaw]


def prepare_kf_gins(sim: Simulation, folder: Path) -> Path:
    """Write its input files, and return its configuration."""
    imu, fixes, start = sim.recording.imu(), sim.recording.fixes, _start(sim)
    t, rates = seconds(imu.stamp_ns), np.hstack([imu.gyro * _TO_DOWN, imu.accel * _TO_DOWN])
    increments = (rates[1:] + rates[:-1]) / 2 * np.diff(t)[:, None]
    np.savetxt(folder / "imu.txt", np.column_stack([t[1:] + _WEEK_SECOND, increments]), "%.10f")
    places = [seconds(fixes.stamp_ns) + _WEEK_SECOND, fixes.lat_deg, fixes.lon_deg, fixes.alt]
    np.savetxt(folder / "gnss.txt", np.column_stack([*places, fixes.std_enu]), "%.10f")
    config = {
        "imupath": str(folder / "imu.txt"),
        "gnsspath": str(folder / "gnss.txt"),
        "outputpath": str(folder),
        "imudatalen": 7,
        "imudatarate": round(sim.sensors.imu_rate),
        "starttime": _WEEK_SECOND + float(t[2]),
        "endtime": -1,
        "initpos": start[:3],
        "initvel": start[3:6],
        "initatt": start[6:],
        **{f"init{name}": [0, 0, 0] for name in ("gyrbias", "accbias", "gyrscale", "accscale")},
        **{f"init{name}std": [0.5, 0.5, 0.5] for name in ("pos", "vel", "att")},
        "imunoise": {**{name: [size] * 3 for name, size in _KF_GINS_NOISE.items()}, "corrtime": 4},
        "antlever": [0, 0, 0],
    }
    (folder / "kf-gins.yaml").write_text(yaml.safe_dump(config))
    return folder / "kf-gins.yaml"


def run_kf_gins(binary: str, config: Path) -> tuple[float, Floats]:
    """Return the seconds that the whole process takes, and its last latitude and longitude."""
    begun = time.perf_counter()
    subprocess.run([binary, str(config)], check=True, stdout=subprocess.DEVNULL)
    spent = time.perf_counter() - begun
    last = config.with_name("KF_GINS_Navresult.nav").read_bytes()[-1000:].splitlines()[-1]
    return spent, np.array(last.split()[2:4], float)


def run_python_ins(sim: Simulation) -> tuple[float, Floats]:
    """Return the seconds that its 21-state feedback filter takes, and its last place."""
    pyins = require("pyins", "this benchmark", "python-ins")
    pandas = require("pandas", "this benchmark")
    imu, fixes, names = sim.recording.imu(), sim.recording.fixes, pyins.util
    readings = np.hstack([imu.gyro * _TO_DOWN, imu.accel * _TO_DOWN])
    table = pandas.DataFrame(readings, seconds(imu.stamp_ns), names.GYRO_COLS + names.ACCEL_COLS)
    increments = pyins.strapdown.compute_increments_from_imu(table, "rate")
    places = np.column_stack([fixes.lat_deg, fixes.lon_deg, fixes.alt])
    positions = pandas.DataFrame(places, seconds(fixes.stamp_ns), names.LLA_COLS)[1:]
    start = pandas.Series(_start(sim), names.TRAJECTORY_COLS, name=0.0)

    def filtered(count: int) -> Floats:
        model = pyins.inertial_sensor.EstimationModel
        sensors = (
            model(5e-3, 1.5e-4, 1e-5, 5e-3 * np.eye(3)),
            model(0.08, 2e-3, 1e-4, 3e-3 * np.eye(3)),
        )
        aids = [pyins.measurements.Position(positions, sim.sensors.gnss_noise)]
        result = pyins.filters.run_feedback_filter(
            start, 0.5, 0.5, 0.5, 0.5, increments[:count], *sensors, aids
        )
        return result.trajectory.values[-1, :2]

    filtered(500)  # it compiles too
    begun = time.perf_counter()
    last = filtered(len(increments))
    return time.perf_counter() - begun, last
