"""Choose the topic of each sensor, in a bag or in a table that was exported from one."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from imu_cal_nav.core.channels import Topic
from imu_cal_nav.core.errors import InputError
from imu_cal_nav.recordings.channels import channels_of, declared_topics
from imu_cal_nav.recordings.options import NO_TOPIC, ReadOptions
from imu_cal_nav.recordings.source import Request

# Commands, and what a filter or simulator concluded, are no measurements.
_NOT_A_SENSOR = (
    "filtered|fused|ekf|ukf|estimated?|cmd|command|setpoint|target|desired|reference|truth|gt"
)
# The raw stream comes first: a profile is applied to it, and imu/data may be a filter's output.
_IMU = Topic(
    "imu",
    "imu/data_raw",
    "IMU",
    "imu_link",
    ("imu/data_raw", "imu/data_calibrated", "imu/data", "imu_raw", "imu", "imu0"),
    excluded="(nav)?heading",
)
_TEMPERATURE = Topic(
    "temperature",
    "imu/temperature",
    "IMU temperature",
    "imu_link",
    ("imu/temperature", "temperature_imu", "imu/temp", "temperature"),
    required=r"imu\d*|^temp(erature)?$",
    excluded="baro",
    beside="imu",
)


def topic_of(sensor: str) -> Topic:
    """Return the declaration for the word in a --…-topic option."""
    own = {topic.option: topic for topic in (_IMU, _TEMPERATURE)}
    return own.get(sensor) or channels_of(sensor)[0].topic


def with_one_aid(options: ReadOptions, wanted: str) -> ReadOptions:
    """Return the options with every aid left out but the one of this --…-topic option."""
    others = [topic.option for topic in declared_topics() if topic.option != wanted]
    # Some aids have a field of their own, which goes before `topics`.
    own: dict[str, Any] = {f"{o}_topic": NO_TOPIC for o in others if hasattr(options, f"{o}_topic")}
    return replace(options, **own, topics=tuple((option, NO_TOPIC) for option in others))


def choose_topic(
    sensor: str, candidates: Collection[str], place: str, request: Request, beside: str = ""
) -> str | None:
    """Return the topic to read among those of a fitting type, and say what was chosen.

    `beside` is the topic of the device that this sensor belongs to; its neighbours are preferred.
    """
    rule, option = topic_of(sensor), f"--{sensor}-topic"
    wanted = request.options.topic(sensor)
    if wanted == NO_TOPIC or not candidates:
        return None
    if wanted is not None:
        return named_topic(wanted.partition(",")[0], sensor, candidates, place)
    namespace = beside.strip("/").rpartition("/")[0]
    near = [name for name in candidates if beside and _namespace(name) == namespace]
    sensors = [name for name in candidates if not _holds(rule.excluded, name)]
    sensors = [name for name in sensors if not _holds(_NOT_A_SENSOR, name)]
    if sensor == "imu":  # a smoothed stream is still the IMU's, if there is no other
        sensors = sensors or [name for name in candidates if not _holds(rule.excluded, name)]
    # gps/fix_2 beside gps/fix is a further device, not a rival.
    firsts = {name for name in sensors if f"/{name}".endswith(f"/{rule.name}")}
    sensors = [name for name in sensors if re.sub(r"_\d$", "", name) not in firsts - {name}]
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
        f"{place}: --{sensor}-topic {wanted}: no such topic with {topic_of(sensor).label} "
        f"messages; there is {_listed(candidates) or 'none'}"
    )


def _conventional(names: list[str], rule: Topic) -> str | None:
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
