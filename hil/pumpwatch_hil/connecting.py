"""Opens whatever `--target` names, and puts the rig's agent on it or treats its firmware as a black box."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.model import Model
from pumpwatch_hil.bench import Bench
from pumpwatch_hil.black_box.adapter import Adapter, load_adapter
from pumpwatch_hil.black_box.board import BlackBox
from pumpwatch_hil.black_box.hosted import HOSTED, hosted_board
from pumpwatch_hil.black_box.lines import LineAdapter
from pumpwatch_hil.errors import BoardError
from pumpwatch_hil.rig import Rig
from pumpwatch_hil.targets import LINE_PREFIX, Target, opened
from pumpwatch_hil.targets.emulator import EMULATOR
from pumpwatch_hil.targets.port import SerialBoard

ALL_OPTIONS = {each.name for each in fields(Bench)}
FOR_ANY_TARGET = {"allow_resets", "timeout_s", "compare"}
FOR_AN_AGENTS_PORT = ALL_OPTIONS - {"adapter", "main", "erase_command", "button_command"}

AnyTarget = Target | Adapter | str | None


def is_black_box(target: AnyTarget, bench: Bench) -> bool:
    is_line = isinstance(target, str) and target.startswith(LINE_PREFIX)
    return is_line or isinstance(target, Adapter) or bench.adapter is not None


class Connection:
    """It outlasts its `board`, so that it can tell how the target was left."""

    def __init__(
        self,
        target: AnyTarget,
        bench: Bench | None = None,
        firmware: StrPath | None = None,
        flash_image: StrPath | None = None,
        installed: bool = False,
    ) -> None:
        self.bench = bench or Bench()
        self._target, self._firmware, self._flash_image = target, firmware, flash_image
        self._installed = installed
        self._machine: Target | None = None

    @property
    def restart_error(self) -> BoardError | None:
        return self._machine.restart_error if self._machine else None

    @contextmanager
    def board(self, model: Model) -> Iterator[Rig | BlackBox]:
        target, bench = self._target, self.bench
        if is_black_box(target, bench):
            with BlackBox(self._adapter(model), model, bench=bench) as board:
                yield board
            return
        assert not isinstance(target, Adapter)
        with opened(target, self._firmware, self._flash_image, bench) as self._machine:
            is_port = isinstance(self._machine, SerialBoard)
            bench.refuse_all_but(FOR_AN_AGENTS_PORT if is_port else FOR_ANY_TARGET, self._machine.name)
            yield Rig(self._machine, model, installed=self._installed, bench=bench)

    def _adapter(self, model: Model) -> Adapter:
        target, bench = self._target, self.bench
        name = target if isinstance(target, str) else "an adapter"
        port = name.removeprefix(LINE_PREFIX)
        if self._flash_image or self._installed or (self._firmware and name != LINE_PREFIX + EMULATOR):
            raise PumpwatchError(
                f"the rig installs nothing on {name}. Leave out --firmware, --flash-image and --installed."
            )
        if isinstance(target, Adapter):
            bench.refuse_all_but(ALL_OPTIONS - {"adapter", "main", "baud"}, "an adapter that is made already")
            return target
        if isinstance(target, Target):
            raise PumpwatchError("an adapter opens its own port. Give that port's name as the target.")
        if bench.adapter is None and port in HOSTED:
            bench.refuse_all_but(FOR_ANY_TARGET | {"main"}, name)
            return hosted_board(port, model, bench.main, self._firmware)
        bench.refuse_all_but(ALL_OPTIONS - {"main"}, name)
        if bench.adapter is not None:
            return load_adapter(bench.adapter, target and port, bench.baud)
        if not port:
            raise PumpwatchError(f"{name} lacks its port. Give one, as in {LINE_PREFIX}/dev/ttyUSB0.")
        return LineAdapter(port, bench.baud)
