"""What the rig needs to know of a firmware's protocol: how to send a sample, and how to read the reply."""

import importlib
import runpy
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

import serial

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil.samples import Sample
from pumpwatch_hil.targets.address import PortAddress


@dataclass(frozen=True)
class Reply:
    """What the firmware made of a sample, in the runtime's codes. None is what it does not tell."""

    alarms: int
    status: int | None = None
    unacknowledged: int | None = None
    reasons: Mapping[int, int] = field(default_factory=dict)
    """By alarm bit."""
    samples_since_boot: int | None = None
    """With this one and any repeats. It shows a reset that is over too soon to be noticed otherwise."""

    def __post_init__(self) -> None:
        # JSON has only text for keys.
        object.__setattr__(self, "reasons", {int(bit): reason for bit, reason in self.reasons.items()})


class Adapter(ABC):
    """Speaks one firmware's protocol. Give a subclass `send` and `receive`.

    It may also have `send_damaged(sample)`, and any of `power_off()`, `power_on()`, `reset()`, `button()` and
    `erase()`. An `OSError` from `send` or `receive` means that the board is out of reach for now.
    """

    reply_s = 2.0
    """How long to wait for a reply before a sample is sent again."""
    clock_back_pause_s = 0.0
    """How long the firmware must hear nothing before it believes that the clock has been set back."""

    def __init__(self, address: str = "", baud: int | None = None) -> None:
        self.address = address
        """What `--target` gave."""
        self._port_address = PortAddress(address, baud)
        self._port: serial.Serial | None = None

    @property
    def port(self) -> serial.Serial:
        """`address` as an open pyserial port, whose reads wait `reply_s`. It outlasts a power cut."""
        if self._port is None:
            self._port = self._port_address.open(self.reply_s, self.reply_s)
        return self._port

    @abstractmethod
    def send(self, sample: Sample) -> None:
        """Send `sample` once. The rig sends it again if no reply comes."""

    @abstractmethod
    def receive(self) -> Reply | None:
        """Return the reply to the last sample, or None if none comes within `reply_s`."""

    def close(self) -> None:
        """Called at the end, and after an `OSError`."""
        port, self._port = self._port, None
        if port is not None:
            port.close()

    # A board that runs on this machine keeps a time of its own.

    def _now_s(self) -> float:
        return time.monotonic()

    def _wait(self, seconds: float) -> None:
        time.sleep(seconds)


def load_adapter(named: str, address: str | None, baud: int | None) -> Adapter:
    """Make the class that `named` gives as `FILE.py:CLASS` or `MODULE:CLASS`."""
    source, _, name = named.rpartition(":")
    if not source or not name.isidentifier():
        raise PumpwatchError(f"--adapter {named} names no class. Give FILE.py:CLASS, or MODULE:CLASS.")
    try:
        names = runpy.run_path(source) if source.endswith(".py") else vars(importlib.import_module(source))
        kind = names.get(name)
        is_adapter = isinstance(kind, type) and issubclass(kind, Adapter)
        adapter: Adapter | None = names[name](address or "", baud) if is_adapter else None
    except Exception as error:
        raise PumpwatchError(f"cannot load the adapter {named}: {described(error)}. Correct that.") from error
    if adapter is None:
        raise PumpwatchError(f"{source} has no subclass of pumpwatch_hil.Adapter named {name}. Give one.")
    return adapter


def described(error: Exception) -> str:
    """An exception from a user's code, with the place where it was raised."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    is_ours = place.filename == __file__ or place.filename.startswith("<frozen")
    return f"{type(error).__name__}: {error}" + ("" if is_ours else f" ({place.filename}:{place.lineno})")
