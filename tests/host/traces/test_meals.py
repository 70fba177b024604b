"""The one rule for carbs. Each entry is its minute, grams, bolus, log and food."""

import pytest

from host.traces.samples import at, given, lines, series

CGM = series("time,cgm", [100] * 13)


@pytest.mark.parametrize(
    ("entries", "meals"),
    [
        pytest.param([(2, 60, 0, "pump", ""), (6, 60, 5, "pump", "")], {2: 60}, id="entered again"),
        pytest.param(
            [(1, 60, 0, "pump", ""), (3, 60, 0, "pump", ""), (14, 60, 5, "pump", "")],
            {3: 60},
            id="three tries",
        ),
        pytest.param([(2, 30, 3, "pump", ""), (8, 30, 3.1, "pump", "")], {1: 30, 2: 30}, id="second helping"),
        pytest.param(
            [(2, 15, 0, "pump", ""), (8, 15, 0, "pump", "")], {1: 15, 2: 15}, id="two treatments of a low"
        ),
        pytest.param(
            [(2, 15, 0, "pump", ""), (8, 60, 5, "pump", "")], {1: 15, 2: 60}, id="a snack and a meal"
        ),
        pytest.param(
            [(1, 60, 0, "pump", ""), (6, 0, 6, "pump", ""), (14, 60, 5, "pump", "")],
            {1: 60, 3: 60},
            id="a slow bolus",
        ),
        pytest.param([(2, 60, 0.1, "pump", ""), (9, 60, 5, "pump", "")], {2: 60}, id="a loop's own bolus"),
        pytest.param([(2, 60, 0, "pump", ""), (40, 60, 5, "pump", "")], {1: 60, 8: 60}, id="much later"),
        pytest.param([(2, 20, 0, "app", "toast"), (2, 20, 0, "app", "pear")], {1: 40}, id="equal foods"),
        pytest.param([(2, 20, 0, "app", "a"), (3, 20, 4, "app", "b")], {1: 40}, id="one with the bolus"),
        pytest.param([(2, 20, 0, "app", "toast"), (2, 20, 0, "app", "toast")], {1: 20}, id="uploaded twice"),
        pytest.param(
            [(2, 20, 0, "app", "a"), (2, 20, 0, "app", "b"), (2, 40, 0, "app", "c"), (2, 0, 8, "pump", "")],
            {1: 80},
            id="a food that equals two others",
        ),
        pytest.param(
            [(2, 20, 0, "app", "a"), (2, 20, 0, "app", "b"), (2, 40, 4, "pump", "")],
            {1: 40},
            id="equal foods and their sum",
        ),
        pytest.param(
            [(2, 38, 0, "app", "a"), (3, 14, 0, "app", "b"), (7, 52, 5, "app", "")],
            {2: 52},
            id="the sum in the same log",
        ),
        pytest.param(
            [(2, 50, 5, "pump", ""), (20, 38, 0, "app", "a"), (22, 14, 0, "app", "b")],
            {1: 50},
            id="rounded, and ahead of the meal",
        ),
        pytest.param(
            [(2, 38, 0, "app", "a"), (2, 14, 0, "app", "b"), (4, 38, 4, "pump", "")],
            {1: 52},
            id="only one food in the pump",
        ),
    ],
)
def test_a_meal_counts_once_and_two_meals_twice(joined, entries, meals):
    rows = [(at(minute), *cells) for minute, *cells in entries]
    for ordered in (rows, rows[::-1]):
        result = joined({"cgm.csv": CGM, "log.csv": lines("time,carbs,bolus,device,food", *ordered)})
        assert given(result.trace.carbs_g) == meals
        was_dropped = any("carb entries" in what for what in result.dropped)
        assert was_dropped == (sum(meals.values()) < sum(entry[1] for entry in entries))


def test_nightscout(joined):
    def entry(minute, carbs, **fields):
        return {"eventType": "Meal Bolus", "created_at": f"{at(minute)}Z", "carbs": carbs, **fields}

    treatments = [
        entry(1, 20, foodType="toast"),
        entry(1, 20, foodType="pear"),
        entry(21, 20, foodType="rice"),
        entry(22, 20, foodType="beans", insulin=4),
        entry(41, 60),
        entry(43, 60, insulin=5, notes="lentils"),
    ]
    readings = [{"sgv": 100, "dateString": f"{at(5 * n)}Z"} for n in range(13)]
    trace = joined({"entries.json": readings, "treatments.json": treatments}).trace
    assert (given(trace.carbs_g), given(trace.bolus_u)) == ({1: 40, 5: 40, 9: 60}, {5: 4, 9: 5})


def test_tidepool(read):
    def record(minute, kind, **fields):
        return {"type": kind, "time": f"{at(minute)}Z", "deviceId": "pump", **fields}

    records = [record(5 * n, "cbg", value=100, units="mg/dL") for n in range(13)]
    records += [record(1, "food", name=name, nutrition={"carbohydrate": {"net": 20}}) for name in "ab"]
    records += [
        record(minute, "wizard", carbInput=grams, bolus={"normal": units})
        for minute, grams, units in ((4, 40, 4), (21, 303, 0), (22, 30, 3), (46, 60, 0), (48, 60, 5))
    ]
    assert given(read(records).carbs_g) == {1: 40, 5: 30, 10: 60}


@pytest.mark.parametrize(("minute", "carbs_g"), [(1, 40), (3, 40), (4, 443)])
@pytest.mark.parametrize(
    ("headings", "row"),
    [
        (
            "Timestamp,Carbs Input (g),Insulin Delivered (U),Initial Delivery (U),Extended Delivery (U),"
            "Serial Number",
            "{},{},{},,,S",
        ),
        ("CompletionDateTime,CarbSize,InsulinDelivered", "{},{},{}"),
    ],
    ids=["glooko", "tandem"],
)
def test_a_slip_in_the_calculator_gives_way_to_its_correction(joined, headings, row, minute, carbs_g):
    log = lines(headings, row.format(at(1), 403, 0), row.format(at(minute), 40, 8))
    assert joined({"cgm.csv": CGM, "bolus.csv": log}).trace.carbs_g.sum() == carbs_g
