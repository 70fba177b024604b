"""How a board is wired to this host: its line's speed, and what switches its power and works its buttons.

The commands and the pytest plugin make their options from `Bench`, so this imports nothing heavy.
"""

import math
import subprocess
import tempfile
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil.errors import BoardError

COMMAND_TIMEOUT_S = 120
SHOWN_LETTERS = 500
ACTIONS = ("power_off", "power_on", "reset", "button", "erase")
TARGET_HELP = (
    "for MicroPython: unix, pico-emulator, or a serial port or pyserial URL. For C: c, c-pico-emulator, or "
    "c:PORT. For firmware that speaks the example's lines: line:PORT, line:unix, line:c or "
    "line:pico-emulator (default: the first of unix, c, pico-emulator and python that this host has)"
)

Action = Callable[[], object]


def _option(metavar: str, text: str, kind: Callable[[str], object] = str, default: object = None) -> Any:
    return field(default=default, metadata={"metavar": metavar, "help": text, "type": kind})


@dataclass(frozen=True)
class Bench:
    """Each field is also an option of `pumpwatch scenarios`, and of pytest after `--pumpwatch-`."""

    allow_resets: int = _option("N", "pass despite this many resets that nobody asked for", int, 0)
    baud: int | None = _option("RATE", "the port's speed (default: 115200)", int)
    timeout_s: float | None = _option("SECONDS", "how long the target may stay silent", float)
    adapter: str | None = _option("FILE.py:CLASS", "speak to --target through this pumpwatch_hil.Adapter")
    main: str | None = _option("FILE", "what line:unix, line:c or line:pico-emulator runs, for the example")
    erase_command: str | None = _option("COMMAND", "deletes the firmware's saved state, and reboots it")
    power_off_command: str | None = _option("COMMAND", "cuts the board's power")
    power_on_command: str | None = _option("COMMAND", "restores the board's power")
    reset_command: str | None = _option("COMMAND", "resets the board")
    button_command: str | None = _option("COMMAND", "presses and releases the button that acknowledges")
    labgrid: str | None = _option("ENV.yaml", "take power, reset and the button from labgrid's drivers")
    labgrid_role: str | None = _option("ROLE", "the target in that file (default: main)")
    compare: bool = field(
        default=False,
        metadata={"action": "store_true", "help": "hold firmware's alarms and status to the host's as well"},
    )

    def __post_init__(self) -> None:
        if self.allow_resets < 0:
            raise PumpwatchError(f"--allow-resets is {self.allow_resets}. Give 0 or more.")
        for flag, value in (("--baud", self.baud), ("--timeout-s", self.timeout_s)):
            if value is not None and not 0 < value < math.inf:
                raise PumpwatchError(f"{flag} is {value}. Give a number above 0.")
        if (self.power_off_command is None) != (self.power_on_command is None):
            raise PumpwatchError("power needs two commands. Give --power-off-command and --power-on-command.")
        if self.labgrid_role is not None and self.labgrid is None:
            raise PumpwatchError("--labgrid-role names a target of an environment. Give --labgrid as well.")

    @property
    def files(self) -> list[str | None]:
        """Those that the options name."""
        return [self.main, self.labgrid, self.adapter and self.adapter.rpartition(":")[0]]

    @cached_property
    def actions(self) -> dict[str, Action]:
        """Those of `ACTIONS` that this bench can do. A command takes the place of labgrid's driver."""
        actions: dict[str, Action] = {}
        if self.labgrid is not None:
            from pumpwatch_hil.labgrid_drivers import labgrid_actions

            actions = labgrid_actions(self.labgrid, self.labgrid_role or "main")
        commands = {name: getattr(self, f"{name}_command") for name in ACTIONS}
        return actions | {name: partial(_run, text) for name, text in commands.items() if text is not None}

    def refuse_all_but(self, names: Collection[str], target: str) -> None:
        """An option that `target` has no use for is an error, since its user expects it to do something."""
        for each in fields(self):
            if each.name not in names and getattr(self, each.name) != each.default:
                raise PumpwatchError(
                    f"{_flag(each.name)} does nothing on {target}. Leave it out, or choose another target."
                )


def lacking(action: str) -> str:
    """What to say of a bench that cannot do `action`."""
    if action == "send_damaged":
        return "the adapter cannot damage a sample: give it a method send_damaged"
    if action.startswith("power"):
        return "the bench cannot switch power: give --power-off-command and --power-on-command, or --labgrid"
    return f"the bench cannot work the board's {action}: give --{action}-command or --labgrid"


def bench_options(prefix: str = "", names: Collection[str] | None = None) -> Iterator[tuple[str, Any]]:
    """Each flag, with its keywords for argparse."""
    for each in fields(Bench):
        if names is None or each.name in names:
            yield _flag(prefix + each.name), {**each.metadata, "default": each.default}


def bench_from_options(options: object, prefix: str = "") -> Bench:
    names = [each.name for each in fields(Bench) if hasattr(options, prefix + each.name)]
    return Bench(**{name: getattr(options, prefix + name) for name in names})


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _run(command: str) -> None:
    """The user wrote this command line for their shell, and nothing is added to it."""
    # Not a pipe: a command may leave a process behind, such as an emulator, which would hold it open.
    with tempfile.TemporaryFile() as output:
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        try:
            code = subprocess.run(command, shell=True, timeout=COMMAND_TIMEOUT_S, **streams).returncode
        except subprocess.TimeoutExpired:
            raise BoardError(f"`{command}` took over {COMMAND_TIMEOUT_S} s. Try it by hand.") from None
        if code:
            output.seek(0)
            printed = output.read().decode(errors="replace")[-SHOWN_LETTERS:]
            raise BoardError(f"`{command}` failed with code {code}. {printed}".strip())
