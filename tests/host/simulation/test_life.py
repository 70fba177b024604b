from dataclasses import replace

import numpy as np
import pytest

from pumpwatch_host.simulation import Cohort, FaultPlan, simulate, simulate_person
from pumpwatch_host.simulation.life import sensors
from pumpwatch_host.simulation.physiology.sensitivity import draw_sensitivity
from pumpwatch_host.simulation.script import draw_person
from pumpwatch_host.simulation.summary import summarise
from pumpwatch_host.traces.trace import ROWS_PER_DAY, true_runs

MAIN_MEALS_ONLY = Cohort(days=90, snacks_per_day=0, rescue_carbs=False)


def meals_of(trace):
    rows = np.flatnonzero(trace.truth["eaten_g"])
    return trace.minute_of_day[rows] / 60, trace.truth["eaten_g"][rows], rows


@pytest.mark.parametrize(
    ("plan", "sittings"),
    [
        ("idi", [(6.5, 8, 9, 97), (11.5, 13, 31, 124), (18, 20.5, 28, 140)]),
        ("thesis", [(7, 9, 35, 55), (13, 15, 65, 85), (20, 22, 75, 95)]),
    ],
)
def test_three_meals_a_day_fill_the_papers_hours_and_sizes(plan, sittings):
    hours, grams, _ = meals_of(simulate_person(replace(MAIN_MEALS_ONLY, meals=plan), 0))
    assert len(hours) == 270
    for place, (opens, closes, least_g, most_g) in enumerate(sittings):
        assert opens <= hours[place::3].min() < opens + 0.3 and closes - 0.3 < hours[place::3].max() <= closes
        assert least_g <= grams[place::3].min() < least_g + 8 and most_g - 8 < grams[place::3].max() <= most_g


def test_zhengs_meals_have_the_published_count_median_and_spread():
    _, grams, _ = meals_of(simulate_person(replace(MAIN_MEALS_ONLY, meals="zheng", days=600), 0))
    lower, median, upper = np.percentile(grams, [25, 50, 75])
    assert len(grams) / 600 == pytest.approx(3.4, abs=0.07)
    assert (median, upper - lower) == pytest.approx((40, 35), abs=3)


def test_the_thesis_day_has_exact_boluses():
    cohort = replace(
        MAIN_MEALS_ONLY, meals="thesis", therapy="open", corrections=False, sensitivity_variation=0
    )
    trace, ratio = simulate_person(cohort, 0), draw_person(cohort, 0).therapy.carb_ratio_g_u
    assert trace.bolus_u == pytest.approx(trace.truth["eaten_g"] / ratio, abs=0.0251)


def test_carb_counts_err_by_a_fifth_and_run_low_for_large_meals():
    trace = simulate_person(MAIN_MEALS_ONLY, 0)
    _, grams, rows = meals_of(trace)
    error = trace.carbs_g[rows] / grams - 1
    assert error.std() == pytest.approx(0.2, abs=0.04)
    assert error[grams > 90].mean() < 0 < error[grams < 40].mean()


def test_snacks_and_rescue_carbs_are_logged_unless_a_share_is_given():
    cohort = Cohort(days=90, snacks_per_day=2, rescue_carbs=False)
    assert len(meals_of(simulate_person(cohort, 0))[0]) / 90 == pytest.approx(5, abs=0.3)
    for share in (1, 0.5, 0):
        trace = simulate_person(replace(cohort, logged_share=share, rescue_carbs=True), 0)
        logged, eaten = np.count_nonzero(trace.carbs_g), np.count_nonzero(trace.truth["eaten_g"])
        assert (logged - 270) / (eaten - 270) == pytest.approx(share, abs=0.1 if share == 0.5 else 0)


def test_rescue_carbs_shorten_lows_and_corrections_shorten_deep_highs():
    def true_glucose(**settings):
        traces = simulate(Cohort(people=8, days=10, therapy="open", **settings))
        return np.concatenate([trace.truth["true_glucose_mgdl"] for trace in traces])

    assert np.mean(true_glucose() < 70) < 0.7 * np.mean(true_glucose(rescue_carbs=False) < 70)
    half_lost = [FaultPlan("infusion", "partial", at_hours=1, duration_min=14_400)]
    corrected, uncorrected = (true_glucose(faults=half_lost, corrections=flag) for flag in (True, False))
    assert np.mean(corrected > 250) < 0.85 * np.mean(uncorrected > 250)


def test_a_bolus_without_carbs_answers_a_high_reading_and_does_not_stack():
    trace = simulate_person(Cohort(days=90, therapy="open"), 0)
    corrections = np.flatnonzero((trace.bolus_u > 0) & (trace.carbs_g == 0))
    assert len(corrections) > 10 and trace.glucose_mgdl[corrections - 1].min() > 180
    assert not any(trace.bolus_u[max(row - 23, 0) : row].any() for row in corrections)


def test_with_everything_switched_off_glucose_stays_flat():
    cohort = Cohort(days=11, meals="none", sensor="ideal", sensitivity_variation=0, dropouts_per_day=0)
    trace = simulate_person(replace(cohort, set_wear_days=0), 0)
    assert np.ptp(trace.glucose_mgdl) <= 2
    assert not (trace.bolus_u.any() or trace.carbs_g.any() or trace.set_change.any())
    assert np.ptp(simulate_person(replace(cohort, sensitivity_variation=1), 0).glucose_mgdl) > 30


