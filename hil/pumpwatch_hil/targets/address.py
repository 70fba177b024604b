"""Opens a serial port or a pyserial URL, and finds the same port again after it has left the USB bus."""

import errno
import os
import time
from contextlib import suppress
from typing import Any, NamedTuple

import serial
from serial.tools import list_ports

BAUD = 115200


class _Identity(NamedTuple):
    """What a USB port keeps when it comes back under another name."""

    product: tuple[int | None, int | None]
    serial_number: str | None
    channel: tuple[str | None, str]
    """The ports of one adapter differ only in this, where the system tells it."""
    socket: str

    @classmethod
    def of(cls, port: Any) -> "_Identity":
        socket, _, interface_number = (getattr(port, "location", None) or "").partition(":")
        channel = getattr(port, "interface", None), interface_number
        return cls((port.vid, port.pid), port.serial_number, channel, socket)


class PortAddress:
    def __init__(self, name: str, baud: int | None = None) -> None:
        self.name = name
        self.baud = baud or BAUD
        self._identity: _Identity | None = None
        self._may_move = False
        self._place = 0, 0

    def open(self, read_timeout_s: float, write_timeout_s: float) -> serial.Serial:
        """Raise `OSError` if the port is not there, or is not one."""
        device = self.device()
        if device is None:
            raise OSError(errno.ENODEV, os.strerror(errno.ENODEV))
        # pyserial's RFC 2217 client refuses any write timeout.
        limit_s = None if device.lower().startswith("rfc2217://") else write_timeout_s
        try:
            port = serial.serial_for_url(
                device, self.baud, timeout=read_timeout_s, write_timeout=limit_s, exclusive=True
            )
        except (ValueError, TypeError, OverflowError) as error:
            raise OSError(str(error)) from error
        if self._identity is None:
            self._remember()
        return port

    def device(self) -> str | None:
        """The port's name now, or None while it is off the bus."""
        if self._identity is None:
            return self.name
        alike = self._alike()
        place, count = self._place
        # Until all of an adapter's ports are back, the first to appear could be any of them.
        return alike[place] if len(alike) == count else None

    def _remember(self) -> None:
        ports = {port.device: _Identity.of(port) for port in list_ports.comports() if port.vid is not None}
        device = next((name for name in (self.name, os.path.realpath(self.name)) if name in ports), None)
        if device is None:
            return
        self._identity = identity = ports[device]
        # Cheap adapters have no serial number, or all the same one. Only their socket tells them apart.
        sockets = {other.socket for other in ports.values() if other[:-1] == identity[:-1]}
        self._may_move = identity.serial_number is not None and len(sockets) == 1
        if device in (alike := self._alike()):
            self._place = alike.index(device), len(alike)

    def _alike(self) -> list[str]:
        """The ports that nothing tells from this one, in the order in which a system numbers them."""
        assert self._identity is not None
        compared = slice(-1 if self._may_move else None)
        ports = list_ports.comports()
        devices = [port.device for port in ports if _Identity.of(port)[compared] == self._identity[compared]]
        return sorted(devices, key=lambda device: (len(device), device))


def wait_for_port(name: str, timeout_s: float) -> None:
    """A board that has just been switched on takes a while to appear."""
    deadline_s = time.monotonic() + timeout_s
    while time.monotonic() < deadline_s:
        with suppress(OSError):
            return PortAddress(name).open(0, timeout_s).close()
        time.sleep(0.1)


def why_not_open(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error)
