import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pumpwatch import codes
from pumpwatch.features.columns import OUT_COLUMN, OUT_READY, OUT_STATUS
from pumpwatch.inputs.signals import SIGNAL_MAX
from pumpwatch_cli.main import main
from pumpwatch_codegen.bundle import load_bundle
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.features import (
    columns_stage,
    every_feature,
    features_stage,
    with_one_history,
)
from pumpwatch_codegen.model import Model
from pumpwatch_hil import replay_samples
from pumpwatch_host.engine import Engine, run_stage, to_samples
from pumpwatch_host.models.features import features
from pumpwatch_host.simulation import Cohort, simulate_person
from pumpwatch_host.traces import write_trace
from support.checked import run_checked
from support.samples import extreme_samples, make_trace

DAY = 288
WIGGLE = 120 + np.arange(DAY) % 7
EVERY = every_feature(["pressure"])
GUIDE = (Path(__file__).parents[3] / "docs/features.md").read_text("utf-8")


@pytest.fixture(scope="module")
def person():
    trace = simulate_person(Cohort(days=9, seed=3, dropouts_per_day=0), 0)
    pressure = np.random.default_rng(0).normal(0, 2, len(trace)).cumsum().round(3)
    return replace(trace, signals={"pressure": pressure})


def ticks_in(name):
    number, unit = re.search(r"_(\d+)(min|h)_", name).groups()
    return int(number) * (60 if unit == "h" else 1) // 5


