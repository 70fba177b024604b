from dataclasses import replace

import numpy as np
import pytest

from pumpwatch import SnapshotRefused, Watch, codes
from pumpwatch.alarms import guard
from pumpwatch.detectors import fused_networks, fused_thresholds
from pumpwatch.features import habits
from pumpwatch.features.days import DAY_BIAS, DAYS, count_days, day_quantile
from pumpwatch.inputs import sample
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.model import assemble, assemble_sections
from pumpwatch_host.detectors.fused.thresholds import with_thresholds, with_typical
from pumpwatch_host.engine import Engine, to_samples
from pumpwatch_host.simulation import Cohort, FaultPlan, simulate, simulate_person
from support.checked import checked_module
from support.samples import make_trace

DAY = 288
QUIET = -2000


@pytest.fixture(scope="module")
def section():
    """Thresholds of 0 that follow the median day in full, by up to 512 down and 768 up."""
    shipped = load_bundle().sections["fused"]
    adaptation = {"gain_percent": 100, "quantile_percent": 50, "most_down": 512, "most_up": 768}
    arrays = {name: np.full(6, value) for name, value in adaptation.items()} | {
        "set_age_odds": np.array([70, -30, 90])
    }
    flat = with_typical(replace(shipped, arrays={**shipped.arrays, **arrays}), np.zeros(6, int))
    return with_thresholds(flat, dict.fromkeys(("infusion", "meal"), 0))


def margins(section, scores, holds=0, unusual=0, set_change=False):
    """The margins stage's output, given each tick's score for `infusion`."""
    model = assemble_sections({"fused": section})
    outputs = Engine(model).feed(
        to_samples(make_trace(120 + np.arange(len(scores)) % 2, set_change=set_change))
    )
    given = {name: outputs[:, model.regions[name, "out"].span].copy() for name in model.stages}
    del given["fused_thresholds"]
    given["fused_monotone"][:, fused_networks.OUT_INFUSION] = scores
    given["fused_monotone"][:, fused_networks.OUT_UNUSUAL] = unusual
    given["guard"][:, guard.OUT_HOLDS] = holds
    return Engine(model).run_after(given)["fused_thresholds"]


def days_peaking_at(*peaks, rows=1):
    scores = np.full((len(peaks) + 1, DAY), QUIET)
    scores[:-1, 100 : 100 + rows] = np.array(peaks)[:, None]
    return scores.ravel()[:-200]


def shift(section, scores, **given):
    return margins(section, scores, **given)[-1, fused_thresholds.OUT_SHIFT]


@pytest.mark.parametrize("percent", [0, 50, 75, 100])
def test_a_quantile_of_the_days_is_numpys_nearest_one(percent):
    rng = np.random.default_rng(0)
    for count in (1, 5, 13, DAYS):
        values, days = rng.integers(-9, 9, count) * 3000, np.zeros(2 * DAYS, np.uint16)
        days[DAYS : DAYS + count] = values + DAY_BIAS
        assert day_quantile(days, 1, percent) == np.percentile(values, percent, method="nearest")
    assert day_quantile(days, 0, percent) == 0


@pytest.mark.parametrize(("peak", "expected"), [(400, 320), (-400, -320), (9000, 768), (-1900, -512)])
def test_a_threshold_follows_the_daily_peaks_within_its_limits(section, peak, expected):
    out = margins(section, days_peaking_at(*[peak] * 8))
    assert out[-1, fused_thresholds.OUT_SHIFT] == expected
    assert (out[0, fused_thresholds.OUT_MARGIN], out[-1, fused_thresholds.OUT_MARGIN]) == (
        QUIET,
        QUIET - expected,
    )


def test_it_forgets_days_that_are_over_three_weeks_old(section):
    assert shift(section, days_peaking_at(*[700] * 25, *[-230] * 21)) == -210


def test_a_day_with_a_real_failure_is_not_learned(section):
    brief, lasting = days_peaking_at(600, rows=35), days_peaking_at(600, rows=36)
    once = np.arange(len(brief)) == 50
    assert shift(section, brief) == 200
    assert (
        shift(section, lasting)
        == shift(section, brief, holds=once)
        == shift(section, brief, unusual=once)
        == 0
    )


