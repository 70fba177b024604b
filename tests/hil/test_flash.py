import json
import re
import shlex
import shutil
import subprocess
import sys
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest

from pumpwatch_codegen.build_folder import write_build
from pumpwatch_codegen.errors import CheckFailed, PumpwatchError
from pumpwatch_codegen.micropython import build
from pumpwatch_codegen.micropython.build import AGENT_MODULE, compile_model
from pumpwatch_codegen.model import assemble
from pumpwatch_hil import BoardError, Rig, flash, flashing, open_target
from pumpwatch_hil.flash_image import mounted

USERS_FILES = {"config.json": b"{}", "lib/driver.py": b"pin = 4", "lib/pumpwatch/notes.txt": b"mine"}
FEEDS_WATCHDOG = b"""\
import machine, time
watchdog = machine.WDT(timeout=8000)
while True:
    watchdog.feed()
    time.sleep(1)
"""
FIRMWARE = """\
from pumpwatch import Watch, model
Watch(model).step(0, 100)
print(repr(model.CHECKSUM))
"""


class Cut(BaseException):
    pass


def files_under(root):
    return {
        str(path.relative_to(root)): path.read_bytes() for path in Path(root).rglob("*") if path.is_file()
    }


def files_in(image):
    with mounted(bytearray(image)) as filesystem:
        paths = [
            f"{folder}/{name}".lstrip("/") for folder, _, names in filesystem.walk("/") for name in names
        ]
        contents = {}
        for path in paths:
            with filesystem.open(path, "rb") as file:
                contents[path] = file.read()
        return contents


@pytest.fixture
def used(unix):
    for path, content in USERS_FILES.items():
        Path(unix.root, path).parent.mkdir(parents=True, exist_ok=True)
        Path(unix.root, path).write_bytes(content)
    return unix


def test_each_install_replaces_the_last_and_leaves_the_users_files(used, lisa, other_bundle, tmp_path):
    write_build(tmp_path, other_bundle, "lisa", "unix")
    shutil.copytree(
        tmp_path / "pumpwatch", Path(used.root, "lib/pumpwatch"), dirs_exist_ok=True
    )  # as mip does
    for bundle in (None, other_bundle, other_bundle):
        flashed = flash(bundle, "lisa", port=used)
        assert used._evaluate(FIRMWARE).hex() == flashed.checksum == assemble(bundle, "lisa").checksum.hex()
        files = files_under(used.root)
        assert {path: files.pop(path) for path in USERS_FILES} == USERS_FILES
        assert sum(map(len, files.values())) == flashed.flash_bytes
    with pytest.raises(PumpwatchError, match=f"runs the model {flashed.checksum}, not {lisa.checksum.hex()}"):
        Rig(used, lisa, installed=True)


def test_an_install_cut_off_at_any_step_leaves_a_working_model(used, lisa, other_bundle, monkeypatch):
    flash(None, "lisa", port=used)
    new = assemble(other_bundle, "lisa").checksum
    found = []
    # Each attempt starts from the wreck of the one before.
    for cut_at in count():
        steps = count()

        def cuttable(action, steps=steps, cut_at=cut_at):
            def act(*arguments):
                if next(steps) == cut_at:
                    used._stop()
                    raise Cut
                return action(*arguments)

            return act

        with monkeypatch.context() as patch:
            patch.setattr(used, "_send", cuttable(used._send))
            patch.setattr(used, "_launch", cuttable(used._launch))
            try:
                flash(other_bundle, "lisa", port=used)
                break
            except Cut:
                pass
        found.append(used._evaluate(FIRMWARE))
    assert found[:30] == [lisa.checksum] * 30
    assert set(found) == {lisa.checksum, new} and found[-1] == new
    assert USERS_FILES.items() <= files_under(used.root).items()


