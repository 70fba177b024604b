"""The targets that run the C library and its agent: on this machine, on an emulated RP2040, or on a board."""

import subprocess
import sys
from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path

from pumpwatch_codegen.c.compilers import Compiler, arm_compiler, host_compiler
from pumpwatch_codegen.c.library import STDIO_AGENT, agent_sources, library_sources
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import write_atomically
from pumpwatch_codegen.model import Model
from pumpwatch_hil.targets.base import Target
from pumpwatch_hil.targets.hosted import HostedTarget
from pumpwatch_hil.targets.port import SerialBoard

C_HOST = "c"
C_EMULATOR = "c-pico-emulator"
C_PORT_PREFIX = "c:"
BARE_PICO = Path(__file__).parent / "bare_pico"


class CTarget(Target):
    """A machine whose one program is the C agent."""

    @abstractmethod
    def _compile(self, model: Model, installed: bool) -> bytes:
        """Return the program to give `_run`."""

    @abstractmethod
    def _run(self, program: bytes) -> None:
        """Leave the agent waiting for its first request."""

    def _launch(self, folder: str, source: str) -> None:
        raise self._not_micropython()

    def _store(self, files: Mapping[str, bytes]) -> None:
        raise self._not_micropython()

    def _not_micropython(self) -> PumpwatchError:
        return PumpwatchError(
            f"{self.name} runs C, so it has no files and cannot run Python. Choose a MicroPython target, or "
            "write the C library with `pumpwatch build --language c`."
        )


class _CompiledTarget(CTarget, HostedTarget):
    compiler: Compiler

    @abstractmethod
    def _link(self, sources: dict[str, str]) -> bytes:
        """Add this machine's `main` to the library and the agent."""

    def _compile(self, model: Model, installed: bool) -> bytes:
        if installed:
            raise PumpwatchError(
                f"{self.name} compiles the model for each run, so nothing is installed on it. Leave that "
                f"option out, or give a board's port as {C_PORT_PREFIX}PORT."
            )
        return self._link(library_sources(model) | agent_sources(model))

    def _write(self, program: bytes) -> Path:
        self._stop()
        write_atomically(self._folder / "agent", program)
        return self._folder / "agent"

    def _advice(self) -> str:
        return f"Check the compiler, {self.compiler.version}, with the test vectors of a C build."


class CHost(_CompiledTarget):
    name = C_HOST
    timeout_s = 30.0
    reply_bytes = 32768

    def __init__(self, compiler: Compiler | None = None) -> None:
        self.compiler = compiler or host_compiler()
        super().__init__()

    def _link(self, sources: dict[str, str]) -> bytes:
        return self.compiler.link(sources, f"-DPUMPWATCH_AGENT_REPLY_BYTES={self.reply_bytes}u")

    def _run(self, program: bytes) -> None:
        path = self._write(program)
        path.chmod(0o700)
        try:
            self._spawn([str(path)], stdin=self._far_end, stdout=self._far_end)
        except OSError as error:
            raise PumpwatchError(
                f"cannot run the compiled agent: {error.strerror}. Check that CC compiles for this machine, "
                "and that programs may run from TMPDIR."
            ) from error


class CEmulatedPico(_CompiledTarget):
    name = C_EMULATOR
    timeout_s = 120.0

    def __init__(self, compiler: Compiler | None = None) -> None:
        self.compiler = compiler or arm_compiler()
        super().__init__()

    def _link(self, sources: dict[str, str]) -> bytes:
        del sources[STDIO_AGENT]
        main = (BARE_PICO / "agent_main.c").read_text("utf-8")
        return link_for_bare_pico(self.compiler, sources | {"main.c": main})

    def _run(self, program: bytes) -> None:
        self._spawn(
            [
                sys.executable,
                "-P",
                "-m",
                "pumpwatch_hil.bare_chip",
                str(self._write(program)),
                str(self._far_end),
            ],
            pass_fds=[self._far_end],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
        )

    def _stop(self) -> None:
        if self._process is not None and self._process.stdin is not None:
            self._process.stdin.close()
        super()._stop()


class CBoard(CTarget, SerialBoard):
    """A board whose firmware holds the library and the agent."""

    def __init__(self, name: str, baud: int | None = None) -> None:
        if name == C_PORT_PREFIX:
            raise PumpwatchError(f"{name} lacks its port. Give one, as in {C_PORT_PREFIX}/dev/ttyUSB0.")
        super().__init__(name.removeprefix(C_PORT_PREFIX), baud)
        self.name = name

    def _compile(self, model: Model, installed: bool) -> bytes:
        return b""

    def _run(self, program: bytes) -> None:
        self._reopen_if_gone()
        with self._line_errors():
            self._port.reset_input_buffer()

    def _advice(self) -> str:
        return (
            f"Check the cable, and that the firmware runs pumpwatch's C agent at {self._address.baud} baud."
        )


def link_for_bare_pico(compiler: Compiler, sources: Mapping[str, str], *flags: str) -> bytes:
    """Link `sources`, which define `board_main`, into a program for `BareChip`."""
    board = {name: (BARE_PICO / name).read_text("utf-8") for name in ("board.h", "board.c", "link.ld")}
    return compiler.link({**sources, **board}, "-T", "link.ld", "-Wl,--gc-sections", *flags)
