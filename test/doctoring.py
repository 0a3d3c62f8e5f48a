"""Simulated recordings to put faults into, and what doctor says of them."""

from dataclasses import replace

from imu_cal_nav.simulation.presets import PRESETS
from imu_cal_nav.simulation.sensors import Sensors
from imu_cal_nav.simulation.simulator import Simulation

G, S = 9.80665, 10**9


def simulated(motion, seed=1, **sensors):
    recording = Simulation(motion, Sensors(**sensors), PRESETS["consumer"], seed=seed).recording
    return with_imu(recording, recording.imu())


def with_imu(recording, imu=None, **fields):
    imu = replace(imu or recording.imu(), **fields)
    return replace(recording, imu_chunks=(imu[:777], imu[777:]).__iter__)


def with_fixes(recording, **fields):
    return replace(recording, fixes=replace(recording.fixes, **fields))


def later(recording, seconds, field="stamp_ns"):
    def shifted(series):
        series = replace(series, arrival_ns=series.stamp_ns)
        return replace(series, **{field: series.stamp_ns + round(seconds * S)})

    fixes, velocity = shifted(recording.fixes), shifted(recording.gnss_velocity)
    return replace(recording, fixes=fixes, gnss_velocity=velocity)


def said(report, level):
    return " | ".join(f"{f.check}: {f.message}" for f in report.findings if f.level == level)
