"""BNO08x in UART-RVC mode, which is recognised only to say why it cannot be used."""

import re

from imu_cal_nav.protocols.framing import Protocol
from imu_cal_nav.protocols.readings import Reading

_LENGTH = 19


class Bno08xRvc(Protocol):
    """A counter, three filtered angles, three accelerations and a checksum."""

    START = re.compile(rb"\xaa\xaa")
    advice = (
        "a BNO08x in UART-RVC mode sends no angular rate; use its SPI, I2C or UART-SHTP mode, "
        "whose gyroscope report a microcontroller can print as text"
    )

    def measure(self, data: bytes, start: int) -> int:
        """All frames have one length."""
        return _LENGTH

    def intact(self, frame: bytes) -> bool:
        """The last byte is the sum of those after the header."""
        return sum(frame[2:-1]) & 255 == frame[-1]

    def read(self, frame: bytes) -> list[Reading]:
        """Differences of filtered angles would mislead calibration and noise analysis."""
        return []
