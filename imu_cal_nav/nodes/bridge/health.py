"""What the bridge says of its device: the first thing that is wrong, with the remedy."""

import time
from collections.abc import Mapping
from typing import Any

from imu_cal_nav.core.samples import NS_PER_S
from imu_cal_nav.nodes.bridge.readers import DeviceReader, Reader
from imu_cal_nav.nodes.bridge.sources import SerialSource
from imu_cal_nav.nodes.common.diagnostics import ERROR, OK, WARN, Status
from imu_cal_nav.protocols.samples import Sampler
from imu_cal_nav.protocols.stamps import Stamper

_PATIENCE_S = 3.0
_TOLERATED_SHARE = 0.01  # of frames damaged or lost
_USUAL_BAUDS = (9600, 38400, 57600, 115200, 230400, 460800, 921600)


class Health:
    """Compares the counters with those of the last check."""

    def __init__(self, sampler: Sampler, stamper: Stamper, reader: Reader | None = None) -> None:
        self._sampler, self._stamper, self._reader = sampler, stamper, reader
        self._counts: Mapping[str, int] = {}
        self._new: dict[str, int] = {}
        self._checked_at = self._since = time.monotonic()
        self._rose_at: dict[str, float] = {}

    def check(self) -> tuple[str, Status]:
        """Return a key for the kind of trouble, and the entry for /diagnostics."""
        now, reader, stamper = time.monotonic(), self._reader, self._stamper
        counts = dict(self._sampler.counts)
        if reader:
            counts |= reader.decoder.counts()
            counts |= {"gnss_epochs": reader.receiver_epochs, "reconnections": reader.reconnections}
            if isinstance(reader, DeviceReader):
                counts |= {"rtcm_bytes": reader.correction_bytes, "unsent": reader.outbox.dropped}
            if reader.problem or reader.idle:
                self._since = now
        self._new = {name: count - self._counts.get(name, 0) for name, count in counts.items()}
        self._rose_at |= {name: now for name, count in self._new.items() if count}
        elapsed = max(now - self._checked_at, 1e-9)
        self._counts, self._checked_at = counts, now
        values: dict[str, Any] = {
            "protocol": (reader.decoder.protocol or "unknown") if reader else "topic",
            "rate_hz": self._new["samples"] / elapsed,
            "fix_rate_hz": self._new["fixes"] / elapsed,
            **counts,
            "stamps": stamper.timed_by,
            "clock_drift_ppm": stamper.drift * 1e6,
        }
        if isinstance(reader, DeviceReader):
            values["connected"] = reader.connected
        if stamper.host_lead_ns is not None:
            values["host_minus_gnss_s"] = stamper.host_lead_ns / NS_PER_S
        key, level, message = (reader and self._device_fault(reader)) or self._data_fault()
        return key, Status("device", level, message, values)

    def _stalled(self, *names: str) -> bool:
        rose_at = max(self._rose_at.get(name, 0.0) for name in names)
        return self._checked_at - max(rose_at, self._since) > _PATIENCE_S

    def _device_fault(self, reader: Reader) -> tuple[str, bytes, str] | None:
        if reader.problem:
            return reader.problem, ERROR, reader.problem
        if reader.idle or not isinstance(reader, DeviceReader):
            return reader.idle, OK, reader.idle or "playing"
        name, settings = reader.name, reader.settings
        if self._stalled("bytes"):
            remedy = "check the wiring, and that the device is set to send by itself"
            return "silent", ERROR, f"{name} is silent: {remedy}"
        if self._stalled("frames"):
            remedy = f"check protocol, which is {reader.decoder.name or settings.protocol}"
            if isinstance(reader.source, SerialSource):
                others = ", ".join(str(baud) for baud in _USUAL_BAUDS if baud != settings.baud)
                remedy = (
                    f"the baud rate {settings.baud} is likely wrong; set baud to the device's "
                    f"(often {others}), or {remedy}"
                )
            hint = reader.decoder.hint()
            remedy = hint if "columns" in hint else "; ".join(filter(None, (remedy, hint)))
            return "garbled", ERROR, f"{name} sends bytes but no frames: {remedy}"
        if self._stalled("samples", "gnss_epochs", "discarded"):
            remedy = "set the device to send angular rate and acceleration, or fixes"
            remedy = (reader.decoder.device and reader.decoder.device.advice) or remedy
            return "useless", WARN, f"{name} sends frames but no measurements: {remedy}"
        if (errors := self._new["checksum_errors"]) > max(
            1, _TOLERATED_SHARE * self._new["frames"]
        ):
            remedy = "check the cable, and that the baud rate can carry the device's output"
            return "damaged", WARN, f"{errors} damaged frames a second from {name}: {remedy}"
        if self._new["unsent"] and self._new["rtcm_bytes"]:
            remedy = "raise the baud rate, or have the base station send fewer messages"
            return "unsent", WARN, f"corrections come faster than {name} takes them: {remedy}"
        return None

    def _data_fault(self) -> tuple[str, bytes, str]:
        tolerated = max(1, _TOLERATED_SHARE * self._new["samples"])
        if self._new["discarded"] > tolerated:
            return (
                "discarded",
                WARN,
                "samples are discarded: they are not finite, out of order, without acceleration, "
                "or increments with no clock, which need rate to be set",
            )
        if self._new["lost"] > tolerated:
            remedy = "lower the device's rate, or raise the baud rate"
            return "lost", WARN, f"{self._new['lost']} samples a second are lost: {remedy}"
        return "", OK, "receiving" if self._rose_at else "waiting"
