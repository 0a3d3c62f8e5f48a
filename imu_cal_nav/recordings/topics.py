"""Choose the topic of each sensor, in a bag or in a table that was exported from one."""

import re
from collections.abc import Collection
from typing import NamedTuple

from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings.options import NO_TOPIC
from imu_cal_nav.recordings.source import Request


class _Rule(NamedTuple):
    label: str
    conventional: tuple[str, ...]  # best first; each also matches within a namespace
    required: str = ""  # what a name must hold where the message type alone proves nothing
    excluded: str = ""
    doubtful: str = ""  # names worth a remark when no topic is taken


# Commands, and what a filter or simulator concluded, are no measurements.
_NOT_A_SENSOR = (
    "filtered|fused|ekf|ukf|estimated?|cmd|command|setpoint|target|desired|reference|truth|gt"
)
_RULES = {
    # The raw stream comes first: a profile is applied to it, and imu/data may be a filter's output.
    "imu": _Rule(
        "IMU",
        ("imu/data_raw", "imu/data_calibrated", "imu/data", "imu_raw", "imu", "imu0"),
        excluded="(nav)?heading",
    ),
    "fix": _Rule(
        "GNSS fix",
        ("fix", "gps/fix", "gnss/fix", "global_position/raw/fix", "navsat/fix", "gps", "gnss"),
        excluded="global_position/global|filter|origin|datum|home|goal|waypoint",
        doubtful=".+",
    ),
    "velocity": _Rule(
        "GNSS velocity",
        ("gps/vel", "gps/velocity", "fix_velocity", "gps_vel", "vel"),
        required=r"^vel$|fix_velocity|(gps|gnss|navsat|ublox)\d*([/_].*)?[/_](vel|velocity|twist)",
    ),
    "wheel": _Rule(
        "wheel speed",
        ("wheel/odometry", "wheel/odom", "wheel_odom", "wheel/speed", "odom"),
        required="wheels?|encoders?|(controller|cont|drive|base|platform)/odom(etry)?|^odom$",
        excluded="visual|vio|lio|lidar|laser|camera|slam|gps|gnss|left|right",
        doubtful="odom|odometry|speed",
    ),
    # A plain `heading` is left out: nmea_navsat_driver counts it clockwise from north.
    "heading": _Rule(
        "heading",
        ("gps/heading", "gnss/heading"),
        required="(gps|gnss)/heading",
        doubtful="(nav)?heading",
    ),
    "magnetic": _Rule("magnetic field", ("imu/mag", "mag", "magnetic_field")),
    "pressure": _Rule(
        "pressure",
        ("imu/pressure", "static_pressure", "pressure"),
        excluded="diff|differential|dynamic|pitot|water|depth|tire|tyre",
    ),
    "temperature": _Rule(
        "IMU temperature",
        ("imu/temperature", "temperature_imu", "imu/temp", "temperature"),
        required=r"imu\d*|^temp(erature)?$",
        excluded="baro",
    ),
}


def choose_topic(
    sensor: str, candidates: Collection[str], place: str, request: Request, beside: str = ""
) -> str | None:
    """Return the topic to read among those of a fitting type, and say what was chosen.

    `beside` is the topic of the device that this sensor belongs to; its neighbours are preferred.
    """
    rule, option = _RULES[sensor], f"--{sensor}-topic"
    wanted = request.options.topic(sensor)
    if wanted == NO_TOPIC or not candidates:
        return None
    if wanted is not None:
        return named_topic(wanted, sensor, candidates, place)
    namespace = beside.strip("/").rpartition("/")[0]
    near = [name for name in candidates if beside and _namespace(name) == namespace]
    sensors = [name for name in candidates if not _holds(rule.excluded, name)]
    sensors = [name for name in sensors if not _holds(_NOT_A_SENSOR, name)]
    if sensor == "imu":  # a smoothed stream is still the IMU's, if there is no other
        sensors = sensors or [name for name in candidates if not _holds(rule.excluded, name)]
    fitting = [
        name
        for name in sensors
        if not rule.required
        or _holds(rule.required, name)
        or (name in near and name.rpartition("/")[2] in rule.conventional)
    ]
    if not fitting:
        if passed_over := [name for name in candidates if _holds(rule.doubtful, name)]:
            request.note(
                f"{place}: not taken for {rule.label}: {_listed(passed_over)}; "
                f"if one is that sensor's own output, name it with {option}"
            )
        return None
    best = _conventional([name for name in fitting if name in near] or fitting, rule)
    if best is None:
        problem = f"{place}: several {rule.label} topics: {_listed(fitting)}; choose with {option}"
        if sensor in ("imu", "fix"):
            raise InputError(problem)
        request.note(f"{problem}; none is used")
    elif len(fitting) > 1:
        others = _listed([name for name in fitting if name != best])
        request.note(f"{place}: {rule.label} from {best}, not {others}; {option} changes that")
    elif sensor not in ("imu", "fix"):
        request.note(f"{place}: {rule.label} from {best}; '{option} {NO_TOPIC}' leaves it out")
    return best


def named_topic(wanted: str, sensor: str, candidates: Collection[str], place: str) -> str:
    """Find the topic that the user named, with or without its leading slash."""
    for name in candidates:
        if name.strip("/") == wanted.strip("/"):
            return name
    raise InputError(
        f"{place}: --{sensor}-topic {wanted}: no such topic with {_RULES[sensor].label} messages; "
        f"there is {_listed(candidates) or 'none'}"
    )


def _conventional(names: list[str], rule: _Rule) -> str | None:
    if len(names) == 1:
        return names[0]
    for usual in rule.conventional:
        for name in names:
            if name.strip("/") == usual:
                return name
    for usual in sorted(rule.conventional, key=lambda name: "/" not in name):
        matches = [name for name in names if name.endswith(f"/{usual}")]
        if matches:  # the same name in two namespaces means two devices
            return matches[0] if len(matches) == 1 else None
    return None


def _holds(words: str, name: str) -> bool:
    pattern = rf"(?<![a-z])(?:{words})(?![a-z])"
    return bool(words) and re.search(pattern, name.strip("/").lower()) is not None


def _namespace(name: str) -> str:
    return name.strip("/").rpartition("/")[0]


def _listed(names: Collection[str]) -> str:
    return ", ".join(sorted(names))
