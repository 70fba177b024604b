import numpy as np
import pytest

from pumpwatch import Watch, codes
from pumpwatch.features import habits, time_of_day
from pumpwatch.inputs import settings
from pumpwatch.inputs.sample import IN_GLUCOSE_MGDL, IN_MINUTES
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.features import features_stage
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_hil import Rig, open_target
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.simulation import Cohort, simulate
from support.checked import checked_module
from support.samples import make_trace

DAY = 288
MOVED = 14 * DAY
PEOPLE = Cohort(people=10, days=21, seed=11)
TURNED = np.array([np.roll(range(habits.HOURS), hours) for hours in range(habits.HOURS)])
HISTORY = Model({}, [features_stage(load_bundle().sections["fused"])])


@pytest.fixture(scope="module")
def people():
    return [to_samples(trace) for trace in simulate(PEOPLE)]


def after(model, samples):
    engine = Engine(model)
    engine.feed(samples)
    return engine


def later(samples, minutes):
    moved = samples.copy()
    moved[:, IN_MINUTES] += minutes
    return moved


def profiles(engine):
    learned = engine.arena[engine.model.regions["summary", "learned"].span].view(np.int16)
    return learned[habits.GLUCOSE_PROFILE :].reshape(2, habits.HOURS).astype(float)


def evidence(engine):
    return engine.arena[engine.model.regions["summary", "clock"].span][time_of_day.EVIDENCE :]


def turns(engine, samples):
    """Feed the samples, and return (row, hours) for each time that the profiles were turned."""
    found = []
    for row in range(0, len(samples), 12):
        before = profiles(engine)
        engine.feed(samples[row : row + 12])
        # An hour of learning changes at most three hours of a profile.
        kept = (before[:, TURNED] == profiles(engine)[:, None]).sum(axis=(0, 2))
        if kept[0] < kept.max() >= 42:
            found.append((row, int(kept.argmax())))
    return found


@pytest.mark.parametrize("parts", [[360], [-480], [330], [20, 20, 1435]], ids=str)
def test_after_a_declared_shift_the_networks_see_what_they_would_have_seen(people, parts):
    before, rest = people[0][:MOVED], people[0][MOVED : MOVED + DAY]
    # Both clocks jump by whole days, and one of them by the shift too.
    still, moved = after(HISTORY, before), after(HISTORY, before)
    for minutes in parts:
        assert settings.configure(moved._buffer("settings", "out"), settings.DAY_SHIFT, 0, minutes)
    inputs = HISTORY.regions["summary", "out"].span
    expected = still.feed(later(rest, 4 * 1440))[1:, inputs]
    assert np.array_equal(moved.feed(later(rest, 2 * 1440 + sum(parts)))[1:, inputs], expected)


def test_what_is_saved_after_a_declared_shift_needs_no_declaration_when_loaded(people):
    engine = after(assemble(), people[0][:MOVED])
    watch, before = Watch(checked_module(engine.model)), profiles(engine)
    watch.resume(engine.snapshot())
    watch.shift_time_of_day(-180)
    watch.step(*people[0][MOVED].tolist())
    watch.save_learned(saved := bytearray(watch.learned_bytes))
    stored = np.frombuffer(saved, "<i2", 2 * habits.HOURS, 8 + 2 * habits.GLUCOSE_PROFILE)
    assert (stored.reshape(2, -1) == np.roll(before, -3, 1)).sum() >= 46


def jumped(engine, rest):
    return engine, later(rest, 360)


def restarted(engine, rest):
    return engine, later(rest, 360 - rest[0, IN_MINUTES])


def restarted_after_hours_off(engine, rest):
    return engine, later(rest[72:], 720 - rest[72, IN_MINUTES])