def test_a_sets_age_moves_the_score_only_where_it_is_known(section):
    rows = np.arange(12 * DAY)
    out = margins(section, np.full(len(rows), QUIET), set_change=rows == DAY)
    odds = out[:, fused_thresholds.OUT_MARGIN] + out[:, fused_thresholds.OUT_SHIFT] - QUIET
    changes = np.flatnonzero(np.diff(odds)) + 1
    assert dict(zip(changes / DAY, odds[changes], strict=True)) == {1: 70, 1.5: -30, 4: 90, 11: 0}


def test_days_of_half_delivery_do_not_become_the_persons_normal():
    model = assemble()
    half = FaultPlan("infusion", "partial", at_hours=14 * 24, duration_min=5 * 24 * 60)
    mean_word = model.regions["summary", "statistics"].start + habits.MEAN

    def days_learned(engine):
        return count_days(
            engine.arena[model.regions["fused_thresholds", "learned"].span], fused_networks.OUT_INFUSION
        )

    last_day_active = []
    for trace in simulate(Cohort(people=8, days=19, seed=41, therapy="mixed", faults=(half,))):
        before, samples = Engine(model), to_samples(trace)
        before.feed(samples[: 14 * DAY])
        after = before.copy()
        active = after.feed(samples[14 * DAY :])[:, model.output_names.index(f"{model.episodes}.active")]
        assert np.nanmean(trace.glucose_mgdl[15 * DAY :]) > np.nanmean(trace.glucose_mgdl[: 14 * DAY]) + 30
        assert (after.arena[mean_word] - before.arena[mean_word]) >> habits.HABIT_BITS <= 5
        # At most the day that was under way.
        assert days_learned(after) - days_learned(before) <= 1
        last_day_active.append((active[-DAY:] & codes.INFUSION).any())
    assert sum(last_day_active) >= 7


def test_a_lasting_change_of_life_is_learned_after_a_week():
    model, rows = assemble(), np.arange(28 * DAY)
    outputs = Engine(model).feed(to_samples(make_trace(np.where(rows < 5 * DAY, 110, 170) + rows % 3)))
    paused = np.flatnonzero(outputs[:, model.output_names.index("summary.unusual")])
    assert len(paused) == 7 * DAY and 5 * DAY < paused[0] < 6 * DAY


@pytest.fixture(scope="module")
def lived():
    """The engine after nine days, and the time then."""
    engine, samples = Engine(assemble()), to_samples(simulate_person(Cohort(days=9, seed=3), 0))
    engine.feed(samples)
    return engine, int(samples[-1, sample.IN_MINUTES])


def learned_words(watch):
    return watch._arena[watch._words - watch._model.LEARNED : watch._words]


def test_what_was_learned_survives_days_switched_off(lived):
    engine, minutes = lived
    watch = Watch(checked_module(engine.model))
    with pytest.raises(SnapshotRefused, match="stale"):
        watch.restore(engine.snapshot(), minutes + 9000)
    watch.resume(engine.snapshot())
    statuses = [(watch.step(minutes + 9000 + 5 * row, 120 + row, 80), watch.status()) for row in range(4)]
    assert [status for _, status in statuses] == [codes.BAD_TIME, *[codes.WARMING_UP] * 2, codes.JUDGING]
    days = habits.GLUCOSE_PROFILE // 2
    assert any(learned_words(watch)[:days])
    assert list(learned_words(watch)[:days]) == engine.arena[-engine.model.learned_words :][:days].tolist()


def test_what_was_learned_carries_to_another_model(lived, section):
    engine, _ = lived
    old = Watch(checked_module(engine.model))
    old.resume(engine.snapshot())
    buffer = bytearray(old.learned_bytes)
    assert old.save_learned(buffer) < 1000

    new = Watch(checked_module(assemble(load_bundle().with_section("fused", section), ["fused", "lisa"])))
    for refused, why in (
        (engine.snapshot(), "foreign"),
        (buffer[:-1], "torn"),
        (buffer[:99] + b"?" + buffer[100:], "torn"),
    ):
        with pytest.raises(SnapshotRefused, match=why):
            new.load_learned(refused)
    assert not any(new._arena[: new._words])
    new.load_learned(buffer)
    assert learned_words(new) == learned_words(old) and not any(new._arena[: new._words - new._model.LEARNED])
    for row in range(habits.HABITS):
        new.step(5 * row, 120, 80)
    assert (
        new._arena[
            assemble(None, ["fused", "lisa"]).regions["summary", "statistics"].start + habits.DAYS_KNOWN
        ]
        >= 7
    )
