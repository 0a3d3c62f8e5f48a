"""The channels that the aids declare. They load on first use, as most commands need none."""

from collections.abc import Sequence

from imu_cal_nav.core.channels import Channel, Topic
from imu_cal_nav.core.samples import Recording


def declared_topics() -> dict[Topic, tuple[Channel, ...]]:
    """Return each device's topic, with the channels that it carries."""
    from imu_cal_nav.navigation.aids.catalogue import TOPICS

    return TOPICS


def declared_channels() -> list[Channel]:
    """Return every channel."""
    return [channel for channels in declared_topics().values() for channel in channels]


def device_suffixes(recording: Recording, channels: Sequence[Channel]) -> list[str]:
    """Return what ends the names of each device of a kind: nothing, then _2 and so on."""
    further = max(len(recording.further(channel.name)) for channel in channels)
    return ["", *(f"_{number + 2}" for number in range(further))]


def channels_of(option: str) -> tuple[Channel, ...]:
    """Return the channels of the device with this word in its --…-topic option."""
    return next(found for topic, found in declared_topics().items() if topic.option == option)
