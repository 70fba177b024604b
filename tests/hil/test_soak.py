import numpy as np

from pumpwatch import Watch, frame
from pumpwatch.inputs import clock, sample
from pumpwatch.kernels import circular
from pumpwatch_codegen.linking.link import linked_name
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import Rig
from support.checked import checked_module
from support.samples import extreme_samples

YEAR_ROWS = 365 * sample.TICKS_PER_DAY


def drifts(model, state, next_sample):
    """Take one more step from `state`, and hold each running sum to a fresh sum of its buffer."""
    module, found = checked_module(model), []
    kernels = module.advance.__globals__
    slide_sums = kernels[linked_name(circular.slide_sums)]

    def slide_and_recount(sums, at, lengths, count, past, start, newest, value):
        slide_sums(sums, at, lengths, count, past, start, newest, value)
        for window in range(count):
            places = ((newest - age) % lengths[count - 1] for age in range(lengths[window]))
            found.append(sums[at + window] - sum(past[start + place] for place in places))

    kernels[linked_name(circular.slide_sums)] = slide_and_recount
    watch = Watch(module)
    np.frombuffer(watch._arena, np.int32)[: len(state)] = state
    watch._run(module.seal)
    watch.step(*next_sample)
    return found


def test_a_year_of_extreme_samples_with_the_heap_locked_leaves_no_drift(unix):
    model, samples = assemble(None, "all"), extreme_samples(YEAR_ROWS)
    minutes = samples[:, sample.IN_MINUTES]
    assert np.diff(minutes).min() < -clock.HALF_CLOCK_MIN, "the clock must wrap"
    rig = Rig(unix, model)
    rig._link.sequence = frame.SEQUENCE_MASK - 100
    rig._start_agent()
    for month in np.array_split(samples, 12):
        steps = rig.feed(month)
        assert steps.heap_locked and steps.first_mismatch is None
    assert rig.restarts == 0

    state = rig.state()
    np.testing.assert_array_equal(state, rig._twin.arena)
    next_sample = [int(minutes[-1]) + sample.TICK_MIN, 120, 80, 0, 0, 0]
    assert set(drifts(model, state, next_sample)) == {0}
    # The check can fail: it finds a sum that is one out.
    state[model.regions["lisa", "state"].start + model.stages["lisa"].module.GLUCOSE_SUMS] += 1
    assert set(drifts(model, state, next_sample)) == {0, 1}