@pytest.mark.parametrize("move", [jumped, restarted, restarted_after_hours_off])
def test_an_undeclared_jump_is_found_within_two_days(people, move):
    found = [turns(*move(after(HISTORY, samples[:MOVED]), samples[MOVED:])) for samples in people]
    assert sum(len(each) == 1 and 5 <= each[0][1] <= 7 for each in found) >= 8
    assert np.median([each[0][0] for each in found if each]) < 2 * DAY


@pytest.mark.parametrize(
    ("minutes", "step_mgdl", "hours"),
    [
        (360, 25, [6]),
        (360, -25, [6]),
        (360, 26, []),
        (120, 0, []),
        (1440, 0, []),
        (-60, 0, []),
        (-300, 0, list(range(3, 22))),
        (-60, 26, list(range(3, 22))),
    ],
)
def test_the_shifts_that_a_jump_of_the_clock_may_have_made_are_tested(minutes, step_mgdl, hours):
    samples = to_samples(make_trace(np.full(7, 150)))
    samples[3:, IN_MINUTES] += minutes
    samples[3:, IN_GLUCOSE_MGDL] += step_mgdl
    assert np.flatnonzero(evidence(after(HISTORY, samples))).tolist() == hours


def test_hours_with_the_device_off_are_not_taken_for_a_shift(people):
    for samples in people:
        off = samples[MOVED + 72 :].copy()
        off[:2, IN_GLUCOSE_MGDL] = samples[MOVED - 1, IN_GLUCOSE_MGDL]
        engine = after(HISTORY, np.vstack([samples[:MOVED], off[:2]]))
        assert evidence(engine).any()
        assert not turns(engine, off[2:]) and not evidence(engine).any()


def test_a_shift_raises_false_meal_alarms_only_until_it_is_declared_or_found(people):
    model = assemble()
    alarm = model.output_names.index("fused.alarm")

    def meal_alarms(minutes, is_declared):
        """For each day after the shift."""
        days = 0
        for samples in people:
            engine = after(model, samples[:MOVED])
            engine.configure(settings.DAY_SHIFT, 0, minutes * is_declared)
            alarms = engine.feed(later(samples[MOVED:], minutes))[:, alarm]
            days += (alarms & codes.MEAL > 0).reshape(-1, DAY).sum(axis=1)
        return days

    unmoved, declared, unaided = meal_alarms(1440, False), meal_alarms(360, True), meal_alarms(360, False)
    assert declared.sum() <= unmoved.sum() + 1
    assert unaided[:2].sum() > unmoved[:2].sum() and unaided[3:].sum() <= unmoved[3:].sum() + 2


def test_a_day_that_moves_under_a_steady_clock_is_learned_within_a_week_and_never_tested(people):
    likeness = []
    for samples in people:
        longer = np.vstack([samples[: MOVED + 72], samples[MOVED:]])
        longer[:, IN_MINUTES] = longer[0, IN_MINUTES] + 5 * np.arange(len(longer))
        moved, wanted = after(HISTORY, longer), profiles(after(HISTORY, samples))
        assert not moved.arena[HISTORY.regions["summary", "clock"].span][time_of_day.USUAL :].any()
        likeness.append((wanted[1, TURNED] @ profiles(moved)[1]).argmax())
    assert np.median(likeness) == 6


@pytest.mark.parametrize("target", ["unix", "c", pytest.param("pico-emulator", marks=pytest.mark.emulator)])
def test_boards_find_a_shift_as_the_host_does(people, target, request):
    if target == "pico-emulator":
        request.getfixturevalue("pico_firmware")
    samples = np.vstack([people[0][:MOVED], later(people[0][MOVED:], 360)])
    ((hour, _),) = turns(Engine(HISTORY), samples)
    with open_target(target) as board:
        rig = Rig(board, HISTORY)
        rig.begin(samples[: hour - 1])
        assert not rig.feed(samples[hour - 1 : hour + 3]).mismatched.any()
        state = rig.state()
    assert np.array_equal(state, after(HISTORY, samples[: hour + 3]).arena)
    assert not state[HISTORY.regions["summary", "clock"].span][time_of_day.USUAL :].any()
