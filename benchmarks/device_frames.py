"""Frames as devices send them, written from the vendors' layouts. Tests use these too.

Checksums are worked out here the slow, textbook way, apart from the package's own code.
"""

import struct
from collections.abc import Callable, Sequence

G = 9.80665
GYRO, ACCEL = (0.125, -0.25, 0.5), (1.5, -2.5, 9.5)
TEXT_COLUMNS = "t,ax,ay,az,gx,gy,gz"
PERIOD_MS = 10


def _running_sums(data: bytes) -> bytes:
    first = second = 0
    for byte in data:
        first = (first + byte) % 256
        second = (second + first) % 256
    return bytes([first, second])


def crc16(data: bytes) -> int:
    """Return CRC-16-CCITT from zero."""
    crc = 0
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ 0x1021 if crc & 0x8000 else crc << 1) & 0xFFFF
    return crc


def sentence(body: str) -> bytes:
    """Return an NMEA or VectorNav sentence."""
    checksum = 0
    for byte in body.encode():
        checksum ^= byte
    return f"${body}*{checksum:02X}\r\n".encode()


def vectornav(fields: dict[int, int], payload: bytes) -> bytes:
    """Return a binary frame from the field words by group number, from 0."""
    body = bytes([sum(1 << group for group in fields)])
    body += b"".join(struct.pack("<H", word) for word in fields.values()) + payload
    return b"\xfa" + body + struct.pack(">H", crc16(body))


def xsens(items: dict[int, bytes]) -> bytes:
    """Return an MTData2 frame."""
    payload = b"".join(struct.pack(">HB", key, len(data)) + data for key, data in items.items())
    size = len(payload)
    body = b"\xff\x36" + (bytes([size]) if size < 255 else struct.pack(">BH", 255, size)) + payload
    return b"\xfa" + body + bytes([-sum(body) % 256])


def mip(descriptor_set: int, fields: dict[int, bytes]) -> bytes:
    """Return a MIP packet."""
    payload = b"".join(bytes([len(data) + 2, key]) + data for key, data in fields.items())
    packet = b"ue" + bytes([descriptor_set, len(payload)]) + payload
    return packet + _running_sums(packet)


def gx2(command: int, values: Sequence[float], ticks: int) -> bytes:
    """Return a 3DM-GX2 record."""
    body = struct.pack(f">B{len(values)}fI", command, *values, ticks % 2**32)
    return body + struct.pack(">H", sum(body))


def witmotion(kind: int, payload: bytes) -> bytes:
    """Return a WitMotion frame."""
    body = bytes([0x55, kind]) + payload
    return body + bytes([sum(body) % 256])


def ubx(kind: bytes, payload: bytes) -> bytes:
    """Return a UBX frame."""
    body = kind + struct.pack("<H", len(payload)) + payload
    return b"\xb5b" + body + _running_sums(body)


def floats(*values: float) -> bytes:
    """Return big-endian floats."""
    return struct.pack(f">{len(values)}f", *values)


def _witmotion_cycle(ms: int) -> bytes:
    time = struct.pack(
        "<6BH", 24, 1, 1, ms // 3_600_000, ms // 60_000 % 60, ms // 1000 % 60, ms % 1000
    )
    accel = struct.pack("<4h", *(round(a / G / 16 * 32768) for a in ACCEL), 2150)
    gyro = struct.pack("<4h", *(round(w * 57.29578 / 2000 * 32768) for w in GYRO), 0)
    return witmotion(0x50, time) + witmotion(0x51, accel) + witmotion(0x52, gyro)


def _esf_raw(ms: int) -> bytes:
    counts = [round(w * 57.29578 * 4096) for w in GYRO] + [round(a * 1024) for a in ACCEL]
    blocks = [
        struct.pack("<II", kind << 24 | count % 2**24, ms * 128 // 5 % 2**24)
        for kind, count in zip((14, 13, 5, 16, 17, 18), counts, strict=True)
    ]
    return ubx(b"\x10\x03", bytes(4) + b"".join(blocks))


def _highres_imu(ms: int) -> bytes:
    from pymavlink.dialects.v20.common import MAVLink

    link = MAVLink(None, srcSystem=1)
    return link.highres_imu_encode(ms * 1000, *ACCEL, *GYRO, *[0] * 7, 0x3F).pack(link)


_IN_G = [value / G for value in ACCEL]
# One sample of GYRO and ACCEL at a time in milliseconds, by protocol and form.
SAMPLE_AT: dict[str, Callable[[int], bytes]] = {
    "text": lambda ms: ",".join(f"{v:.3f}" for v in (ms / 1000, *ACCEL, *GYRO)).encode() + b"\r\n",
    "vectornav": lambda ms: vectornav({0: 0x0201}, struct.pack("<Q6f", ms * 10**6, *ACCEL, *GYRO)),
    "vectornav ASCII": lambda _: sentence(
        "VNYMR," + ",".join(f"{v:+08.4f}" for v in (10, 20, 30, 0.2, 0.1, 0.4, *ACCEL, *GYRO))
    ),
    "xsens": lambda ms: xsens(
        {0x1060: struct.pack(">I", ms * 10), 0x4020: floats(*ACCEL), 0x8020: floats(*GYRO)}
    ),
    "mip": lambda ms: mip(
        0x80, {0xD5: struct.pack(">Q", ms * 10**6), 4: floats(*_IN_G), 5: floats(*GYRO)}
    ),
    "3dm-gx2": lambda ms: gx2(0xC2, [*_IN_G, *GYRO], ms * 196_608 // 10),
    "witmotion": _witmotion_cycle,
    "ubx": _esf_raw,
    "mavlink": _highres_imu,
}


def stream(form: str, count: int, first: int = 0) -> bytes:
    """Return samples at 100 Hz."""
    return b"".join(SAMPLE_AT[form](k * PERIOD_MS) for k in range(first, first + count))
