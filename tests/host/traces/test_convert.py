import gzip
import json
import os
import subprocess
import sys

import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st

from host.traces.samples import archive, glucose, series
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces import limits, read_trace

TABLE = series("t,level,bolus", ["5.5,2", "0,", "6.5,"])
MAPPING = ["--column", "time=t", "--column", "glucose=level"]


def test_convert_says_what_it_read_assumed_and_dropped(cli, save, tmp_path):
    code, out, err = cli("convert", save(TABLE), "-o", tmp_path / "trace.csv", *MAPPING)
    assert code == 0
    assert "2.00 U" in out
    assert "mmol/L" in out.partition("Assumed:")[2]
    assert "error codes" in out.partition("Dropped:")[2]
    assert "infusion faults" in err
    assert glucose(read_trace(tmp_path / "trace.csv")) == [99, None, 117]


def test_convert_as_json(cli, save, tmp_path):
    summary = json.loads(cli("convert", save(TABLE), "-o", tmp_path / "a.csv", "--json", *MAPPING)[1])
    assert (summary["format"], summary["rows"], summary["readings"], summary["bolus_u"]) == ("table", 3, 2, 2)


@pytest.mark.parametrize("way", ["same", "link", "hard link", "dots", "folder"])
def test_an_input_is_never_overwritten(cli, save, tmp_path, way):
    path = output = save(TABLE, "in/record.csv")
    if "link" in way:
        output = tmp_path / "other.csv"
        (os.link if way == "hard link" else os.symlink)(path, output)
    elif way == "dots":
        output = tmp_path / "nowhere" / ".." / "in" / "record.csv"
    code, _, err = cli("convert", path.parent if way == "folder" else path, "-o", output, *MAPPING)
    assert (code, path.read_text()) == (2, TABLE)
    assert "one of the inputs" in err


def test_a_refusal_leaves_the_old_output(cli, save):
    output = save("kept", "trace.csv")
    assert cli("convert", save(TABLE), "-o", output)[0] == 2
    assert output.read_text() == "kept"


@pytest.mark.parametrize(
    "option", ["--timezone", "--glucose-unit", "--basal-unit", "--date-order", "--encoding", "--column"]
)
def test_a_bad_option_is_named(cli, save, tmp_path, option):
    code, _, err = cli("convert", save(TABLE), "-o", tmp_path / "a.csv", option, "odd=one")
    assert code == 2
    assert option in err


UNUSABLE = {
    "is empty": lambda: b"",
    "not text": lambda: bytes(range(256)),
    "PDF": lambda: b"%PDF-1.7",
    "cut off at line 1": lambda: '[{"sgv": 100, "da',
    "nests deeper": lambda: "[" * 65 + "]" * 65,
    "nests deeper than the limit of 64": lambda: '{"a":' * 100_000,
    "ten years": lambda: "time,sg\n2010-01-01T00:00,100\n2025-01-01T00:00,100\n",
    "more rows": lambda: "time,sg" + "\n" * (limits.MAX_ROWS + 1),
    "more columns": lambda: "time,sg" + ",x" * limits.MAX_COLUMNS,
    "endless cell": lambda: "time,sg\n" + "1" * 200_000,
    "unpacks past": lambda: archive({"xl/worksheets/sheet1.xml": bytes(20 * 2**20)}),
    "unpacks past the limit": lambda: gzip.compress(bytes(24 * 2**20)),
    "XML entities": lambda: archive({"xl/sharedStrings.xml": '<!DOCTYPE a [<!ENTITY b "c">]>'}),
    "damaged or cut-off workbook": lambda: archive({"xl/workbook.xml": "<a/>"})[:-9],
    "zip archive holds no record.*--column time": lambda: archive({"export.csv": TABLE}),
    "OpenDocument": lambda: archive({"mimetype": "spreadsheet", "content.xml": "<a/>"}),
    "unpacks past the limit of 200": lambda: archive({"export.csv": bytes(20 * 2**20)}),
    "uses XML entities": lambda: '<!DOCTYPE HealthData [<!ENTITY a "b">]><HealthData>&a;</HealthData>',
    "entities, which no export": lambda: '<!DOCTYPE a [<!ENTITY a SYSTEM "b.txt">]><patient/>'.encode(
        "utf-16"
    ),
    "XML is damaged or cut off at line 2": lambda: "<HealthData>\n<Record type=",
    "XML nests deeper": lambda: "<patient>" + "<a>" * 65,
    "web page": lambda: "<!DOCTYPE html>\n<html><body>Log in</body></html>",
}


@pytest.mark.parametrize("cause", UNUSABLE)
def test_an_unusable_file_is_refused_with_its_cause(read, cause):
    with pytest.raises(PumpwatchError, match=rf"record\.csv: .*{cause}"):
        read(UNUSABLE[cause]())


def test_a_huge_file_is_refused_by_its_size(save):
    path = save(TABLE)
    os.truncate(path, limits.MAX_BYTES + 1)
    with pytest.raises(PumpwatchError, match="512 MiB"):
        read_trace(path)


def test_a_missing_file_and_an_empty_folder(tmp_path):
    with pytest.raises(PumpwatchError, match="No such file"):
        read_trace(tmp_path / "gone.csv")
    with pytest.raises(PumpwatchError, match="holds no CSV"):
        read_trace(tmp_path)


def test_brackets_in_text_are_not_nesting(read):
    assert glucose(read([{"sgv": 100, "date": 1.7e12, "device": "[" * 100}])) == [100]


def test_a_refusal_quotes_no_name(read):
    with pytest.raises(PumpwatchError, match="line 2") as refusal:
        read(series("time,sg,carbs", ["100,FIRSTNAME"]))
    assert "FIRSTNAME" not in str(refusal.value)


@for_all(st.lists(st.tuples(st.integers(0, 170), st.text('09,;:"-.\n eZ+', max_size=4)), max_size=4))
def test_damage_gives_a_trace_or_a_refusal(tmp_path_factory, edits):
    text = series("time,sg,basal rate,bolus", ["100,1.2,2"] * 5)
    for place, characters in edits:
        text = text[:place] + characters + text[place + 2 :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text)
    try:
        trace = read_trace(path)
    except PumpwatchError as refusal:
        assert str(path) in str(refusal)
    else:
        assert (trace.basal_u >= 0).all()
        assert len(trace.time) == len(trace.glucose_mgdl) == len(trace.bolus_u) > 0


def test_importing_loads_no_heavy_library():
    code = "import sys, pumpwatch_host.traces; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert {"pandas", "polars", "numba", "openpyxl", "charset_normalizer"}.isdisjoint(loaded.split())
