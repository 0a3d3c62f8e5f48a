"""The options of every command that reads a recording."""

import argparse
from dataclasses import fields
from typing import Any

from imu_cal_nav.recordings.options import NO_TOPIC, UNIT_CHOICES, ReadOptions


def add_recording_arguments(parser: argparse.ArgumentParser, aids: bool = True) -> None:
    """Add the options that `read_options` reads. A command that uses only the IMU has no aids."""
    tables = parser.add_argument_group("reading tables")
    tables.add_argument(
        "--columns",
        action="append",
        metavar="NAMES",
        help="name every column in order, such as t,ax,ay,az,gx,gy,gz; _ skips one; "
        "repeat the option for a second table",
    )
    tables.add_argument("--rate", type=float, metavar="HZ", help="sample rate, if there is no time")
    for quantity, choices in UNIT_CHOICES.items():
        tables.add_argument(f"--{quantity}-unit", metavar="UNIT", help=choices)
    tables.add_argument("--decimal", choices=("point", "comma"), help="how to read 1,234")
    tables.add_argument("--date-order", choices=("dmy", "mdy"), help="how to read 01/02/2024")
    topics = parser.add_argument_group(
        "choosing topics", f"Topics are found by type and name. '{NO_TOPIC}' leaves a sensor out."
    )
    sensors = {"imu": "Imu", "temperature": "the IMU's Temperature"} | (
        _aid_topics() if aids else {}
    )
    for sensor, meaning in sensors.items():
        topics.add_argument(f"--{sensor}-topic", metavar="TOPIC", help=meaning)


def read_options(args: argparse.Namespace) -> ReadOptions:
    """Collect and check the options."""
    values: dict[str, Any] = {
        item.name: getattr(args, item.name, None) for item in fields(ReadOptions)
    }
    values["columns"] = ";".join(args.columns) if args.columns else None
    others = {name: topic for name, topic in vars(args).items() if name not in values and topic}
    values["topics"] = tuple(
        (name.removesuffix("_topic"), topic)
        for name, topic in others.items()
        if name.endswith("_topic")
    )
    return ReadOptions(**values)


def _aid_topics() -> dict[str, str]:
    from imu_cal_nav.recordings.channels import declared_topics

    return {
        topic.option: f"{topic.label}: "
        + ", ".join(m.type.partition("/")[2] for m in first.messages)
        for topic, (first, *_) in declared_topics().items()
    }
