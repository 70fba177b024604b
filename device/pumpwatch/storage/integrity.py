"""Notices a change to the state between calls, and puts one bit right or starts again around the alarms.

A watch's memory is the state, a copy of the alarm system's words, that copy's signature, a notice, and twice
the signature of all that. Only the state goes into a snapshot. `plan` is a table of where things lie, and
`scratch` holds one signature.
"""

from pumpwatch.codes import STATE_LOST, STATE_REPAIRED
from pumpwatch.detectors.evidence import ALL_ALARMS
from pumpwatch.inputs.sample import OUT_RUN_TICKS, OUT_STEADY_TICKS
from pumpwatch.kernels.signature import HALF_TAPS, PARITY, REGISTER, SIGNATURE_WORDS, sign_words
from pumpwatch.viper import micropython, ptr32

COPY_AT = 0  # the state's size in words
COPY_END = 1
SPANS_AT = 2  # in the plan, where the start and stop of each copied span are listed
SPANS_END = 3
STATUSES_AT = 4  # up to the spans: each detector's status word

# Words after the copy.
NOTICE = SIGNATURE_WORDS  # the status that the next step must report, or 0
SEAL = NOTICE + 1
SECOND_SEAL = SEAL + SIGNATURE_WORDS
TRAILER_WORDS = SECOND_SEAL + SIGNATURE_WORDS

INTACT = -1
BEYOND_REPAIR = -2


@micropython.viper
def sign_at(memory: ptr32, scratch: ptr32, start: int, stop: int):
    """Store the signature of a stretch right after it."""
    sign_words(scratch, memory, start, stop)
    memory[stop + PARITY] = scratch[PARITY]
    memory[stop + REGISTER] = scratch[REGISTER]


@micropython.viper
def is_signed(memory: ptr32, scratch: ptr32, at: int) -> int:
    return 1 if memory[at + PARITY] == scratch[PARITY] and memory[at + REGISTER] == scratch[REGISTER] else 0


@micropython.viper
def copy_spans(memory: ptr32, plan: ptr32, backwards: int):
    at = plan[COPY_AT]
    for span in range(plan[SPANS_AT], plan[SPANS_END], 2):
        for word in range(plan[span], plan[span + 1]):
            if backwards:
                memory[word] = memory[at]
            else:
                memory[at] = memory[word]
            at += 1


@micropython.viper
def seal(memory: ptr32, plan: ptr32, scratch: ptr32):
    """Take the memory as it is for sound. Call it after every change."""
    end = plan[COPY_END]
    if end > plan[COPY_AT]:
        copy_spans(memory, plan, 0)
        sign_at(memory, scratch, plan[COPY_AT], end)
    sign_at(memory, scratch, 0, end + SEAL)
    memory[end + SECOND_SEAL + PARITY] = scratch[PARITY]
    memory[end + SECOND_SEAL + REGISTER] = scratch[REGISTER]


@micropython.viper
def find_damage(memory: ptr32, plan: ptr32, scratch: ptr32) -> int:
    """Return `INTACT`, `BEYOND_REPAIR`, or the word with one flipped bit, which is then in `scratch`."""
    end = plan[COPY_END] + SEAL
    sign_words(scratch, memory, 0, end)
    matches = int(is_signed(memory, scratch, end)) + int(is_signed(memory, scratch, end + SIGNATURE_WORDS))
    if matches:
        # Where one seal matches, the other is what has changed.
        return INTACT if matches == 2 else end
    scratch[PARITY] ^= memory[end + PARITY]
    shifted = scratch[PARITY]
    flipped = 0
    for bit in range(32):
        flipped += (shifted >> bit) & 1
    if flipped != 1:
        return BEYOND_REPAIR  # two flips in nearby words can look like two in one
    wanted = scratch[REGISTER] ^ memory[end + REGISTER]
    taps = HALF_TAPS
    taps += taps
    for later_words in range(end):
        if shifted == wanted:
            return end - 1 - later_words
        shifted = (shifted >> 1) ^ (taps & (0 - (shifted & 1)))
    return BEYOND_REPAIR


@micropython.viper
def mend(memory: ptr32, plan: ptr32, scratch: ptr32):
    """Call it before the state is used or changed, and `seal` afterwards."""
    damaged = int(find_damage(memory, plan, scratch))
    if damaged == INTACT:
        return
    end = plan[COPY_END]
    if damaged != BEYOND_REPAIR:
        memory[damaged] ^= scratch[PARITY]
        if memory[end + NOTICE] == 0:
            memory[end + NOTICE] = STATE_REPAIRED
        return
    for word in range(plan[COPY_AT]):
        memory[word] = 0
    memory[end + NOTICE] = STATE_LOST
    if end > plan[COPY_AT]:
        sign_words(scratch, memory, plan[COPY_AT], end)
        if int(is_signed(memory, scratch, end)):
            copy_spans(memory, plan, 1)
            # The state begins with the sample's output. The detectors have lost their history.
            memory[OUT_RUN_TICKS] = 0
            memory[OUT_STEADY_TICKS] = 0


@micropython.viper
def close_step(memory: ptr32, plan: ptr32, scratch: ptr32):
    """Put any notice in place of each detector's status, and seal."""
    notice_at = plan[COPY_END] + NOTICE
    if memory[notice_at]:
        for status in range(STATUSES_AT, plan[SPANS_AT]):
            memory[plan[status]] = memory[notice_at]
        memory[notice_at] = 0
    seal(memory, plan, scratch)


@micropython.viper
def read_word(memory: ptr32, plan: ptr32, scratch: ptr32, at: int, if_lost: int) -> int:
    """Return a word of the state as it was sealed, and change nothing.

    Past repair, the alarm system's bits and codes come from the copy, and any other word is `if_lost`.
    """
    damaged = int(find_damage(memory, plan, scratch))
    if damaged != BEYOND_REPAIR:
        return memory[at] ^ (scratch[PARITY] if damaged == at else 0)
    copy_at = plan[COPY_AT]
    for span in range(plan[SPANS_AT], plan[SPANS_END], 2):
        if at >= plan[span] and at < plan[span + 1]:
            return memory[copy_at + at - plan[span]] & ALL_ALARMS
        copy_at += plan[span + 1] - plan[span]
    return if_lost
