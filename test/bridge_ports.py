"""The device's end of a serial line or a socket, for the bridge's tests."""

import os
import pty
import socket
import tty


class Cable:
    """A pseudo-terminal behind a name that stays, as under /dev/serial/by-id."""

    def __init__(self, path):
        self.path, self.device = path, None

    def plug(self):
        self.device, self._host = pty.openpty()
        tty.setraw(self._host)
        os.set_blocking(self.device, False)
        self.path.symlink_to(os.ttyname(self._host))

    def unplug(self):
        if self.device is not None:
            self.path.unlink()
            os.close(self.device)
            os.close(self._host)
        self.device = None

    def send(self, ros, data):
        rest = memoryview(data)

        def all_sent():
            nonlocal rest
            try:
                rest = rest[os.write(self.device, rest[:1000]) :]
            except BlockingIOError:
                return False
            return not len(rest)

        ros.wait_until(all_sent, "room in the terminal")

    def received(self):
        try:
            return os.read(self.device, 4096)
        except BlockingIOError:
            return b""


def wait_until_open(ros):
    ros.diagnostic("bridge: device", lambda status, values: values["connected"] == "True")


def free_port(kind):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
