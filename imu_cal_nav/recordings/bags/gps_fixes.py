"""Decodes GPSFix one message at a time, as its lists of satellites give each another layout."""

import functools
from operator import attrgetter
from typing import Any

import numpy as np

from imu_cal_nav.recordings.bags.layouts import deserialised, new_typestore, typesys
from imu_cal_nav.recordings.bags.storage import Batch, Topic

# The fields in their order on the wire. rosbags has no definition, and older bags hold none.
_STATUS = (
    *("std_msgs/Header header", "uint16 satellites_used", "int32[] satellite_used_prn"),
    "uint16 satellites_visible",
    *(f"int32[] satellite_visible_{name}" for name in ("prn", "z", "azimuth", "snr")),
    "int16 status",
    *(f"uint16 {name}_source" for name in ("motion", "orientation", "position")),
)
_NUMBERS = (
    *("latitude", "longitude", "altitude", "track", "speed", "climb", "pitch", "roll", "dip"),
    *("time", "gdop", "pdop", "hdop", "vdop", "tdop", "err", "err_horz", "err_vert", "err_track"),
    *("err_speed", "err_climb", "err_time", "err_pitch", "err_roll", "err_dip"),
)
_FIX = (
    *("std_msgs/Header header", "gps_msgs/GPSStatus status"),
    *(f"float64 {name}" for name in _NUMBERS),
    *("float64[9] position_covariance", "uint8 position_covariance_type"),
)
_TYPE = "gps_msgs/msg/GPSFix"


@functools.cache
def _store(encoding: str) -> Any:
    store = new_typestore(encoding)
    for name, lines in (("gps_msgs/msg/GPSStatus", _STATUS), (_TYPE, _FIX)):
        store.register(typesys().get_types_from_msg("\n".join(lines), name))
    return store


class DecodedGpsFixes:
    """As `layouts.Decoded`: the messages of a batch that are sound."""

    def __init__(self, batch: Batch, topic: Topic) -> None:
        store, topic = _store(topic.encoding), topic._replace(msgtype=_TYPE)
        messages = [deserialised(store, topic, data) for data in batch.messages()]
        self._messages = [message for message in messages if message is not None]
        self.arrival_ns = batch.arrival_ns[[message is not None for message in messages]]

    def has(self, path: str) -> bool:
        """Tell whether the type has that field."""
        return any(line.endswith(f" {path.partition('.')[0]}") for line in _FIX)

    def field(self, path: str) -> Any:
        """Return one field by its dotted path."""
        if not self._messages:
            return np.empty((0, 9) if path == "position_covariance" else 0, np.int64)
        return np.array(list(map(attrgetter(path), self._messages)))

    def frame_id(self) -> str:
        """Return the frame of the first message."""
        return str(self._messages[0].header.frame_id).lstrip("/") if self._messages else ""
