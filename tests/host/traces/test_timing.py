from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st

from host.traces.samples import START, at, contents, given, glucose, lines, marked, series
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces import read_trace

ROWS = [(at(5 * n), 100 + n, 0.1, 2 * (n == 3)) for n in range(12)]
HEADINGS = "time,sg,basal (U),bolus"


@pytest.mark.parametrize(
    "rows",
    [
        ROWS[::-1],
        ROWS[:2] + ROWS[6:] + ROWS[2:6],
        ROWS + ROWS[2:5],
        ROWS + [(at(0, 20, moment), *cells) for moment, *cells in ROWS],
    ],
    ids=["newest first", "backfill", "repeated rows", "seconds apart"],
)
def test_order_and_repeats_change_nothing(read, rows):
    assert contents(read(lines(HEADINGS, *rows))) == contents(read(lines(HEADINGS, *ROWS)))


def test_equal_boluses_minutes_apart_both_count(read):
    assert given(read(lines(HEADINGS, *ROWS, (at(13), "", "", 2))).bolus_u) == {3: 4}


@for_all(st.lists(st.integers(-40, 40), min_size=12, max_size=12))
def test_jitter_makes_no_holes(tmp_path_factory, jitter_s):
    path = tmp_path_factory.getbasetemp() / "jitter.csv"
    rows = [(at(0, late_s, moment), *cells) for late_s, (moment, *cells) in zip(jitter_s, ROWS, strict=True)]
    path.write_text(lines(HEADINGS, *rows))
    trace = read_trace(path)
    assert glucose(trace) == list(range(100, 112))
    assert trace.basal_u.tolist() == [0.1] * 12


@for_all(st.lists(st.sampled_from([1, 45, 60, 240, 299, 300, 301, 420, 3000]), min_size=5, max_size=60))
def test_no_row_shows_the_future_or_the_stale(tmp_path_factory, gaps_s):
    times_s = np.cumsum([300] * 30 + gaps_s).tolist()
    path = tmp_path_factory.getbasetemp() / "uneven.csv"
    path.write_text(lines("time,sg", *((at(0, time_s), 100 + n) for n, time_s in enumerate(times_s))))
    trace = read_trace(path)
    rows_s = (trace.time - np.datetime64(START)) // np.timedelta64(1, "s")
    shown = [(row_s, int(mgdl) - 100) for row_s, mgdl in zip(rows_s, glucose(trace), strict=True) if mgdl]
    assert set(np.diff(rows_s)) == {300}
    assert all(0 <= row_s - times_s[n] <= 360 for row_s, n in shown)
    assert (np.diff([n for _, n in shown]) > 0).all()


def test_a_new_sensor_that_jitters_across_the_grid_loses_nothing(read):
    times = [at(5 * n) for n in range(40)] + [at(5 * n, (-2, 2)[n % 2]) for n in range(50, 60)]
    values = glucose(read(lines("time,sg", *((moment, 100 + n) for n, moment in enumerate(times)))))
    assert [value for value in values if value] == list(range(100, 150))


def test_a_second_sensor_only_fills_the_gaps_of_the_first(read):
    first = [(at(5 * n), 100, "a") for n in range(12) if n != 8]
    second = [(at(5 * n, (-50, 50)[n % 2]), 140, "b") for n in range(2, 12)]
    values = glucose(read(lines("time,sg,device", *first, *second)))
    assert values == [100] * 8 + [140] + [100] * 3


def test_a_gap_stays_a_gap(read):
    trace = read(lines(HEADINGS, *ROWS[:3], *ROWS[6:]))
    assert glucose(trace)[2:7] == [102, None, None, None, 106]


def test_a_bolus_before_the_first_reading_is_kept(read):
    trace = read(lines(HEADINGS, (at(-12), "", "", 3), *ROWS))
    assert (glucose(trace)[:3], trace.bolus_u[0]) == ([None, None, 100], 3)


def test_a_reading_from_an_unset_clock_is_left_out(read, caplog):
    trace = read(series("time,sg", [100] * 60) + "2000-01-01T00:00:00,90\n")
    assert len(trace) == 60
    assert "over a year" in caplog.text