def test_a_build_that_fails_its_self_test_is_not_switched_to(unix, lisa, other_bundle, monkeypatch):
    flash(None, "lisa", port=unix)
    stages_source = build.stages_source
    monkeypatch.setattr(
        build, "stages_source", lambda *what: stages_source(*what).replace("11 - 2", "12 - 2")
    )
    with pytest.raises(CheckFailed, match=r"(?s)self-test on unix differs at row \d+: lisa\..*unchanged"):
        flash(other_bundle, "lisa", port=unix)
    assert unix._evaluate(FIRMWARE) == lisa.checksum


def test_a_file_that_arrives_damaged_is_not_switched_to(unix):
    send = unix._send
    unix._send = lambda line: send(line[:40] + line[40:48].swapcase() + line[48:])
    with pytest.raises(CheckFailed, match="differs from what was sent"):
        flash(None, "lisa", port=unix)
    with pytest.raises(PumpwatchError, match="no build installed"):
        Rig(unix, assemble(None, "lisa"), installed=True)


@pytest.mark.parametrize(
    ("question", "answer", "message"),
    [
        ("_mpy", 6 | 2 << 8 | 4 << 10, r"loads \.mpy 6\.2"),
        ("_mpy", 6 | 3 << 8 | 11 << 10, "rv32imc"),
        ("statvfs", (4096, 5), "20 KiB of flash free"),
    ],
)
def test_an_unfit_board_is_refused_before_anything_is_written(used, question, answer, message):
    evaluate = used._evaluate
    used._evaluate = lambda source: answer if question in source else evaluate(source)
    with pytest.raises(PumpwatchError, match=message):
        flash(None, "lisa", port=used)
    assert files_under(used.root) == USERS_FILES


def test_a_file_that_would_hide_the_install_is_named(unix):
    Path(unix.root, "pumpwatch.py").touch()
    with pytest.raises(PumpwatchError, match=r"/pumpwatch\.py on unix would be imported"):
        flash(None, "lisa", port=unix)


def test_flash_fails_if_the_boards_program_does_not_restart(unix, lisa):
    unix.restart_error = BoardError("main.py failed")
    with pytest.raises(BoardError, match="is installed on unix, but the board's program did not restart"):
        flash(None, "lisa", port=unix)
    assert unix._evaluate(FIRMWARE) == lisa.checksum


@pytest.fixture
def pico_in_use(make_chip, lisa, slow_port):
    """A Pico with an install, the user's files, and a main.py that has armed the watchdog."""
    slot = flashing.SLOTS[0]
    files = flashing._slot_files(compile_model(lisa, "rp2040", [AGENT_MODULE]), "", slot)
    files["lib/pumpwatch/__init__.mpy"] = files.pop(flashing.NEXT_ENTRY)
    files["main.py"] = FEEDS_WATCHDOG
    return make_chip(files | USERS_FILES)


@pytest.mark.emulator
def test_a_power_cut_after_any_write_to_a_picos_flash_leaves_a_whole_model(
    pico_in_use, plugged_in, other_bundle, monkeypatch
):
    # The self-test is slow to emulate, writes nothing, and runs in the last test of this file.
    monkeypatch.setattr(flashing, "_StagedRig", lambda *_: SimpleNamespace(ram_bytes=0))
    monkeypatch.setattr(flashing, "self_test", lambda rig: 0)
    chip = pico_in_use
    before = files_in(chip.filesystem)
    flash_chip = next(part for part in chip.mcu.peripherals.values() if hasattr(part, "_apply_command"))
    apply_command, states = flash_chip._apply_command, []

    def what_would_run():
        files = files_in(chip.filesystem)
        entry = files["lib/pumpwatch/__init__.mpy"]
        (slot,) = (slot for slot in flashing.SLOTS if slot.encode() in entry)
        others = (flashing.NEXT_ENTRY, *(other for other in flashing.SLOTS if other != slot))
        return {path: content for path, content in files.items() if not path.startswith(others)}

    def apply_and_look():
        is_write = flash_chip._write_enabled and len(flash_chip._tx_buffer) >= 4
        apply_command()
        if is_write:
            states.append(what_would_run())

    flash_chip._apply_command = apply_and_look
    with plugged_in(chip) as port, open_target(port) as target:
        flashed = flash(other_bundle, "lisa", port=target)
        assert target._evaluate(FIRMWARE).hex() == flashed.checksum
    after = files_in(chip.filesystem)
    assert after != before and USERS_FILES.items() <= after.items()
    switch = states.index(after)
    assert switch > flashed.flash_bytes // 256
    assert all(state == before for state in states[:switch])
    assert all(state == after for state in states[switch:])


