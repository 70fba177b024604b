"""Known faults and signals that were typed into a vendor's file."""

import pytest

from host.traces.samples import at, lines, series

ROWS = [(at(5 * n), "infusion" * (2 <= n < 6), n) for n in range(8)]


def text(headings, row, *others):
    return lines(
        f"{headings},Fault,signal_pressure",
        *(row.format(*cells) + f",{cells[1]},{cells[2]}" for cells in ROWS),
        *others,
    )


@pytest.mark.parametrize(
    ("source", "content"),
    [
        (
            "clarity",
            text(
                "Timestamp,Event Type,Event Subtype,Glucose Value (mg/dL)",
                "{},EGV,,100",
                ",FirstName,,,,",
                f"{at(17)},Exercise,,,,",
            ),
        ),
        ("libreview", text("Device Timestamp,Record Type,Historic Glucose mg/dL", "{},0,100")),
        ("carelink", text("Date,Time,Sensor Glucose (mg/dL),ISIG Value", "{:%Y/%m/%d,%H:%M:%S},100,20")),
        (
            "nightscout",
            [
                {"dateString": f"{time}Z", "sgv": 100, "fault": fault, "signal_pressure": n}
                for time, fault, n in ROWS
            ],
        ),
    ],
    ids=["clarity", "libreview", "carelink", "nightscout"],
)
def test_they_are_read_beside_the_vendors_own_columns(read, source, content):
    trace = read(content)
    assert (trace.source, trace.signals["pressure"].tolist()) == (source, list(range(8)))
    assert [(fault.name, fault.start, fault.stop) for fault in trace.faults] == [("infusion", 2, 6)]


@pytest.mark.parametrize("heading", ["known_fault", "Fault label", "fault type"])
def test_other_names_for_the_fault_column(read, heading):
    (fault,) = read(series(f"time,glucose_mgdl,{heading}", ["100,", "100,meal", "100,"])).faults
    assert (fault.name, fault.start, fault.stop) == ("meal", 1, 2)
