"""Turns a firmware's reply into the alarms that the rest of pumpwatch reports."""

from pumpwatch import codes
from pumpwatch_hil.black_box.adapter import Reply
from pumpwatch_hil.black_box.lines import alarm_bits
from pumpwatch_host.detection import FAULT_BITS, REASON_NAMES, Alarm
from pumpwatch_host.traces import Trace

FIRMWARE = "firmware"
FAULT_OF_BIT = {bit: name for name, bit in FAULT_BITS.items()}


def alarms_in(reply: Reply, trace: Trace, row: int, raised_before: int) -> list[Alarm]:
    """No reply says what is a reminder, so each `infusion` after a person's first counts as one.

    Where the firmware gives no reason, an alarm has its fault's usual one.
    """
    return [
        Alarm(
            trace.name,
            row,
            trace.iso_time(row),
            FIRMWARE,
            FAULT_OF_BIT[bit],
            "unknown",
            None,
            reminder=bool(bit & raised_before & codes.INFUSION),
            reason=REASON_NAMES.get(reply.reasons.get(bit, 0), ""),
        )
        for bit in alarm_bits(reply.alarms)
    ]
