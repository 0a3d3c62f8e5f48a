"""Where the bridge's bytes come from and go to: a serial port, TCP or UDP."""

import errno
import os
import socket
import termios
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import serial
from serial.tools.list_ports import comports

from imu_cal_nav.core.errors import InputError

WAIT_S = 0.1  # the longest that a read blocks, and so the delay in stopping
_CONNECT_S = 2.0
_READ_SIZE = 65_536
_LARGEST_DATAGRAM = 1400  # bytes that Ethernet carries in one piece
_LOOPBACK = "127.0.0.1"


class Source(ABC):
    """A stream of bytes that can come and go. Failures are `OSError`s."""

    # A peer that loses power leaves a connection open, so silence is a reason to start afresh.
    reopens_when_silent = False

    def __init__(self, name: str) -> None:
        self.name = name

    @abstractmethod
    def open(self) -> None:
        """Connect, or start to listen."""

    @abstractmethod
    def read(self) -> bytes:
        """Return what has come, or nothing after a short wait."""

    @abstractmethod
    def write(self, data: bytes) -> int:
        """Send what the line takes without waiting, and return how many bytes that was."""

    @abstractmethod
    def close(self) -> None:
        """Let go, whether open or not."""

    @abstractmethod
    def remedy(self, error: OSError) -> str:
        """Word a failure to open."""


def serial_ports() -> str:
    """Say which serial ports this machine has."""
    found = sorted(port.device for port in comports())
    return f"serial ports here: {', '.join(found)}" if found else "no serial port is plugged in"


class SerialSource(Source):
    """A serial port, held alone: a second reader would take half of the bytes."""

    def __init__(self, name: str, baud: int) -> None:
        super().__init__(name)
        self._port = serial.Serial(None, baud, timeout=WAIT_S, exclusive=True)
        self._port.port = name

    def open(self) -> None:
        """Also ask a USB adapter not to hold bytes back for 16 ms, if it can do that."""
        try:
            self._port.open()
        except (ValueError, termios.error) as error:
            raise OSError(f"it cannot run at {self._port.baudrate} baud") from error
        with suppress(ValueError, NotImplementedError, AttributeError):
            self._port.set_low_latency_mode(True)

    def read(self) -> bytes:
        """Wait for one byte, and take all that came with it."""
        first = self._port.read(1)
        return first and first + self._port.read(self._port.in_waiting)

    def write(self, data: bytes) -> int:
        """pyserial's own write waits or spins while the port is full."""
        try:
            return os.write(self._port.fileno(), data)
        except BlockingIOError:
            return 0

    def close(self) -> None:
        """Close the port."""
        self._port.close()

    def remedy(self, error: OSError) -> str:
        """Name the usual cure for each cause."""
        if error.errno == errno.ENOENT:
            return f"{self.name} does not exist: plug the device in, or set port; {serial_ports()}"
        if error.errno in (errno.EACCES, errno.EPERM):
            return (
                f"no permission to open {self.name}: run 'sudo usermod -aG dialout $USER' "
                "and log in again"
            )
        if error.errno in (errno.EBUSY, errno.EAGAIN):
            return f"{self.name} is in use: stop the other program, such as gpsd or ModemManager"
        cause = os.strerror(error.errno) if error.errno else error
        return f"cannot use {self.name} as a serial port: {cause}"


class _SocketSource(Source):
    def __init__(self, name: str, host: str, port: int) -> None:
        super().__init__(name)
        self._address = host, port
        self._family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._socket: socket.socket | None = None

    def read(self) -> bytes:
        assert self._socket is not None
        try:
            data = self._socket.recv(_READ_SIZE)
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionError("closed by the other end")
        return data

    def write(self, data: bytes) -> int:
        if self._socket is None:
            return 0
        try:
            return os.write(self._socket.fileno(), data)  # `send` would wait for its timeout
        except BlockingIOError:
            return 0

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def remedy(self, error: OSError) -> str:
        return (
            f"cannot listen on {self.name}: {error.strerror or error}; "
            "choose a free port, and an address of this machine"
        )


class TcpSource(_SocketSource):
    """A connection to a device or a serial server."""

    reopens_when_silent = True

    def open(self) -> None:
        """Connect."""
        self._socket = socket.create_connection(self._address, _CONNECT_S)
        self._socket.settimeout(WAIT_S)

    def remedy(self, error: OSError) -> str:
        """Word a failure to connect."""
        return (
            f"cannot connect to {self.name}: {error.strerror or error}; "
            "check the address, and that the device is on"
        )


class TcpListener(_SocketSource):
    """Waits for a device to connect, and serves one at a time."""

    reopens_when_silent = True
    _server: socket.socket | None = None

    def open(self) -> None:
        """Start to listen."""
        self._server = socket.create_server(self._address, family=self._family)
        self._server.settimeout(WAIT_S)

    def read(self) -> bytes:
        """Take a connection if there is none yet."""
        assert self._server is not None
        if self._socket is None:
            try:
                self._socket = self._server.accept()[0]
            except TimeoutError:
                return b""
            self._socket.settimeout(WAIT_S)
        return super().read()

    def close(self) -> None:
        """Close the connection and stop listening."""
        super().close()
        if self._server:
            self._server.close()


class UdpSource(_SocketSource):
    """Datagrams, read as one stream. Replies go to the sender of the last."""

    _peer: Any = None

    def open(self) -> None:
        """Start to listen."""
        self._socket = socket.socket(self._family, socket.SOCK_DGRAM)
        self._socket.settimeout(WAIT_S)
        self._socket.bind(self._address)
        self._peer = None

    def read(self) -> bytes:
        """Return one datagram."""
        assert self._socket is not None
        try:
            data, self._peer = self._socket.recvfrom(_READ_SIZE)
        except TimeoutError:
            return b""
        return data

    def write(self, data: bytes) -> int:
        """Send one datagram, once there is someone to send it to."""
        if self._socket is None or self._peer is None:
            return 0
        try:
            return self._socket.sendto(data[:_LARGEST_DATAGRAM], self._peer)
        except TimeoutError:
            return 0


_SCHEMES: dict[str, Callable[[str, str, int], Source]] = {
    "tcp": TcpSource,
    "tcp-listen": TcpListener,
    "udp": UdpSource,
}


def source_for(port: str, baud: int) -> Source:
    """Return the source that the `port` setting names."""
    if "://" not in port:
        return SerialSource(port, baud)
    try:
        url = urlsplit(port)
        kind, host, number = _SCHEMES[url.scheme], url.hostname or _LOOPBACK, url.port
        host.encode("idna")
    except (KeyError, ValueError):
        number = None
    if not number:
        raise InputError(
            f"port {port!r}: write tcp://HOST:PORT, tcp-listen://[HOST]:PORT or udp://[HOST]:PORT, "
            "with a PORT from 1 to 65535"
        )
    return kind(f"{url.scheme}://{f'[{host}]' if ':' in host else host}:{number}", host, number)
