"""The Allan recorder's parameters and interfaces."""

from dataclasses import dataclass

from imu_cal_nav.core.settings import Settings, setting
from imu_cal_nav.nodes.graph import Interface

INTERFACES = (
    Interface("in", "imu/data_raw", "sensor_msgs/Imu", "The samples to record."),
    Interface(
        "in", "imu/temperature", "sensor_msgs/Temperature", "Recorded with them, if present."
    ),
    Interface("service", "~/start", "std_srvs/Trigger", "Begin a new recording."),
    Interface("service", "~/stop", "std_srvs/Trigger", "End it early, without analysis."),
    Interface(
        "service",
        "~/analyze",
        "std_srvs/Trigger",
        "Begin to analyse the running or the last recording. The result goes to the profile.",
    ),
)


@dataclass(frozen=True, kw_only=True)
class AllanRecorderSettings(Settings):
    """What to record, and where the result goes."""

    duration: float = setting(
        float,
        21600.0,
        "Time to record, after which the analysis runs by itself. 0: until stopped.",
        unit="s",
        low=0,
        high=1e7,
    )
    output: str = setting(
        str, "allan.imulog", "The recording. If the file exists, a number is added to the name."
    )
    profile: str = setting(
        str,
        "",
        "The profile that receives the noise model; its calibration is applied first. "
        "Empty: a .yaml file named after the recording.",
    )
    autostart: bool = setting(bool, False, "Begin to record without waiting for ~/start.")