AUTUMN, SPRING = datetime(2024, 10, 26, 23, tzinfo=UTC), datetime(2025, 3, 29, 23, tzinfo=UTC)


def across(start, *, offsets=False):
    moments = [at(5 * n, 0, start).astimezone(ZoneInfo("Europe/Rome")) for n in range(48)]
    return [
        (moment if offsets else moment.replace(tzinfo=None), 100 + n, 1.2, 0)
        for n, moment in enumerate(moments)
    ]


@pytest.mark.parametrize("start", [AUTUMN, SPRING], ids=["autumn", "spring"])
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("offsets", [False, True], ids=["zone given", "offsets written"])
def test_clock_changes(read, start, order, offsets):
    text = lines("time,sg,basal rate,bolus", *across(start, offsets=offsets)[::order])
    trace = read(text, timezone=None if offsets else "europe/rome")
    assert glucose(trace) == list(range(100, 148))
    assert set(np.diff(trace.minutes)) == {5}
    assert trace.basal_u.tolist() == [0.1] * 48
    assert [trace.iso_time(row) for row in range(48)] == [
        row[0].isoformat() for row in across(start, offsets=True)
    ]


def test_an_hour_lived_twice_without_a_zone_is_left_out(read, caplog):
    trace = read(lines("time,sg,basal rate,bolus", *across(AUTUMN)))
    assert glucose(trace) == [*range(100, 112), *[None] * 12, *range(136, 148)]
    assert "--timezone" in caplog.text


def test_times_with_and_without_offsets_need_a_zone(read):
    text = "time,sg\n2025-01-20T07:00:00Z,100\n2025-01-20T08:05:00,101\n"
    with pytest.raises(PumpwatchError, match=r"line 3.*--timezone"):
        read(text)
    assert glucose(read(text, timezone="+01:00")) == [100, 101]


@pytest.mark.parametrize("later_s", [0, 4, 150, 240])
@pytest.mark.parametrize("apart", [-35, 35])
def test_of_two_sensors_under_one_name_the_older_is_kept_until_it_ends(read, later_s, apart):
    old = [(at(5 * n, n % 3), 100 + 3 * n) for n in range(24) if n != 15]
    new = [(at(5 * n, later_s - n % 4), 100 + 3 * n + apart) for n in range(6, 36)]
    trace = read(lines("time,sg", *old, *new))
    values = np.array([value for value in glucose(trace) if value])
    assert values[:23].tolist() == [mgdl for _, mgdl in old]
    assert (np.abs(np.diff(values)) > 20).sum() == len(marked(trace.new_sensor)) == 1


def test_a_clock_that_missed_the_spring_change_is_pointed_out(read):
    text = series("time,sg", range(100, 148), start=datetime(2025, 3, 30))
    with pytest.raises(PumpwatchError, match=r"skipped in spring.*fixed offset"):
        read(text, timezone="Europe/Rome")
    assert glucose(read(text, timezone="+01:00")) == list(range(100, 148))


@pytest.mark.parametrize(
    "start",
    [
        datetime(2025, 1, 27, 19),
        datetime(2024, 10, 27, 15),
        datetime(2024, 10, 22, 1),
        datetime(2024, 10, 27, 1),
    ],
)
@pytest.mark.parametrize("second_goes_on", [False, True])
def test_an_hour_of_two_sensors_is_no_clock_change(read, start, second_goes_on):
    old = [(at(5 * n, 0, start), 280 + n) for n in range(24 if second_goes_on else 36)]
    new = [(at(5 * n, 0, start), 320 + n) for n in range(12, 36 if second_goes_on else 24)]
    trace = read(lines("time,sg", *sorted(old + new)))
    assert glucose(trace) == [280 + n + 40 * (second_goes_on and n >= 24) for n in range(36)]


def test_a_clock_that_is_put_back_on_another_day(read, caplog):
    rows = [(at(5 * (n - 12 * (n >= 24))), 100 + 3 * n) for n in range(48)]
    assert glucose(read(lines("time,sg", *rows))) == [*range(100, 136, 3), *[None] * 12, *range(208, 244, 3)]
    assert "occurs twice" in caplog.text
