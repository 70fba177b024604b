import struct
from types import SimpleNamespace
from urllib.error import URLError

import pytest
from rp2040py.utils import firmware_retrieve
from serial.tools import list_ports

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_hil import BoardError, open_target
from pumpwatch_hil.targets import firmware
from pumpwatch_hil.targets.port import find_port


def uf2(blocks=1, family=firmware.RP2040_FAMILY):
    return (firmware.UF2_MAGIC + struct.pack("<6I", 0, 0, 0, 0, blocks, family)).ljust(512, b"\0")


def test_programs_see_the_files_and_a_fresh_interpreter(target):
    target.put_files({"pack/age.py": "answer = 42", "data.bin": bytes(range(256))})
    program = "from pack.age import answer\nkept = 1\nprint(answer, sum(open('data.bin', 'rb').read()))"
    assert target.execute(program) == f"42 {sum(range(256))}\n"
    with pytest.raises(BoardError, match=r"(?s)line 2.*NameError"):
        target.execute("pass\nprint(kept)")


def test_a_program_that_hangs_is_given_up_and_the_target_serves_on(unix):
    with pytest.raises(BoardError, match="silent for"):
        unix.execute("import time\ntime.sleep(1000)", timeout_s=0.2)
    assert unix.execute("print(1)") == "1\n"


@pytest.mark.parametrize("path", ["../main.py", "/main.py", ""])
def test_files_stay_in_the_scratch_folder(unix, path):
    with pytest.raises(PumpwatchError, match="outside"):
        unix.put_files({path: b""})


def test_the_one_pico_is_found_among_other_ports(monkeypatch):
    ports = [
        SimpleNamespace(device="modem", vid=0x1234, pid=5),
        SimpleNamespace(device="uart", vid=None, pid=None),
    ]
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    with pytest.raises(PumpwatchError, match=r"no Pico .* ports: modem\)"):
        find_port()
    ports.append(SimpleNamespace(device="first", vid=0x2E8A, pid=5))
    assert find_port() == "first"
    ports.append(SimpleNamespace(device="second", vid=0x2E8A, pid=5))
    with pytest.raises(PumpwatchError, match="several Picos are attached: first, second"):
        find_port()


@pytest.fixture
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("PUMPWATCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv(firmware.FIRMWARE_VARIABLE, raising=False)
    monkeypatch.setattr(firmware_retrieve, "retrieve", lambda *_: pytest.fail("this would download"))
    return tmp_path / "cache" / "firmware"


def test_the_official_image_is_fetched_once(monkeypatch, tmp_path, empty_cache):
    (tmp_path / "fetched.uf2").write_bytes(uf2())
    asked = []
    monkeypatch.setattr(
        firmware_retrieve, "retrieve", lambda _, *what: asked.append(what) or tmp_path / "fetched.uf2"
    )
    assert firmware.find_firmware() == firmware.find_firmware() == empty_cache / firmware.STOCK_NAME
    assert asked == [("1.25.0", "pico")]
    assert firmware_retrieve.MICROPYTHON.boards["pico"].fw["1.25.0"].endswith(firmware.STOCK_NAME)


@pytest.mark.parametrize("raises", [False, True])
def test_a_failed_download_says_where_to_put_an_image(monkeypatch, empty_cache, raises):
    def fail(*_):
        if raises:
            raise URLError("offline")

    monkeypatch.setattr(firmware_retrieve, "retrieve", fail)
    with pytest.raises(PumpwatchError) as refusal:
        open_target("pico-emulator")
    assert str(empty_cache) in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read"),
        (b"text", "not a UF2"),
        (uf2(family=1), "not for the RP2040"),
        (uf2(2), "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_image_in_the_environment_is_checked(monkeypatch, tmp_path, empty_cache, content, message):
    if content:
        (tmp_path / "given.uf2").write_bytes(content)
    monkeypatch.setenv(firmware.FIRMWARE_VARIABLE, str(tmp_path / "given.uf2"))
    with pytest.raises(PumpwatchError, match=message):
        firmware.find_firmware()


@pytest.mark.parametrize("size", [10, 352 * 4096])
def test_a_file_that_is_no_flash_image_is_left_alone(tmp_path, size):
    (tmp_path / "given.uf2").write_bytes(uf2())
    (tmp_path / "notes").write_bytes(b"n" * size)
    with pytest.raises(PumpwatchError, match="not the flash image"):
        open_target("pico-emulator", firmware=tmp_path / "given.uf2", flash_image=tmp_path / "notes")
    assert (tmp_path / "notes").read_bytes() == b"n" * size