@pytest.mark.emulator
def test_the_rig_on_a_port_runs_its_own_files_and_leaves_the_board_as_it_was(
    pico_in_use, plugged_in, wait_until
):
    chip = pico_in_use
    before = files_in(chip.filesystem)
    with plugged_in(chip) as port:
        wait_until(lambda: chip.mcu.watchdog.timer.enable)
        with open_target(port) as target:
            target.put_files({"pumpwatch/__init__.py": "print('not the install')"})
            assert target.execute("import pumpwatch") == "not the install\n"
            assert not chip.mcu.watchdog.timer.enable
        wait_until(lambda: chip.mcu.watchdog.timer.enable)
    assert files_in(chip.filesystem) == before


@pytest.mark.emulator
def test_the_documented_mip_command_installs_past_a_running_watchdog(
    pico_in_use, plugged_in, wait_until, other_bundle, tmp_path
):
    chip, watchdog = pico_in_use, pico_in_use.mcu.watchdog.timer
    built = write_build(tmp_path / "build", other_bundle, "lisa")
    package_file = tmp_path / "build/package.json"
    package = json.loads(package_file.read_text())
    assert sorted(package["urls"]) == [[path, path] for path in sorted(built.files)]
    # Copying every file takes the emulator half a minute.
    (first, _), *_, (last, _) = package["urls"]
    assert last == "pumpwatch/__init__.mpy"
    package_file.write_text(json.dumps(package | {"urls": [[first, first], [last, last]]}))
    guide = (Path(__file__).parents[2] / "docs/firmware.md").read_text("utf-8")
    (arguments,) = re.findall(r"^mpremote (.*mip install.*)$", guide, re.M)
    # mpremote gives up after 10 s, which an emulator on a busy machine can exceed.
    patient_mpremote = (
        "from mpremote import main, transport_serial as t; read = t.SerialTransport.read_until; "
        "t.SerialTransport.read_until = lambda self, n, end, *_, **k: "
        "read(self, n, end, 300, k.get('data_consumer')); raise SystemExit(main.main())"
    )
    armed_at_writes = []
    chip.mcu.qspi[1].add_listener(lambda *_: armed_at_writes.append(watchdog.enable))
    with plugged_in(chip) as port:
        wait_until(lambda: watchdog.enable)
        armed_at_writes.clear()
        command = [sys.executable, "-c", patient_mpremote, "connect", port, *shlex.split(arguments)]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=600)
        wait_until(lambda: watchdog.enable)
    assert armed_at_writes and not any(armed_at_writes)
    installed = {f"lib/{path}": built.files[path] for path in (first, last)}
    assert (installed | USERS_FILES).items() <= files_in(chip.filesystem).items()


@pytest.mark.emulator
def test_scenarios_run_on_what_was_flashed_to_the_emulator(cli, pico_firmware, tmp_path, stop_scenario):
    common = [
        "--detector",
        "lisa",
        "--firmware",
        pico_firmware,
        "--flash-image",
        tmp_path / "pico.img",
        "--json",
    ]
    code, out, err = cli("flash", "--port", "pico-emulator", *common)
    assert code == 0, err
    assert json.loads(out)["board"] == "rp2040"
    image = (tmp_path / "pico.img").read_bytes()
    code, out, err = cli("scenarios", stop_scenario, "--target", "pico-emulator", "--installed", *common)
    assert code == 0, out + err
    assert {alarm["fault"] for alarm in json.loads(out)["alarms"]} == {"infusion"}
    assert (tmp_path / "pico.img").read_bytes() == image
