"""Which files form a record, and that none is passed over in silence."""

import pytest

from host.traces.samples import archive, at, given, glucose, lines, said, series
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces import limits, read_trace, read_traces

SENSOR = series("time,glucose", [100] * 4)


def doses(units):
    return lines("time,bolus", (at(5), units))


def test_each_subfolder_s_doses_go_with_its_readings(save, tmp_path, caplog):
    files = {"a/cgm.csv": SENSOR, "a/pump/log.csv": doses(1), "b/cgm.csv": SENSOR, "b/log.csv": doses(2)}
    for name, text in (files | {"c/log.csv": doses(3)}).items():
        save(text, f"people/{name}")
    (tmp_path / "people/a/loop").symlink_to(tmp_path / "people")
    assert [trace.bolus_u.sum() for trace in read_traces([tmp_path / "people"])] == [1, 2]
    assert "whose they are: 'c/log.csv'" in caplog.text


def test_readings_and_doses_in_folders_side_by_side(save):
    path = save(archive({"sensor/cgm.csv": SENSOR, "pump/log.csv": doses(2)}), "export.zip")
    assert [given(trace.bolus_u) for trace in (read_trace(path), *read_traces([path]))] == [{1: 2}] * 2


def test_every_file_that_was_not_read_is_named(joined):
    others = {"pump/report.pdf": "%PDF", "pump/odd.csv": "a,b\n1,2\n", "old.xls": "?", "empty.json": ""}
    result = joined({"cgm.csv": SENSOR, "LICENSE": "Free", **others})
    assert [name for name in others if name not in said(result)] == []
    assert "the file LICENSE" in result.dropped


def test_a_damaged_member_is_named(save):
    packed = bytearray(archive({"cgm.csv": SENSOR}))
    packed[50] ^= 0xFF
    with pytest.raises(PumpwatchError, match=r"export\.zip.cgm\.csv: it is damaged"):
        read_trace(save(bytes(packed), "export.zip"))
    with pytest.raises(PumpwatchError, match="cut-off zip"):
        read_trace(save(bytes(packed[:-9]), "export.zip"))


def test_a_member_s_name_cannot_lead_out_of_its_archive(save, tmp_path):
    path = save(archive({"../../cgm.csv": SENSOR}), "in/export.zip")
    assert glucose(read_trace(path)) == [100] * 4
    assert sorted(tmp_path.rglob("*")) == [path.parent, path]


def test_the_limit_on_files_counts_subfolders_and_archives(save, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILES", 4)
    save(archive({f"{n}.csv": SENSOR for n in range(3)}), "many/a/b.zip")
    with pytest.raises(PumpwatchError, match="more than 4 files"):
        read_trace(tmp_path / "many")