def usual(series, daily, quantile, prior=None):
    """The quantile of the days before each row's, in which a prior counts as half a day."""
    days = series.groupby(series.index // DAY).agg(daily).to_numpy()
    by_day = [np.nan if prior is None else prior]
    for count in range(1, len(days)):
        value = np.sort(days[:count])[int(quantile * (count - 1) + 0.5)]
        by_day.append(value if prior is None else (count * value + prior / 2) / (count + 0.5))
    return pd.Series(np.repeat(by_day, DAY))


def on_board(doses, lag):
    age, leaves = np.arange(400), 1 / lag
    return np.convolve(doses, (1 - leaves) ** age * (1 + age * leaves / (1 - leaves)))[: len(doses)]


def reference(trace):
    """Each feature from its description, in floats, with how far the device's rounding may take it."""
    glucose, signal = (
        pd.Series(trace.glucose_mgdl).round(),
        pd.Series(1000 * trace.signals["pressure"]).round(),
    )
    basal, bolus = (pd.Series(1000 * units).round() for units in (trace.basal_u, trace.bolus_u))
    carbs = pd.Series(trace.carbs_g).round()
    mean, low = usual(glucose, "mean", 0.5, 140), glucose.rolling(37, min_periods=1).min()
    daily = {
        name: usual(doses, "sum", 0.5)
        for name, doses in (("basal_mu", basal), ("bolus_mu", bolus), ("carbs_g", carbs))
    }
    permille = 1000 / (daily["basal_mu"] + daily["bolus_mu"] + 1000)
    by_window = {
        r"rise_\d.*": lambda n: (glucose.diff(n), 0),
        "rise_from_low.*": lambda n: (glucose - glucose.rolling(n + 1).min(), 0),
        "fall_from_high.*": lambda n: (glucose.rolling(n + 1).max() - glucose, 0),
        "roughness.*": lambda n: (glucose.diff().diff().abs().clip(0, 60).rolling(n).sum(), 0),
        "missing.*": lambda n: (5 * glucose.isna().rolling(n).sum(), 0),
        "area.*": lambda n: ((glucose - mean).rolling(n).sum() / 12, 1 + n / 9),
        r"basal_\d.*": lambda n: (basal.rolling(n).sum(), 0),
        r"bolus_\d.*mu": lambda n: (bolus.rolling(n).sum(), 0),
        r"carbs_\d.*": lambda n: (carbs.rolling(n).sum(), 0),
        r"bolus_\d.*permille": lambda n: ((bolus * permille).rolling(n).sum(), 3),
        "extra_basal.*": lambda n: (((basal - daily["basal_mu"] / DAY) * permille).rolling(n).sum(), 2.5),
        "pressure_mean.*": lambda n: (signal.rolling(n).sum() // n, 0),
        "pressure_change.*": lambda n: (signal.diff(n), 0),
    }
    expected = {
        name: formula(ticks_in(name))
        for pattern, formula in by_window.items()
        for name in EVERY
        if re.fullmatch(pattern, name)
    }
    for name, series, prior in (
        ("glucose", glucose, 250),
        ("rise", glucose - low, 130),
        ("plateau", low, 165),
    ):
        expected[f"{name}_over_peak_mgdl"] = series - usual(series, "max", 0.75, prior), 1.2
    for name, unit, amounts, scale in (
        ("insulin", "mu", on_board(basal + bolus, 11), permille),
        ("bolus", "mu", on_board(bolus, 11), permille),
        ("carbs", "g", on_board(carbs, 8), 1000 / (daily["carbs_g"] + 50)),
    ):
        expected[f"{name}_on_board_{unit}"] = amounts, 1.1
        expected[f"{name}_on_board_permille"] = amounts * scale, 10 if name == "carbs" else 1.5
    rows = pd.Series(glucose.index)
    for name, happened in (("bolus", bolus > 0), ("meal", carbs > 0), ("set_change", trace.set_change)):
        expected[f"since_{name}_min"] = (5 * (rows - rows.where(happened).ffill())).fillna(14400), 0
    return expected | {
        "glucose_mgdl": (glucose, 0),
        "pressure_level_milli": (signal, 0),
        "usual_glucose_mgdl": (mean, 1.3),
        "usual_spread_mgdl": (usual((glucose - mean).abs(), "mean", 0.5, 33), 2),
        "usual_peak_mgdl": (usual(glucose, "max", 0.75, 250), 1.2),
        "days_known": (rows // DAY, 0),
        **{f"usual_daily_{name}": (value, 3.3 if name == "carbs_g" else 36) for name, value in daily.items()},
    }


def test_every_feature_is_what_its_description_says(person):
    frame, expected = features(person), reference(person)
    assert list(frame) == [*EVERY, "ready"] and set(expected) == set(EVERY)
    assert set(frame.dtypes.map(str)) == {"int64", "bool"}
    # The usual values take an hour to follow the end of a day, and the windows 6 more to forget the old ones.
    rows = (frame.index > DAY) & (frame.index % DAY > 7 * 12) & (frame.index % DAY < DAY - 1)
    assert frame.ready[rows].all()
    for name, (values, tolerance) in expected.items():
        assert np.abs(frame[name] - values).to_numpy()[rows].max() <= tolerance, name


def test_insulin_on_board_follows_padovas_curve():
    frame = features(make_trace(WIGGLE, bolus_u=10 * (np.arange(DAY) == 100)))
    hourly = frame.bolus_on_board_mu[100 : 100 + 7 * 12 : 12] / 10_000
    assert np.allclose(hourly, [1, 0.686, 0.339, 0.146, 0.056, 0.016, 0], atol=0.02)


def test_nothing_looks_ahead(person):
    glucose = person.glucose_mgdl.copy()
    glucose[[*range(600, 603), *range(900, 930)]] = np.nan
    trace = replace(person, glucose_mgdl=glucose)
    whole = features(trace)
    for stop in (1, 80, 602, 915, 931, 4 * DAY):
        assert features(trace.rows(0, stop)).equals(whole[:stop])
    assert whole.missing_1h_min[[599, 602, 603, 929]].tolist() == [0, 15, 15, 60]


def test_columns_come_in_any_order_and_number(person):
    chosen = ["pressure_change_2h_milli", "bolus_1h_mu", "rise_1h_mgdl", "bolus_1h_mu", "days_known"]
    some, whole = features(person, chosen), features(person)
    assert some.drop(columns="ready").equals(whole[chosen])
    assert (some.ready >= whole.ready).all()


def test_time_that_is_skipped_counts_as_time_that_passed():
    at_100 = np.arange(DAY) == 100
    trace = make_trace(WIGGLE, bolus_u=5 * at_100, carbs_g=60 * at_100)
    names = ["bolus_2h_mu", "bolus_4h_mu", "basal_4h_mu", "carbs_on_board_g", "since_meal_min"]
    names += ["insulin_on_board_mu"]
    model = Model({}, [columns_stage(names)])
    samples = to_samples(trace)
    whole, gappy = (Engine(model).feed(rows) for rows in (samples[:135], samples[np.r_[:102, 130:135]]))
    assert whole[-1, -len(names) :].tolist() == gappy[-1, -len(names) :].tolist()
    assert whole[-1, -len(names) :][[0, 1, 2, 4]].tolist() == [0, 5000, 48 * 80, 34 * 5]


EACH_THIRD = np.where(np.arange(DAY) % 3 == 2, WIGGLE, np.nan)
ALWAYS = np.ones(DAY, bool)
RECORDS = {
    "whole": make_trace(WIGGLE),
    "no insulin": make_trace(WIGGLE, basal_u=0),
    "estimated basal": make_trace(WIGGLE, insulin_unknown=ALWAYS, basal_estimated=ALWAYS),
    "15 minutes": make_trace(EACH_THIRD),
    "15 minutes, no insulin": make_trace(EACH_THIRD, basal_u=0),
    "frozen": make_trace(np.r_[WIGGLE[:-30], [150] * 30]),
    "lost": make_trace(np.r_[WIGGLE[:-1], np.nan]),
    "5 hours": make_trace(WIGGLE[:60]),
}


@pytest.mark.parametrize(
    ("record", "column", "status"),
    [
        ("whole", "basal_1h_mu", codes.JUDGING),
        ("no insulin", "rise_5min_mgdl", codes.JUDGING),
        ("no insulin", "carbs_1h_g", codes.NO_INSULIN),
        ("estimated basal", "insulin_on_board_mu", codes.JUDGING),
        ("estimated basal", "basal_1h_mu", codes.NO_INSULIN),
        ("15 minutes", "bolus_1h_mu", codes.JUDGING),
        ("15 minutes", "roughness_2h_mgdl", codes.GUARD_ONLY),
        ("15 minutes, no insulin", "rise_15min_mgdl", codes.JUDGING),
        ("15 minutes, no insulin", "rise_5min_mgdl", codes.GUARD_ONLY),
        ("frozen", "rise_1h_mgdl", codes.NO_READING),
        ("lost", "rise_1h_mgdl", codes.NO_READING),
        ("5 hours", "rise_4h_mgdl", codes.JUDGING),
        ("5 hours", "rise_6h_mgdl", codes.WARMING_UP),
        ("5 hours", "since_bolus_min", codes.WARMING_UP),
    ],
)
def test_the_status_says_what_the_chosen_columns_lack(record, column, status):
    out = run_stage(columns_stage(["glucose_mgdl", column]), RECORDS[record])
    assert (out[-1, OUT_STATUS], out[-1, OUT_READY]) == (status, status == codes.JUDGING)


def test_between_sparse_readings_the_status_holds_and_nothing_is_scored():
    out = run_stage(columns_stage(["rise_1h_mgdl"]), RECORDS["15 minutes"])[-6:]
    assert out[:, OUT_READY].tolist() == [0, 0, 1] * 2 and (out[:, OUT_STATUS] == codes.JUDGING).all()


def test_a_record_that_mostly_lacks_what_the_columns_need_says_so(caplog):
    assert features(RECORDS["whole"]).ready.any() and not caplog.text
    assert not features(RECORDS["no insulin"]).ready.any()
    assert f"only 0 of {DAY} rows are ready ({DAY} without the insulin log" in caplog.text
    late = np.arange(DAY) >= 100
    assert features(make_trace(WIGGLE, insulin_unknown=late, basal_estimated=late)).ready.any()
    assert "188 without the insulin log" in caplog.text


def test_a_missing_signal_is_held_briefly_and_then_shows_in_the_status():
    pressure = np.full(DAY, 7.0)
    pressure[[*range(100, 104), *range(200, 210)]] = np.nan
    trace = make_trace(WIGGLE, signals={"current": -pressure, "pressure": pressure})
    model = Model({}, [columns_stage(["pressure_level_milli", "pressure_change_30min_milli"])])
    out = Engine(model).feed(to_samples(trace, model.signals))[:, model.regions["columns", "out"].span]
    assert out[20:204, OUT_READY].all() and (out[20:, OUT_COLUMN:] == [7000, 0]).all()
    assert out[204:217, OUT_STATUS].tolist() == [codes.SIGNAL_MISSING] * 6 + [codes.WARMING_UP] * 6 + [
        codes.JUDGING
    ]
    assert not out[204:216, OUT_READY].any()


def test_unknown_and_absent_columns_are_refused(person):
    with pytest.raises(PumpwatchError, match=r"no feature 'rise_60min_mgdl'\. Did you mean rise_"):
        features(person, ["rise_60min_mgdl"])
    with pytest.raises(PumpwatchError, match="no feature is chosen"):
        features(person, [])
    with pytest.raises(PumpwatchError, match="lacks the signal current"):
        features(person, ["current_level_milli"])


def test_models_share_one_history_and_only_fused_pays_for_its_inputs(person):
    stages = {"a": columns_stage(["rise_1h_mgdl", "days_known"]), "b": columns_stage(["carbs_on_board_g"])}
    with_fused = stages | {"c": features_stage(load_bundle().sections["fused"])}
    samples = to_samples(person)
    for apart, history in ((stages, "named"), (with_fused, "summary")):
        shared = with_one_history(apart)
        model = Model({}, shared.values())
        assert [stage for stage, buffer in model.regions if buffer == "learned"] == [history]
        outputs = Engine(model).feed(samples)
        for name, stage in apart.items():
            out = outputs[:, model.regions[model.name_of(shared[name]), "out"].span]
            assert np.array_equal(out[:, : stage.out_words], run_stage(stage, person))


def extreme_with_a_signal(rows):
    samples = extreme_samples(rows, seed=1)
    pressure = np.random.default_rng(1).choice(
        [SIGNAL_MAX, SIGNAL_MAX, -SIGNAL_MAX, codes.NO_SIGNAL], rows // 8 + 1
    )
    return np.c_[samples, np.repeat(pressure, 8)[:rows], np.full((rows, 3), codes.NO_SIGNAL)].astype(np.int32)


def test_nothing_overflows_or_leaves_its_range_on_extreme_inputs():
    model, samples = Model({}, [columns_stage(list(EVERY))]), extreme_with_a_signal(650)
    outputs = run_checked(model, samples)
    assert np.array_equal(outputs, Engine(model).feed(samples))
    for values, each in zip(outputs[1:, -len(EVERY) :].T, EVERY.values(), strict=True):
        assert each.low <= values.min() <= values.max() <= each.high


@pytest.mark.parametrize("target", ["unix", "c", pytest.param("pico-emulator", marks=pytest.mark.emulator)])
def test_every_feature_replays_without_a_mismatch(target, request):
    if target == "pico-emulator":
        request.getfixturevalue("pico_firmware")
    model, samples = Model({}, [columns_stage(list(EVERY))]), extreme_with_a_signal(650)
    replayed = replay_samples(model, samples, target=target, start=640 if target == "pico-emulator" else 0)
    assert replayed.passed and replayed.samples >= 10


def test_the_command_writes_the_same_frame_and_says_what_is_not_ready(person, tmp_path, capsys):
    record, output = tmp_path / "record.csv", tmp_path / "features.csv"
    write_trace(person.rows(0, DAY), record)
    assert main(["features", str(record), "-o", str(output)]) == 0
    written = pd.read_csv(output)
    assert written.drop(columns="time").equals(features(person.rows(0, DAY)))
    assert written.time[1] == person.iso_time(1)
    assert f"{len(EVERY)} features, 288 rows, 216 ready\nnot ready: 72 warming up" in capsys.readouterr().out
    assert main(["features", str(record), "-o", str(output), "--feature", "rise_1h_mgdl"]) == 0
    assert list(pd.read_csv(output)) == ["time", "rise_1h_mgdl", "ready"]


def test_the_guides_commands_print_what_it_shows(tmp_path, monkeypatch, capsys):
    commands, shown = re.findall(r"^```\w+\n(.*?)^```", GUIDE, re.M | re.S)
    monkeypatch.chdir(tmp_path)
    assert [main(line.split()[1:]) for line in commands.splitlines()] == [0, 0]
    assert capsys.readouterr().out.endswith(shown)


def test_the_guides_table_names_every_feature_with_what_it_needs():
    documented = {}
    for names, needs in re.findall(r"^\| (`.*`) \|.*\| *(.*?) *\|$", GUIDE, re.M):
        for head, choices, tail in re.findall(r"`(\w*)(?:\{([\w,]+)\})?(\w*)`", names):
            documented |= {head + choice + tail: needs for choice in choices.split(",")}
    assert documented == {name: each.needs_in_words for name, each in every_feature(["NAME"]).items()}
