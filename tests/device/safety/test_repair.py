"""The kernels that notice and repair a changed state, on a memory that is small enough to try every case."""

from itertools import combinations

import numpy as np
import pytest

from pumpwatch.codes import NO_SIGNAL, STATE_LOST, STATE_REPAIRED
from pumpwatch.inputs import sample, signals
from pumpwatch.storage import integrity
from pumpwatch.storage.integrity import BEYOND_REPAIR, INTACT
from support.rules import words

STATE = 16
STATUSES = [12, 13]
SPANS = [(1, 3), (8, 12), (14, 15)]
COPIED = [word for span in SPANS for word in range(*span)]


class Memory:
    def __init__(self, spans=SPANS):
        self.end = STATE + sum(stop - start for start, stop in spans)
        self.plan = words([STATE, self.end, 6, 6 + 2 * len(spans), *STATUSES, *np.ravel(spans).astype(int)])
        self.words = np.zeros(self.end + integrity.TRAILER_WORDS, np.int32)
        self.words[:STATE] = np.random.default_rng(0).integers(-(2**31), 2**31, STATE)
        self.scratch = words(2)
        self.call(integrity.seal)
        self.sound = self.words.copy()

    def call(self, kernel, *arguments):
        return kernel(self.words, self.plan, self.scratch, *arguments)

    def flip(self, word, bits):
        self.words.view(np.uint32)[word] ^= bits

    def step(self):
        self.call(integrity.mend), self.call(integrity.close_step)
        return self.words[:STATE].tolist()

    def expected(self, status, kept=range(STATE)):
        state = [int(self.sound[word]) if word in kept else 0 for word in range(STATE)]
        state[12:14] = [status] * 2
        return state


@pytest.mark.parametrize("spans", [SPANS, []])
def test_a_sound_memory_is_left_as_it_is(spans):
    memory = Memory(spans)
    assert memory.call(integrity.find_damage) == INTACT
    memory.step()
    assert np.array_equal(memory.words, memory.sound)


@pytest.mark.parametrize("bits", [1, 2**11, 2**30, 2**31])
def test_any_one_flipped_bit_is_put_right_and_reported_once(bits):
    for word in range(len(Memory().words)):
        memory = Memory()
        memory.flip(word, bits)
        assert [memory.call(integrity.read_word, at, -7) for at in range(STATE)] == memory.sound[
            :STATE
        ].tolist()
        assert memory.step() == memory.expected(STATE_REPAIRED)
        memory.words[STATUSES] = 2
        memory.call(integrity.seal)
        assert memory.step() == memory.expected(2)


def test_no_two_flipped_bits_go_unnoticed_or_are_taken_for_one_word():
    memory = Memory()
    for first, second in combinations(range(memory.end + integrity.SEAL), 2):
        for bits in [(1, 1), (2, 1), (2**31, 2**31)]:
            memory.words[:] = memory.sound
            memory.flip(first, bits[0]), memory.flip(second, bits[1])
            assert memory.call(integrity.find_damage) == BEYOND_REPAIR


@pytest.mark.parametrize(("first", "second"), [(3, 0), (3, 1), (2**31 + 1, 0)])
def test_three_flipped_bits_or_two_in_one_word_are_past_repair(first, second):
    memory = Memory()
    memory.flip(2, first), memory.flip(9, second)
    assert memory.call(integrity.find_damage) == BEYOND_REPAIR


def test_wiped_memory_is_noticed():
    memory = Memory()
    memory.words[:] = 0
    assert memory.step() == memory.expected(STATE_LOST, kept=())


def test_past_repair_the_copied_words_carry_on_and_the_rest_start_cold():
    memory = Memory()
    memory.words[:STATE] = 77
    read = [memory.call(integrity.read_word, at, -7) for at in range(STATE)]
    assert read == [memory.sound[at] & 127 if at in COPIED else -7 for at in range(STATE)]
    kept = set(COPIED) - {sample.OUT_RUN_TICKS, sample.OUT_STEADY_TICKS}
    assert len(kept) == len(COPIED) - 2 and memory.step() == memory.expected(STATE_LOST, kept)
    assert memory.call(integrity.find_damage) == INTACT


@pytest.mark.parametrize(
    ("spans", "other"), [(SPANS, STATE), (SPANS, STATE + 7), (SPANS, STATE + 8), ([], 5)]
)
def test_without_a_sound_copy_everything_starts_cold(spans, other):
    memory = Memory(spans)
    memory.flip(0, 5), memory.flip(other, 9)
    assert memory.step() == memory.expected(STATE_LOST, kept=())


def test_a_loss_between_steps_is_reported_by_the_next_one_even_after_a_repair():
    memory = Memory()
    memory.words[:4] = 0
    memory.call(integrity.mend), memory.call(integrity.seal)
    memory.flip(1, 1)
    assert memory.step()[12] == STATE_LOST


def test_extra_signals_are_limited_and_absent_on_a_bridging_tick():
    out, state, seen = words(signals.OUT_WORDS), words(sample.STATE_WORDS), []
    given = [NO_SIGNAL + 1, NO_SIGNAL, -5, 2**29]
    for minutes in (0, 10, 10):
        due = signals.step(out, words([minutes, 120, 80, 0, 0, 0, *given]), state)
        seen.append((due, out[sample.OUT_FRESH], list(out.items)[signals.OUT_SIGNAL :]))
    taken = [-signals.SIGNAL_MAX, NO_SIGNAL, -5, signals.SIGNAL_MAX]
    assert seen == [(0, 1, taken), (1, 0, [NO_SIGNAL] * 4), (0, 1, taken)]
