"""u-blox UBX: fixes and headings, read by pyubx2, and the built-in IMU."""

import math
import re
from typing import Any

from imu_cal_nav.core.errors import require
from imu_cal_nav.protocols import gnss
from imu_cal_nav.protocols.framing import NO_FRAME, Protocol, fletcher
from imu_cal_nav.protocols.gnss import TWO_DIMENSIONAL, Fix, Quality
from imu_cal_nav.protocols.pvt import FROM_SATELLITES, Pvt
from imu_cal_nav.protocols.readings import Reading, times
from imu_cal_nav.protocols.settings import DeviceSettings
from imu_cal_nav.protocols.ubx_imu import UbxImu

_NAV_SOL, _NAV_PVT, _NAV_RELPOSNED = b"\x01\x06", b"\x01\x07", b"\x01\x3c"
_ESF_MEAS, _ESF_RAW = b"\x10\x02", b"\x10\x03"
_LONGEST_PAYLOAD = 4096
_SHORTEST_PVT, _PVT_LENGTH = 84, 92  # as u-blox 7 sends it; later ones added fields at the end
_SOL_LENGTH = 52
_RELPOSNED_LENGTH = 64  # of version 1; version 0 has no heading
_WEEK_MS = gnss.WEEK_S * 1000
_CENTIMETRE = 0.01


class Ubx(Protocol):
    """Other messages count as frames and are passed over."""

    START = re.compile(rb"\xb5\x62")
    advice = "have the receiver send NAV-PVT, and for its IMU ESF-RAW or ESF-MEAS"
    takes_corrections = True

    def __init__(self, settings: DeviceSettings) -> None:
        super().__init__(settings)
        self._imu = UbxImu()
        self._has_pvt = False
        self._solution_ms: int | None = None  # the time of week of the last NAV-SOL used
        self._epoch: tuple[int, int] | None = None  # a time of week in ms, with its UTC

    def measure(self, data: bytes, start: int) -> int:
        """Sync, class, number and length come before the payload, and a checksum after."""
        length = data[start + 4] | data[start + 5] << 8
        return length + 8 if length <= _LONGEST_PAYLOAD else NO_FRAME

    def intact(self, frame: bytes) -> bool:
        """The checksum covers all but the sync bytes."""
        return fletcher(frame[2:-2]) == frame[-2:]

    def read(self, frame: bytes) -> list[Reading]:
        """Return a fix, a heading or samples. NAV-PVT says more than NAV-SOL, and replaces it."""
        kind, payload = frame[2:4], frame[6:-2]
        if kind == _ESF_RAW:
            return self._imu.raw(payload)
        if kind == _ESF_MEAS:
            return self._imu.measurement(payload, self.arrival_ns)
        if kind == _NAV_PVT and len(payload) >= _SHORTEST_PVT:
            pvt, self._has_pvt = _parse("NAV-PVT", payload.ljust(_PVT_LENGTH, b"\0")), True
            repeated, self._solution_ms = pvt.iTOW == self._solution_ms, None
            return [] if repeated else self._at_epoch(pvt.iTOW, _pvt_fix(pvt))
        if kind == _NAV_SOL and len(payload) == _SOL_LENGTH and not self._has_pvt:
            solution = _parse("NAV-SOL", payload)
            self._solution_ms = solution.iTOW
            return self._at_epoch(solution.iTOW, _ecef_fix(solution))
        if kind == _NAV_RELPOSNED and len(payload) == _RELPOSNED_LENGTH and payload[0] == 1:
            return self._heading(_parse("NAV-RELPOSNED", payload))
        return []

    def finish(self) -> list[Reading]:
        """Return the samples that were held back."""
        return self._imu.finish()

    def _at_epoch(self, week_ms: int, reading: Reading) -> list[Reading]:
        if reading.utc_ns is not None:
            self._epoch = week_ms, reading.utc_ns
        return [reading]

    def _heading(self, baseline: Any) -> list[Reading]:
        """From a base that stands still, the baseline's direction is no heading."""
        if not (baseline.gnssFixOK and baseline.isMoving and baseline.relPosHeadingValid):
            return []
        if self._epoch:
            week_ms, utc_ns = self._epoch
            utc_ns += round(math.remainder(baseline.iTOW - week_ms, _WEEK_MS)) * 1_000_000
        else:
            utc_ns = gnss.time_of_day_ns(baseline.iTOW / 1000)
        yaw, std = gnss.yaw_from_heading(baseline.relPosHeading), math.radians(baseline.accHeading)
        return [Reading(heading=yaw, heading_std=std or math.nan, utc_ns=utc_ns)]


def _parse(name: str, payload: bytes) -> Any:
    pyubx2 = require("pyubx2", "the ubx protocol")
    return pyubx2.UBXMessage("NAV", name, pyubx2.GET, payload=payload)


def _pvt_fix(pvt: Any) -> Reading:
    return Pvt(
        (pvt.year, pvt.month, pvt.day, pvt.hour, pvt.min, pvt.second),
        pvt.nano,
        pvt.validDate | pvt.validTime << 1,
        pvt.fixType,
        pvt.gnssFixOk | pvt.diffSoln << 1 | pvt.carrSoln << 6,
        pvt.lat,
        pvt.lon,
        pvt.height,
        pvt.hAcc,
        pvt.vAcc,
        (pvt.velN, pvt.velE, pvt.velD),
        pvt.sAcc,
    ).reading()


def _ecef_fix(solution: Any) -> Reading:
    """NAV-SOL has one accuracy for all three axes, which stands for each of them."""
    ecef = times((solution.ecefX, solution.ecefY, solution.ecefZ), _CENTIMETRE)
    if not (solution.gpsFix in FROM_SATELLITES and solution.gpsfixOK and any(ecef)):
        return Reading(fix=Fix(Quality.NONE))
    velocity_e = times((solution.ecefVX, solution.ecefVY, solution.ecefVZ), _CENTIMETRE)
    (lat, lon, alt), (east, north, up) = gnss.from_ecef(ecef, velocity_e)
    flat = solution.gpsFix == TWO_DIMENSIONAL
    fix = Fix(
        Quality.DIFFERENTIAL if solution.diffSoln else Quality.SINGLE,
        lat,
        lon,
        math.nan if flat else alt,
        (solution.pAcc * _CENTIMETRE,) * 3,
        velocity_enu=(east, north, math.nan if flat else up),
        velocity_std=solution.sAcc * _CENTIMETRE,
    )
    if not (solution.wknSet and solution.towSet):
        return Reading(fix=fix)
    since_epoch_ns = gnss.gps_ns(solution.week, solution.iTOW / 1000) + solution.fTOW
    return Reading(fix=fix, utc_ns=gnss.utc_from_gps(since_epoch_ns))
