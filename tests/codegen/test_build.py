import json
import os
import subprocess
import sys
from dataclasses import replace

import pytest

from pumpwatch_codegen import build_folder, output_folder
from pumpwatch_codegen.build_folder import write_build
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.micropython.boards import BOARDS, KIB, board_for_abi
from pumpwatch_codegen.micropython.build import compile_model
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import Rig
from pumpwatch_hil.self_test import known_samples


def files_under(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_command_reports_sizes_and_each_detectors_share(cli, tmp_path):
    code, out, err = cli("build", "-o", tmp_path, "--detector", "all", "--json")
    assert code == 0, err
    figures, model = json.loads(out), assemble(None, "all")
    assert figures["flash_bytes"] == sum(path.stat().st_size for path in tmp_path.glob("pumpwatch/*.mpy"))
    assert tuple(figures["detectors"]) == model.detectors
    tables = sum(table.nbytes for table in model.tables.values())
    for size in ("ram_bytes", "flash_bytes"):
        shared_out = sum(share[size] for share in figures["detectors"].values())
        assert shared_out > tables
        assert 5 * KIB < figures[size] - shared_out < 44 * KIB
    assert model.checksum.hex() in (tmp_path / "layout.txt").read_text()
    assert "def advance" in (tmp_path / "source/pumpwatch/stages.py").read_text()


def test_another_process_builds_the_same_bytes(tmp_path):
    write_build(tmp_path / "here")
    command = [sys.executable, "-m", "pumpwatch_cli", "build", "-o", tmp_path / "there"]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert files_under(tmp_path / "here") == files_under(tmp_path / "there")


@pytest.mark.parametrize("board", BOARDS)
def test_each_board_gets_native_code_for_its_own_abi(board):
    _, version, flags = compile_model(assemble(None, "lisa"), board).files["pumpwatch/stages.mpy"][:3]
    assert board_for_abi(version | flags << 8).name == board


def test_a_model_too_large_for_the_board_is_refused_with_what_to_shrink():
    with pytest.raises(PumpwatchError, match="shrink lisa"):
        compile_model(assemble(None, "lisa"), replace(BOARDS["rp2040"], ram_limit_bytes=10 * KIB))


def test_a_build_replaces_an_earlier_one_and_keeps_the_users_files(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        contents = build_folder._contents
        extra = {"pumpwatch/retired.mpy": b"old", "pumpwatch/edited.mpy": b"old"}
        patch.setattr(build_folder, "_contents", lambda build: contents(build) | extra)
        write_build(tmp_path / "used", None, "lisa", "unix")
    users = {"main.py": b"mine", "pumpwatch/extra.mpy": b"mine", "pumpwatch/edited.mpy": b"mine"}
    for path, content in users.items():
        (tmp_path / "used" / path).write_bytes(content)
    write_build(tmp_path / "used", None, "lisa")
    write_build(tmp_path / "fresh", None, "lisa")
    assert files_under(tmp_path / "used") == files_under(tmp_path / "fresh") | users


@pytest.mark.parametrize("path", ["package.json", "manifest.py", "pumpwatch/watch.py"])
def test_a_users_file_in_the_way_stops_the_build(cli, tmp_path, path):
    (tmp_path / path).parent.mkdir(exist_ok=True)
    (tmp_path / path).write_text("mine")
    code, _, err = cli("build", "-o", tmp_path, "--detector", "lisa")
    assert code == 2 and path in err
    assert files_under(tmp_path) == {path: b"mine"}


def test_a_build_that_was_cut_off_can_be_built_over(tmp_path, monkeypatch):
    write_build(tmp_path, None, "lisa", "unix")
    write = output_folder.write_atomically

    def write_until_layout(path, content):
        if path.name == "layout.txt":
            raise KeyboardInterrupt
        write(path, content)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(output_folder, "write_atomically", write_until_layout)
        write_build(tmp_path, None, "lisa", "rp2350")
    built = write_build(tmp_path, None, "lisa")
    assert built.files.items() <= files_under(tmp_path).items()


@pytest.mark.parametrize(
    ("target", "detectors"),
    # All nine are slow to load on the Pico, so test_shipped_bundle.py does that once.
    [("unix", None), ("unix", "all"), pytest.param("pico", None, marks=pytest.mark.emulator)],
    indirect=["target"],
)
def test_predicted_ram_is_within_a_tenth_of_what_the_target_measures(target, detectors):
    model = assemble(None, detectors)
    rig = Rig(target, model)
    assert compile_model(model, target.board).ram_bytes == pytest.approx(rig.ram_bytes, rel=0.1)
    # The agent must also find room to work beside the largest build.
    samples = known_samples()
    rig.begin(samples[:-2])
    assert not rig.feed(samples[-2:]).mismatched.any()
