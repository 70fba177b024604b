"""Which port is opened, how fast, and which one after it has left the USB bus."""

import termios
from types import SimpleNamespace

import pytest
import serial
from serial.tools import list_ports

from pumpwatch_hil import open_target
from pumpwatch_hil.targets.address import PortAddress
from support.benches import pty


def usb(device, location, serial_number="FT1", interface=None):
    return SimpleNamespace(
        device=device,
        vid=0x403,
        pid=0x6010,
        serial_number=serial_number,
        location=location,
        interface=interface,
    )


@pytest.mark.parametrize(
    ("before", "after", "found"),
    [
        pytest.param(
            [usb("tty0", "1-2:1.0"), usb("ours", "1-2:1.1")],
            [usb("ours", "1-3:1.0"), usb("tty2", "1-3:1.1")],
            "tty2",
            id="the other channel has taken its name",
        ),
        pytest.param(
            [usb("tty0", "1-2:1.0"), usb("ours", "1-2:1.1")],
            [usb("ours", "1-2:1.0")],
            None,
            id="only the other channel is back",
        ),
        pytest.param(
            [usb("a", "20-1"), usb("ours", "20-1")],
            [usb("tty10", "20-1"), usb("tty9", "20-1")],
            "tty10",
            id="the system does not name channels",
        ),
        pytest.param(
            [usb("a", "20-1"), usb("ours", "20-1")], [usb("b", "20-1")], None, id="one of those is back"
        ),
        pytest.param(
            [usb("ours", "1-2:1.0", "0001"), usb("tty1", "1-3:1.0", "0001")],
            [usb("ours", "1-3:1.0", "0001"), usb("tty1", "1-2:1.0", "0001")],
            "tty1",
            id="two adapters share a serial number",
        ),
        pytest.param(
            [usb("ours", "1-2:1.0", None)],
            [usb("ours", "1-3:1.0", None), usb("tty1", "1-2:1.0", None)],
            "tty1",
            id="it has no serial number",
        ),
        pytest.param([usb("ours", "1-2:1.0")], [usb("ours", "1-2:1.0", "FT2")], None, id="another adapter"),
    ],
)
def test_a_port_that_comes_back_is_the_same_channel_of_the_same_adapter(monkeypatch, before, after, found):
    monkeypatch.setattr(serial, "serial_for_url", lambda device, *_, **__: device)
    monkeypatch.setattr(list_ports, "comports", lambda: before)
    address = PortAddress("ours")
    assert address.open(1, 1) == "ours"
    monkeypatch.setattr(list_ports, "comports", lambda: after)
    if found:
        assert address.open(1, 1) == found
    else:
        with pytest.raises(OSError, match="No such device"):
            address.open(1, 1)


def test_the_baud_rate_reaches_the_port():
    with pty() as (far_end, port), open_target(f"c:{port}", baud=9600):
        assert termios.tcgetattr(far_end)[4] == termios.B9600
