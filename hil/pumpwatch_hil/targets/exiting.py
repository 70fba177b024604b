"""Closes boards that are still open when this process ends, since closing restarts their programs."""

import atexit
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from pumpwatch_hil.targets.base import Target

# A cancelled CI job sends the first, and a closed terminal the second. By default both skip all clean-up.
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

_open_targets: list[Target] = []


def _interrupt(*_: object) -> None:
    raise KeyboardInterrupt  # pytest would catch SystemExit, and go on to the next test


def _swap_handlers(*, ours: bool) -> None:
    """A handler that the user's program has set stays in place."""
    old, new = (signal.SIG_DFL, _interrupt) if ours else (_interrupt, signal.SIG_DFL)
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            if signal.getsignal(number) == old:
                signal.signal(number, new)


@atexit.register
def _close_all() -> None:
    with ExitStack() as closing:
        for target in _open_targets:
            closing.callback(target.close)


@contextmanager
def closed_at_exit(target: Target) -> Iterator[None]:
    _open_targets.append(target)
    _swap_handlers(ours=True)
    try:
        yield
    finally:
        _open_targets.remove(target)
        if not _open_targets:
            _swap_handlers(ours=False)
