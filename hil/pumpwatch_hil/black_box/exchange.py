"""Gets a reply to each sample however the line fails, and notices the resets that nobody asked for."""

from collections.abc import Callable
from contextlib import suppress
from numbers import Integral
from typing import Any

from pumpwatch.codes import JUDGING, SENSOR_ONLY, WARMING_UP
from pumpwatch.detectors.evidence import ALL_ALARMS
from pumpwatch.inputs.clock import TICK_MIN
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil.bench import Bench
from pumpwatch_hil.black_box.adapter import Adapter, Reply, described
from pumpwatch_hil.errors import BoardError, LineLost
from pumpwatch_hil.samples import Sample
from pumpwatch_hil.targets.address import why_not_open
from pumpwatch_hil.targets.base import SHOWN_BYTES
from pumpwatch_hil.verdicts import Resets

TIMEOUT_S = 30.0
RETRY_S = 0.1
COPIES_LOST_TO_NOISE = 1
"""If more than this in a row go unanswered, the board was not there."""


class Exchange:
    def __init__(self, adapter: Adapter, name: str, bench: Bench, may_be_absent: bool) -> None:
        """`may_be_absent`: the power has just been switched on, so the port may take a while to appear."""
        self.adapter = adapter
        self.name = name
        self.resets = Resets(bench.allow_resets)
        self.resends = 0
        self.usual_s = 0.0
        """How long the last reply took that needed no boot and no second copy."""
        self.is_booting = True
        self.warms_up_once = False
        """Whether, while readings keep coming, only a lost state can start the warm-up again."""
        self._timeout_s = bench.timeout_s or TIMEOUT_S
        self._patience_s = adapter.reply_s
        self._may_be_absent = may_be_absent
        self._last: tuple[Sample, Reply] | None = None

    def reply_to(self, sample: Sample) -> Reply:
        now_s = self.adapter._now_s
        began_s, sends, line_error, reply = now_s(), 0, None, None
        while reply is None:
            if now_s() - began_s > self._timeout_s:
                raise self._given_up(line_error)
            try:
                self.call(self.adapter.send, sample)
                sends += 1
                reply = self._receive(self._patience_s)
            except OSError as error:
                line_error = error
                self._drop_line(error)
        took_s, unanswered = now_s() - began_s, sends - 1
        self._may_be_absent = True
        while unanswered and self.listen():  # a board that is only slow answers every copy
            unanswered -= 1
        if self.is_booting:
            self._check_it_rebooted(reply, sends)
        elif line_error is not None:
            self.resets.add(f"{self.name} was unplugged or reset ({why_not_open(line_error)}).")
        elif unanswered > COPIES_LOST_TO_NOISE:
            self.resets.add(f"{self.name} gave no reply for {took_s:.1f} s.")
        elif sign := self._sign_of_a_reset(sample, reply):
            self.resets.add(f"{self.name} has reset: {sign}.")
        elif unanswered:
            self.resends += unanswered
        else:
            self.usual_s, self._patience_s = took_s, max(self.adapter.reply_s, 3 * took_s)
        self.is_booting, self._last = False, (sample, reply)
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
            return self._receive(self.adapter.reply_s)
        except OSError as error:
            self._drop_line(error)
            self.adapter._wait(self.adapter.reply_s)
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

    def _check_it_rebooted(self, reply: Reply, sends: int) -> None:
        before, count = self._last[1].samples_since_boot if self._last else None, reply.samples_since_boot
        # A copy that was sent while the power was off may have waited in a buffer.
        if before is not None and count is not None and count > max(before, sends + 1):
            raise BoardError(f"{self.name} did not reboot when it was told to. Check the bench's commands.")

    def _sign_of_a_reset(self, sample: Sample, reply: Reply) -> str | None:
        assert self._last is not None
        last_sample, last = self._last
        if reply.samples_since_boot is not None and last.samples_since_boot is not None:
            return (
                "its count of samples began again"
                if reply.samples_since_boot <= last.samples_since_boot
                else None
            )
        is_plain = (
            sample.minutes - last_sample.minutes == TICK_MIN and sample.glucose_mgdl > 0 and not sample.flags
        )
        if (
            self.warms_up_once
            and is_plain
            and last.status in (JUDGING, SENSOR_ONLY)
            and reply.status == WARMING_UP
        ):
            return "it is warming up again"
        return None

    def _given_up(self, line_error: OSError | None) -> LineLost:
        heard = getattr(self.adapter, "heard", b"")
        cause = f". It last sent {heard[-SHOWN_BYTES:]!r}" if heard else ""
        if line_error:
            cause = f" ({why_not_open(line_error)})"
        return LineLost(
            f"{self.name} gave no reply in {self._timeout_s:g} s{cause}. Check the cable, the baud rate and "
            "the firmware's protocol, or raise --timeout-s."
        )
