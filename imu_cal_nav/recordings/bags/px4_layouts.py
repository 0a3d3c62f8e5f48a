"""Where the fields of px4_msgs lie, by the bag's own definition or else by PX4's releases."""

from typing import Any

import numpy as np

from imu_cal_nav.recordings.bags.layouts import typesys

Field = tuple[str, str]  # a name and its numpy type
_ENCAPSULATION = 4  # bytes before the first field, from which CDR aligns

# A field is name:type. One that is not read is only its type.
_TIMES = "timestamp:u8 timestamp_sample:u8 u4"
_INTEGER_PLACE = "lat:i4 lon:i4 alt:i4 alt_ellipsoid:i4"
_PLACE = "latitude_deg:f8 longitude_deg:f8 altitude_msl_m:f8 altitude_ellipsoid_m:f8"
_QUALITY = "s_variance_m_s:f4 f4 fix_type:u1 eph:f4 epv:f4 f4 f4 i4 u2 u1 i4 u1"
_VELOCITY = "f4 vel_n_m_s:f4 vel_e_m_s:f4 vel_d_m_s:f4 f4 vel_ned_valid:u1 i4 u8 u1"
_HEADING = "heading:f4 f4 f4 f4 u1"
_GPS_1_17 = f"{_TIMES} {_PLACE} {_QUALITY} u1 {_VELOCITY} u4 {_HEADING} u1 u1"
_RELEASED = {
    "SensorCombined": [
        "timestamp:u8 gyro_rad:3f4 u4 accelerometer_timestamp_relative:i4 accelerometer_m_s2:3f4 "
        "u4 u1 u1 u1"  # 1.14 added a fourth byte where padding was
    ],
    "SensorGps": [
        f"{_TIMES} {_INTEGER_PLACE} {_QUALITY} {_VELOCITY} {_HEADING}",  # 1.14
        f"{_TIMES} {_PLACE} {_QUALITY} {_VELOCITY} {_HEADING} u1 u1",  # 1.15 and 1.16
        _GPS_1_17,
        f"{_GPS_1_17} 3f4",  # 1.18
    ],
    "VehicleMagnetometer": [f"{_TIMES} magnetometer_ga:3f4 u1"],
    "VehicleAirData": [
        f"{_TIMES} f4 f4 baro_pressure_pa:f4 f4 u1",  # 1.14
        f"{_TIMES} f4 f4 baro_pressure_pa:f4 f4 f4 u1",  # 1.15
        f"{_TIMES} f4 baro_pressure_pa:f4 f4 u1 f4 u1",  # from 1.16, with the same length
    ],
}


def layouts(msgtype: str, definition: str) -> list[np.dtype]:
    """Return the layouts that messages may have, in little-endian CDR."""
    if fields := _defined_fields(msgtype, definition):
        return [_layout(fields)]
    releases = _RELEASED[msgtype.rpartition("/")[2]]
    return [_layout([word.rpartition(":")[::2] for word in text.split()]) for text in releases]


def _defined_fields(msgtype: str, definition: str) -> list[Field]:
    """Return nothing unless the definition is of numbers alone, as PX4's are."""
    try:
        _, nodes = typesys().get_types_from_msg(definition, msgtype)[msgtype]
    except typesys().TypesysError:
        return []
    fields = []
    for name, (node, details) in nodes:
        count = ""
        if node.name == "ARRAY":
            (node, details), count = details
        kind = details[0] if node.name == "BASE" else ""
        kind = kind.replace("bool", "uint8").replace("char", "uint8")
        if not kind.startswith(("int", "uint", "float")):
            return []
        fields.append((name, f"{count}{np.dtype(kind).str[1:]}"))
    return fields if any(name == "timestamp" for name, _ in fields) else []


def _layout(fields: list[Field]) -> np.dtype:
    named, at = {}, 0
    for name, form in fields:
        kind = np.dtype(form).newbyteorder("<")
        at += -at % kind.base.itemsize
        if name:
            named[name] = kind, _ENCAPSULATION + at
        at += kind.itemsize
    formats, offsets = zip(*named.values(), strict=True)
    parts: Any = {"names": list(named), "formats": formats, "offsets": offsets}
    return np.dtype(parts | {"itemsize": _ENCAPSULATION + at})
