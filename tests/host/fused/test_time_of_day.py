from dataclasses import replace

import numpy as np
import pytest

from pumpwatch import Watch, codes
from pumpwatch.features import habits, time_of_day
from pumpwatch.inputs import settings
from pumpwatch.inputs.sample import IN_MINUTES
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.features import features_stage
from pumpwatch_codegen.model import Model, assemble
from pumpwatch_hil import Rig, open_target
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate
from pumpwatch_host.traces import read_traces
from support.checked import checked_module

DAY = 288
MOVED = 14 * DAY
PEOPLE = Cohort(people=10, days=19, seed=11)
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


def travelled(engine, rest):
    """The night is 6 hours longer, and the clock runs on."""
    longer = np.vstack([rest[:72], rest])
    longer[:, IN_MINUTES] = rest[0, IN_MINUTES] + 5 * np.arange(len(longer))
    return engine, longer


def loaded(engine, rest):
    fresh, learned = Engine(engine.model), engine.model.regions["summary", "learned"].span
    fresh.arena[learned] = engine.arena[learned]
    return restarted(fresh, rest)


@pytest.mark.parametrize("move", [jumped, restarted, travelled, loaded])
def test_an_undeclared_shift_is_found_within_days(people, move):
    found = [turns(*move(after(HISTORY, samples[:MOVED]), samples[MOVED:])) for samples in people]
    assert sum(len(each) == 1 for each in found) >= 9
    assert all(5 <= hours <= 7 for each in found for _, hours in each)
    assert np.median([each[0][0] for each in found if each]) < 2.5 * DAY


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


def test_nothing_is_turned_for_simulated_people_who_stay_at_home_even_when_sets_fail(people):
    stops = FaultPlan("infusion", every_days=4), FaultPlan("meal", every_days=3)
    failing = map(to_samples, simulate(replace(PEOPLE, people=4, seed=12, therapy="mixed", faults=stops)))
    assert not any(turns(Engine(HISTORY), samples) for samples in (*people, *failing))


def test_nothing_is_turned_in_real_records(shared_data):
    for trace in read_traces(sorted((shared_data / "real").glob("*.csv"))):
        assert not turns(Engine(HISTORY), to_samples(trace)), trace.name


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
