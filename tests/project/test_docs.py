"""Runs each page's `sh` blocks in an empty folder, and checks what the pages show and name."""

import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support.guides import not_printed, steps

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# It has tests of its own, which also look at the files that it makes.
FOLLOWED_ELSEWHERE = {"training.md"}


def commands(page):
    return "".join(script for script, _ in steps(page.read_text("utf-8")))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.emulator] * ("pico-emulator" in commands(page)))
        for page in PAGES
        if commands(page) and page.name not in FOLLOWED_ELSEWHERE
    ],
)
def test_the_commands_print_what_the_page_shows(page, tmp_path, request):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    if "pico-emulator" in commands(page):
        environment["PUMPWATCH_PICO_UF2"] = str(request.getfixturevalue("pico_firmware"))
    (tmp_path / ".venv").symlink_to(sys.prefix)
    # A real `make test` would run this test again, and install.
    script = f'make() {{ command make --dry-run --directory "$CHECKOUT" "$@"; }}\n{commands(page)}'
    done = subprocess.run(
        ["bash", "-e", "-c", script],
        cwd=tmp_path,
        env=environment | {"CHECKOUT": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    shown = "".join(lines for _, lines in steps(page.read_text("utf-8")))
    assert not_printed(shown, done.stdout + done.stderr) == [], done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_each_hazards_tests_exist():
    named = set(re.findall(r"`(test_\w+)`", (ROOT / "docs/hazards.md").read_text("utf-8")))
    defined = {
        name
        for path in ROOT.glob("tests/**/*.py")
        for name in re.findall(r"def (\w+)", path.read_text("utf-8"))
    }
    assert len(named) > 10 and named - defined == set()


def test_each_public_name_exists():
    rows = re.findall(
        r"^\| `(pumpwatch_[\w.]+)` \| (.*) \|$", (ROOT / "docs/api.md").read_text("utf-8"), re.M
    )
    assert len(rows) > 10
    for module, names in rows:
        found, listed = importlib.import_module(module), re.findall(r"`(\w+)`", names)
        assert [name for name in listed if not hasattr(found, name)] == []
        assert sorted(getattr(found, "__all__", listed)) == sorted(listed)
