"""The entry point. It imports almost nothing until Ctrl-C is taken care of."""

import signal
import sys

EXIT_INTERRUPTED = 130


class CtrlC:
    """Raises KeyboardInterrupt as usual, but keeps libraries from printing it or losing it."""

    def __init__(self) -> None:
        self.pressed = False

    def take_over(self) -> None:
        signal.signal(signal.SIGINT, self._interrupt)
        sys.excepthook = self._print_error
        sys.unraisablehook = self._print_unraisable

    def hand_back(self) -> None:
        """Let the process clean up after itself, unless Ctrl-C is pressed twice more."""
        signal.signal(signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, signal.SIG_DFL))

    def _interrupt(self, *_: object) -> None:
        self.pressed = True
        raise KeyboardInterrupt

    def _print_error(self, kind: type[BaseException], error: BaseException, _: object) -> None:
        if not self.pressed:
            sys.__excepthook__(kind, error, error.__traceback__)

    def _print_unraisable(self, unraisable: "sys.UnraisableHookArgs") -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            # It was raised in a finaliser or a C library's callback, where it stops nothing.
            import threading

            threading.Timer(0.01, signal.raise_signal, [signal.SIGINT]).start()
        elif not self.pressed:
            sys.__unraisablehook__(unraisable)


def main(argv: list[str] | tuple[str, ...] | None = None) -> int:
    """Run the command in `argv`, or in the process's own arguments, and return its exit code."""
    ctrl_c = CtrlC()
    # A caller's signals are its own, and a shell has its background jobs ignore Ctrl-C.
    owns_signal = argv is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    try:
        try:
            if owns_signal:
                ctrl_c.take_over()
            from pumpwatch_cli.dispatch import dispatch

            return dispatch(argv)
        finally:
            if owns_signal:
                ctrl_c.hand_back()
    except BaseException as error:
        # A compiled library that is interrupted while it loads raises an error of its own.
        if not ctrl_c.pressed and not isinstance(error, KeyboardInterrupt):
            raise
    print("pumpwatch: interrupted", file=sys.stderr)
    return EXIT_INTERRUPTED