def test_digestion_varies_from_meal_to_meal_unless_switched_off():
    cohort = replace(MAIN_MEALS_ONLY, days=30, meals="thesis", sensitivity_variation=0, corrections=False)

    def spread_of_rise_per_gram(variation):
        trace = simulate_person(replace(cohort, absorption_variation=variation), 0)
        _, grams, rows = meals_of(trace)
        glucose = trace.truth["true_glucose_mgdl"]
        return np.std(((glucose[rows + 8] - glucose[rows]) / grams)[::3])

    assert spread_of_rise_per_gram(1) > 4 * spread_of_rise_per_gram(0)


def test_sensitivity_is_mostly_lowest_at_breakfast_and_differs_by_a_fifth_between_days():
    people = [draw_sensitivity(20, 1, np.random.default_rng(seed)) for seed in range(300)]
    breakfast_over_dinner = np.array(
        [person.above_rest[8 * 12] / person.above_rest[20 * 12] for person in people]
    )
    assert set(breakfast_over_dinner.round(2)) == {0.4, 1, 2.5}
    assert np.mean(breakfast_over_dinner < 0.5) == pytest.approx(0.5, abs=0.08)
    assert np.log([person.overall[96::ROWS_PER_DAY] for person in people]).std() == pytest.approx(
        0.2, abs=0.02
    )


def test_only_the_closed_loop_moves_the_basal_and_it_follows_the_previous_reading():
    opened, closed = simulate(Cohort(people=2, days=30, therapy="mixed", dropouts_per_day=4))
    assert np.ptp(opened.basal_u) == 0
    before, basal_u, scheduled_u = closed.glucose_mgdl[:-1], closed.basal_u[1:], closed.basal_u[0]
    after_two_dry_hours = np.convolve(closed.basal_u > 0, np.ones(24))[: len(before)] == 0
    assert set(basal_u[(before < 70) & ~after_two_dry_hours]) == {0}
    assert set(basal_u[(before < 70) & after_two_dry_hours]) == {0.001}
    assert set(basal_u[np.isnan(before)]) == {scheduled_u}
    assert basal_u[before > 220].mean() > 1.3 * scheduled_u
    assert basal_u.max() <= 5 * scheduled_u


def test_under_mixed_therapy_each_patient_meets_both():
    cohort = Cohort("padova", days=1, therapy="mixed")
    assert [draw_person(cohort, index).therapy.is_closed_loop for index in (0, 1, 10, 11)] == [0, 1, 1, 0]


@pytest.mark.parametrize("wear_days", [2, 3, 7])
def test_sets_are_changed_on_time_while_awake(wear_days):
    trace = simulate_person(Cohort(days=30, set_wear_days=wear_days), 0)
    rows = np.flatnonzero(trace.set_change)
    assert list(rows // ROWS_PER_DAY) == list(range(0, 30, wear_days))
    assert all(7 * 60 <= minute < 22 * 60 for minute in trace.minute_of_day[rows[1:]])


def test_the_g6_errs_by_about_a_tenth_with_correlated_noise():
    gain, offset_mgdl = sensors.draw_error("g6", 100 * sensors.SESSION_ROWS, np.random.default_rng(0))
    assert 0.06 < np.abs((gain * 150 + offset_mgdl) / 150 - 1).mean() < 0.11
    noise = offset_mgdl.reshape(100, -1)
    assert noise.mean() == pytest.approx(6.38, abs=1.5)
    assert np.median([np.corrcoef(row[1:], row[:-1])[0, 1] for row in noise]) == pytest.approx(0.9, abs=0.03)


def test_nine_dropouts_in_ten_are_under_20_minutes_and_new_sensors_warm_up():
    missing = sensors.draw_dropouts(2, 1000 * ROWS_PER_DAY, np.random.default_rng(0))
    lengths = np.diff(np.flatnonzero(np.diff(missing, prepend=False, append=False)))[::2]
    assert missing[10 * ROWS_PER_DAY :][:24].all()
    assert len(lengths) - 99 == pytest.approx(2000, rel=0.08)
    assert np.sum(lengths < 4) / (len(lengths) - 99) == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("physiology", ["hovorka", "padova"])
def test_time_in_range_is_near_table_i(physiology):
    summary = summarise(simulate(Cohort(physiology, people=60, days=10)))
    assert summary["in_range_percent"]["mean"] == pytest.approx(76.1, abs=6)
    assert summary["above_range_percent"]["mean"] == pytest.approx(18.3, abs=6)


@pytest.mark.parametrize("physiology", ["hovorka", "padova"])
def test_the_wildest_settings_still_give_a_valid_record(physiology):
    patients = ("child", "adolescent") if physiology == "padova" else ()
    cohort = Cohort(
        physiology,
        30,
        4,
        therapy="mixed",
        patients=patients,
        snacks_per_day=10,
        carb_error=1,
        sensitivity_variation=2,
        absorption_variation=2,
        rescue_carbs=False,
        dropouts_per_day=24,
    )
    for trace in simulate(cohort):
        assert np.nanmin(trace.glucose_mgdl) >= 40 and np.nanmax(trace.glucose_mgdl) <= 400
        for column in (trace.basal_u, trace.bolus_u, trace.carbs_g, *trace.truth.values()):
            assert np.isfinite(column).all() and column.min() >= 0


def test_a_closed_loop_never_withholds_its_basal_for_more_than_two_hours():
    traces = simulate(Cohort(people=4, days=14, seed=5))
    assert max(np.diff(true_runs(trace.basal_u == 0)).max() for trace in traces) == 24
