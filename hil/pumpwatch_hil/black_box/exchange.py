"""Gets a reply to each sample however the line fails, and notices the resets that nobody asked for."""

from collections.abc import Callable
from contextlib import suppress
from numbers import Integral
from typing import Any

from pumpwatch.detectors.evidence import ALL_ALARMS
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil.bench import Bench
from pumpwatch_hil.black_box.adapter import REPLY_S, Adapter, Reply, described
from pumpwatch_hil.errors import BoardError, LineLost
from pumpwatch_hil.samples import Sample
from pumpwatch_hil.targets.address import why_not_open
from pumpwatch_hil.verdicts import Resets

TIMEOUT_S = 30.0
RETRY_S = 0.1
SENDS_OF_A_LOST_BOARD = 3
"""Two copies may be lost to noise. If the third is needed too, the board was not there."""


class Exchange:
    def __init__(self, adapter: Adapter, name: str, bench: Bench, may_be_absent: bool) -> None:
        """`may_be_absent`: the power has just been switched on, so the port may take a while to appear."""
        self.adapter = adapter
        self.name = name
        self.resets = Resets(bench.allow_resets)
        self.resends = 0
        self.reply_s = 0.0
        """How long the last reply took."""
        self.is_booting = True
        self._timeout_s = bench.timeout_s or TIMEOUT_S
        self._may_be_absent = may_be_absent
        self._samples_since_boot: int | None = None

    def reply_to(self, sample: Sample) -> Reply:
        now_s = self.adapter._now_s
        began_s, sends, line_error = now_s(), 0, None
        patience_s = REPLY_S if self.is_booting else max(REPLY_S, 3 * self.reply_s)
        reply = None
        while reply is None:
            if now_s() - began_s > self._timeout_s:
                raise self._given_up(line_error)
            try:
                self.call(self.adapter.send, sample)
                sends += 1
                reply = self._receive(patience_s)
            except OSError as error:
                line_error = error
                self._drop_line(error)
        self.reply_s = now_s() - began_s
        self._may_be_absent = True
        while sends > 1 and self.listen():  # a slow board answers every copy
            pass
        self._check_for_reset(reply, sends, line_error)
        return reply

    def tell(self, send: Callable[[Sample], object], sample: Sample) -> None:
        """Send once, where the port may be gone."""
        try:
            self.call(send, sample)
        except OSError as error:
            self._drop_line(error)

    def listen(self) -> Reply | None:
        """Wait for a reply, where none may come."""
        try:
            return self._receive(REPLY_S)
        except OSError as error:
            self._drop_line(error)
            self.adapter._wait(REPLY_S)
            return None

    def call(self, method: Callable[..., Any], *arguments: object) -> Any:
        try:
            return method(*arguments)
        except (OSError, PumpwatchError):
            raise
        except Exception as error:
            raise BoardError(f"the adapter failed with {described(error)}. Correct it.") from error

    def _receive(self, patience_s: float) -> Reply | None:
        deadline_s = self.adapter._now_s() + patience_s
        while (reply := self.call(self.adapter.receive)) is None and self.adapter._now_s() < deadline_s:
            self.adapter._wait(RETRY_S / 10)
        if reply is None:
            return None
        if not isinstance(reply, Reply):
            raise BoardError(f"the adapter's receive() gave {reply!r:.80}. Return a Reply, or None.")
        if not isinstance(reply.alarms, Integral) or reply.alarms & ~ALL_ALARMS:
            raise BoardError(f"{self.name} gave {reply.alarms!r:.80} as its alarms. Send what `step` gave.")
        return reply

    def _drop_line(self, error: OSError) -> None:
        with suppress(OSError):
            self.call(self.adapter.close)
        if not self._may_be_absent:
            raise PumpwatchError(
                f"cannot open {self.name}: {why_not_open(error)}. Give a serial port or pyserial URL that "
                "you may use and no other program holds."
            ) from error
        self.adapter._wait(RETRY_S)

    def _check_for_reset(self, reply: Reply, sends: int, line_error: OSError | None) -> None:
        before, count = self._samples_since_boot, reply.samples_since_boot
        was_booting, self.is_booting, self._samples_since_boot = self.is_booting, False, count
        if was_booting:
            if before is not None and count is not None and count > max(before, sends + 1):
                raise BoardError(
                    f"{self.name} did not reboot when it was told to. Check the bench's commands."
                )
        elif before is not None and count is not None and count <= before:
            self.resets.add(f"{self.name} has reset: its count of samples began again.")
        elif line_error is not None:
            self.resets.add(f"{self.name} was unplugged or reset ({why_not_open(line_error)}).")
        elif sends >= SENDS_OF_A_LOST_BOARD:
            self.resets.add(f"{self.name} gave no reply for {self.reply_s:.0f} s.")
        else:
            self.resends += sends - 1

    def _given_up(self, line_error: OSError | None) -> LineLost:
        heard = getattr(self.adapter, "heard", b"")
        cause = (
            f" ({why_not_open(line_error)})"
            if line_error
            else f". It last sent {heard[-200:]!r}" * bool(heard)
        )
        return LineLost(
            f"{self.name} gave no reply in {self._timeout_s:g} s{cause}. Check the cable, the baud rate and "
            "the firmware's protocol, or raise --timeout-s."
        )
