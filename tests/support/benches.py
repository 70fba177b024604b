"""Boards behind a pty or a socket, as a user's are behind a port, with switches that shell commands work."""

import os
import select
import shlex
import socket
import threading
import tty
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

from serial import rfc2217, serial_for_url

from pumpwatch_hil.black_box.hosted import EXAMPLES, hosted_board

SWITCHES = ("power_off", "power_on", "reset", "button", "erase")


def example_with(folder, *texts, name="main.py"):
    """Write the example with each old text replaced by the new one that follows it."""
    source = (EXAMPLES / name).read_text()
    for old, new in zip(texts[::2], texts[1::2], strict=True):
        assert old in source, old
        source = source.replace(old, new)
    (path := folder / Path(name).name).write_text(source)
    return path


@contextmanager
def serving(serve):
    """Calls `serve()` over and over in a thread."""
    stop = threading.Event()

    def run():
        while not stop.is_set():
            serve()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def pty():
    """Gives the board's end, and the name of the host's."""
    far_end, near_end = os.openpty()
    tty.setraw(near_end)
    try:
        yield far_end, os.ttyname(near_end)
    finally:
        os.close(far_end)
        os.close(near_end)


@contextmanager
def over_tcp(port, scheme="socket"):
    """Gives a pyserial URL for the serial port `port`, on this machine's loopback."""
    with socket.create_server(("127.0.0.1", 0)) as server, ExitStack() as closing:
        device, clients = os.open(port, os.O_RDWR | os.O_NOCTTY), []
        closing.callback(os.close, device)
        telnets = {}

        def serve():
            for ready in select.select([server, *clients, *[device] * bool(clients)], [], [], 0.02)[0]:
                if ready is server:
                    clients[:] = [closing.enter_context(server.accept()[0])]
                    if scheme == "rfc2217":
                        line = SimpleNamespace(write=clients[0].sendall)
                        telnets[clients[0]] = rfc2217.PortManager(serial_for_url("loop://"), line)
                elif ready == device:
                    data = os.read(device, 4096)
                    for client in clients:
                        client.sendall(data)
                elif data := ready.recv(4096):
                    os.write(device, b"".join(telnets[ready].filter(data)) if telnets else data)
                elif ready in clients:
                    clients.clear()

        with serving(serve):
            yield f"{scheme}://127.0.0.1:{server.getsockname()[1]}"


class FirmwareOnAPort(ExitStack):
    """The example, or `main`, on the unix port. `on_line` may change each line that arrives, or drop it."""

    def __init__(self, folder, model, main=None):
        super().__init__()
        self.board = hosted_board("unix", model, main, None)
        self.board.power_on()
        self.callback(self.board.close)
        self.on_line = self.on_reply = lambda line: line
        self.lines, self.switched, self._partial = [], [], b""
        self._far_end, self.port = self.enter_context(pty())
        self._switch = folder / "switch"
        self.enter_context(serving(self._serve))

    def command(self, switch):
        """It returns once the switch has been worked."""
        path = shlex.quote(str(self._switch))
        return f"echo {switch} > {path}.new; mv {path}.new {path}; while [ -e {path} ]; do sleep 0.01; done"

    def options(self, *switches, prefix="--"):
        return [
            f"{prefix}{each.replace('_', '-')}-command={self.command(each)}" for each in switches or SWITCHES
        ]

    def _serve(self):
        if self._switch.exists():
            self.switched.append(self._switch.read_text().strip())
            getattr(self.board, self.switched[-1])()
            self._switch.unlink()
        if select.select([self._far_end], [], [], 0.01)[0]:
            *lines, self._partial = (self._partial + os.read(self._far_end, 4096)).split(b"\n")
            for line in lines:
                self.lines.append(line)
                if (line := self.on_line(line)) is not None:
                    self.board._write(line + b"\n")
                    if reply := self.board._read():
                        os.write(self._far_end, self.on_reply(reply))
