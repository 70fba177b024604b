"""The generated manifest, run as MicroPython's build runs it, beside a stand-in for its `mpy-tool.py`."""

import sys
from types import SimpleNamespace

import pytest

from pumpwatch_codegen.build_folder import write_build

ARMV6, ARMV6M, ARMV7EMSP = 3, 4, 7
STOCK_ALIGNMENTS = {ARMV6: 4, ARMV6M: 2, ARMV7EMSP: 2}
TOOL = """\
import sys
architecture = open(sys.argv[-1], 'rb').read()[2] >> 2
if architecture not in {alignments}:
    sys.exit('incompatible .mpy sub-version')
print('__attribute__ ((aligned (%d)))' % {alignments}[architecture])
"""


@pytest.fixture
def freeze(tmp_path, monkeypatch):
    """Returns the build, and the content of each file that its manifest freezes."""

    def run(board, platform=None, alignments=STOCK_ALIGNMENTS):
        build, calls = write_build(tmp_path / "build", None, "lisa", board), []
        (tmp_path / "mpy-tool.py").write_text(TOOL.format(alignments=alignments))
        if platform:
            (tmp_path / "CMakeCache.txt").write_text(
                f"PICO_BOARD:STRING=x\nPICO_PLATFORM:STRING={platform}\n"
            )
        monkeypatch.setitem(
            sys.modules, "manifestfile", SimpleNamespace(__file__=tmp_path / "manifestfile.py")
        )
        monkeypatch.setattr(sys, "argv", ["makemanifest.py", "-b", str(tmp_path)])
        monkeypatch.chdir(tmp_path / "build")
        exec((tmp_path / "build/manifest.py").read_text(), {"freeze_mpy": lambda *given: calls.append(given)})
        ((folder, paths),) = calls
        return build, {path: (tmp_path / "build" / folder / path).read_bytes() for path in paths}

    return run


@pytest.mark.parametrize("platform", ["rp2040", None])
def test_frozen_rp2040_code_is_aligned_to_four_bytes_and_otherwise_the_same(freeze, platform):
    build, frozen = freeze("rp2040", platform)
    assert frozen.keys() == build.files.keys()
    for path, mpy in build.files.items():
        assert frozen[path][2] == {0: 0, ARMV6M << 2 | 3: ARMV6 << 2 | 3}[mpy[2]]
        assert frozen[path][:2] + frozen[path][3:] == mpy[:2] + mpy[3:]
    assert frozen != build.files


@pytest.mark.parametrize(
    ("board", "platform", "alignments"),
    [("rp2350", "rp2350-arm-s", STOCK_ALIGNMENTS), ("rp2040", "rp2040", {ARMV6: 4, ARMV6M: 4})],
)
def test_code_that_will_be_aligned_anyway_is_frozen_as_it_is(freeze, board, platform, alignments):
    build, frozen = freeze(board, platform, alignments)
    assert frozen == build.files


@pytest.mark.parametrize(
    ("board", "platform", "alignments", "message"),
    [
        ("rp2040", "rp2040", {ARMV6: 2, ARMV6M: 2}, "does not align native code to 4 bytes"),
        ("rp2040", "rp2040", {}, "incompatible .mpy sub-version.*1.23 or later"),
        ("rp2350", "rp2040", STOCK_ALIGNMENTS, "is for rp2350, and the firmware is for rp2040"),
        ("rp2350", "rp2350-riscv", STOCK_ALIGNMENTS, "the firmware is for rp2350-riscv"),
        ("unix", "rp2040", STOCK_ALIGNMENTS, "is for unix"),
    ],
)
def test_firmware_that_would_crash_is_refused(freeze, board, platform, alignments, message):
    with pytest.raises(RuntimeError, match=f"cannot freeze pumpwatch: .*{message}"):
        freeze(board, platform, alignments)


def test_a_build_for_another_board_removes_the_aligned_copies(tmp_path):
    write_build(tmp_path, None, "lisa")
    assert list(tmp_path.glob("frozen/**/*.mpy"))
    write_build(tmp_path, None, "lisa", "rp2350")
    assert not list(tmp_path.glob("frozen/**/*.mpy"))
