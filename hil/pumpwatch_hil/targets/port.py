"""A real board on a serial port."""

import logging
import time
from collections.abc import Mapping
from contextlib import suppress

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil.errors import BoardError, LineLost
from pumpwatch_hil.targets import raw_repl, transfer
from pumpwatch_hil.targets.address import PortAddress, why_not_open
from pumpwatch_hil.targets.base import POLL_S, SCRATCH, Target
from pumpwatch_hil.targets.exiting import closed_at_exit

RASPBERRY_PI_VID = 0x2E8A
MICROPYTHON_PID = 0x0005

log = logging.getLogger("pumpwatch")


def _is_pico(port: ListPortInfo) -> bool:
    return (port.vid, port.pid) == (RASPBERRY_PI_VID, MICROPYTHON_PID)


def find_port() -> str:
    """Return the port of the one attached board whose USB identity is that of MicroPython on a Pico."""
    ports = sorted(list_ports.comports(), key=lambda port: port.device)
    picos = [port.device for port in ports if _is_pico(port)]
    if len(picos) > 1:
        raise PumpwatchError(f"several Picos are attached: {', '.join(picos)}. Choose one with --port.")
    if not picos:
        others = ", ".join(port.device for port in ports if port.vid is not None) or "none"
        raise PumpwatchError(
            f"no Pico with MicroPython is attached (other USB serial ports: {others}). Plug one in, name "
            "its port with --port, or use --port pico-emulator."
        )
    return str(picos[0])


class SerialBoard(Target):
    timeout_s = 5.0
    restart_watch_s = 5.0
    """How long main.py must keep running after a restart to count as running."""

    def __init__(self, name: str, baud: int | None = None) -> None:
        super().__init__()
        self.name = name
        self._address = PortAddress(name, baud)
        self._was_interrupted = False
        self._wrote_scratch = False
        try:
            self._open()
        except OSError as error:
            raise PumpwatchError(
                f"cannot open {name}: {why_not_open(error)}. Give unix, pico-emulator, or a serial port that "
                "you may use and no other program holds."
            ) from error
        self._resources.enter_context(closed_at_exit(self))
        self._resources.callback(lambda: self._port.close())
        self._resources.callback(self._leave)

    def _open(self) -> None:
        self._port = self._address.open(POLL_S, self.timeout_s)
        self._has_line_failed = False

    def _reopen_if_gone(self) -> None:
        """A Pico that resets leaves the USB bus, and may come back under another name."""
        with suppress(OSError):
            if self._port.is_open and not self._has_line_failed:
                self._port.in_waiting  # noqa: B018
                return
        self._port.close()
        deadline_s = time.monotonic() + self.timeout_s
        while time.monotonic() < deadline_s:
            with suppress(OSError):
                return self._open()
            time.sleep(POLL_S)
        raise self._lost(f"was unplugged, and did not come back in {self.timeout_s:g} s")

    def _launch(self, folder: str, source: str) -> None:
        self._reopen_if_gone()
        self._was_interrupted = True
        raw_repl.launch(self, folder, source)

    def _store(self, files: Mapping[str, bytes]) -> None:
        if not self._wrote_scratch:
            transfer.remove(self, SCRATCH)  # left by a run that was cut off
        transfer.check_space(self, files)
        self._wrote_scratch = True
        transfer.upload(self, {f"{SCRATCH}/{path}": content for path, content in files.items()})

    def _leave(self) -> None:
        """Remove the scratch folder, and let main.py run again, however the work ended."""
        if not self._was_interrupted:
            return
        try:
            self._remove_scratch()
            self._restart()
        except (KeyboardInterrupt, SystemExit):
            log.warning("Restarting the program on %s first. Press Ctrl-C again to skip that.", self.name)
            try:
                self._restart()
            except (KeyboardInterrupt, SystemExit):
                self._report(BoardError("The restart was interrupted. Reset the board."))
            raise
        finally:
            if self._wrote_scratch:
                log.warning("/%s may be left on the board. The next run removes it.", SCRATCH)

    def _remove_scratch(self) -> None:
        if self._wrote_scratch:
            with suppress(BoardError):
                transfer.remove(self, SCRATCH)
                self._wrote_scratch = False

    def _restart(self) -> None:
        try:
            self._reopen_if_gone()
            printed = raw_repl.restart_main(self, self.restart_watch_s)
        except LineLost as error:
            # A board that never answered has had its own error, which this would only repeat.
            cause = error if self._has_prompted else "It never gave a prompt."
            self._report(BoardError(f"{cause} Reset the board."))
        except BoardError as error:
            self._report(error)
        else:
            if printed is None:
                log.info("The program on %s is running again.", self.name)
            else:
                log.warning(
                    "%s is at its REPL: it has no main.py, or main.py has ended.%s",
                    self.name,
                    f" It printed:\n{printed}" if printed else "",
                )

    def _report(self, cause: BoardError) -> None:
        """Raising would lose the results of the work, or hide the error that ended it."""
        self.restart_error = BoardError(f"{self.name} MAY NOT BE WATCHING: its restart failed. {cause}")
        log.error("%s", self.restart_error)

    def _is_attached_pico(self) -> bool:
        device = self._address.device()
        return any(_is_pico(port) and port.device == device for port in list_ports.comports())

    def _advice(self) -> str:
        cable = "Check the cable, and that the board runs MicroPython 1.23 or later."
        if self._has_prompted:
            return cable
        catching = (
            f"{raw_repl.CATCHES_CTRL_C} Ctrl-C must end it. To get past such a program, erase the board's "
            "flash from BOOTSEL mode, which deletes its files, and install MicroPython again."
        )
        if b"KeyboardInterrupt" in self._recent or self._is_attached_pico():
            return f"MicroPython is there, but its program does not stop. {catching}"
        return f"{cable} {catching}"
