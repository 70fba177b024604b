"""A C build inside someone else's: mixed objects, two builds in one program, versions and manifests."""

import json
import subprocess
from itertools import product

import pytest

from pumpwatch_codegen.c.build import build_files, write_c_build
from pumpwatch_codegen.c.compilers import ARM_GCC, Compiler
from pumpwatch_codegen.c.library import library_sources
from pumpwatch_codegen.c.prefix import with_prefix
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.version import VERSION
from support.c_tools import FORMAT_1, STRICT, model_of, need, need_arm, write_files

UNITS = ("main", "pumpwatch", "pumpwatch_kernels", "pumpwatch_tables", "pumpwatch_armv6m")
FIRMWARE = """#include "pumpwatch.h"
static pumpwatch_watch w;
int main(void) { return pumpwatch_init(&w) || pumpwatch_step(&w, 0, 99, 0, 0, 0, 0); }
"""
TWO_BUILDS = """#include <stdio.h>
#include "left_pump.h"
#include "left_pump_agent.h"
#include "left_pump_vectors.h"
#include "pumpwatch.h"
#include "pumpwatch_agent.h"
#include "pumpwatch_vectors.h"

int main(void)
{
    static left_pump_watch left;
    static pumpwatch_watch usual;
    static left_pump_agent left_agent;
    static pumpwatch_agent usual_agent;
    left_pump_agent_init(&left_agent, NULL, NULL);
    pumpwatch_agent_init(&usual_agent, NULL, NULL);
    printf("%d %d ", left_pump_run_vectors(&left) == LEFT_PUMP_VECTORS, LEFT_PUMP_HAS_GUARD);
    printf("%d %d ", pumpwatch_run_vectors(&usual) == PUMPWATCH_VECTORS, PUMPWATCH_HAS_GUARD);
    printf("%s %d.%d.%d ", LEFT_PUMP_VERSION, PUMPWATCH_VERSION_MAJOR, PUMPWATCH_VERSION_MINOR,
           PUMPWATCH_VERSION_PATCH);
    printf("%d %d", LEFT_PUMP_BUNDLE_FORMAT, PUMPWATCH_BUNDLE_FORMAT);
    return 0;
}
"""
TWO_BUILDS_CMAKE = """cmake_minimum_required(VERSION 3.13)
project(firmware C)
add_subdirectory(left)
add_subdirectory(usual)
add_executable(firmware main.c)
target_link_libraries(firmware PRIVATE left_pump_vectors left_pump_agent pumpwatch_vectors pumpwatch_agent)
"""


@pytest.mark.parametrize("processor", ["host", "cortex-m0"])
def test_no_mix_of_two_builds_objects_links(tmp_path, processor):
    """The same detector of two bundles: the kernels are the same, and only the tables' values differ."""
    if processor == "host":
        command, flags = (need("gcc"),), ()  # dropping unused sections would drop the empty assembly file
    else:
        command, flags = need_arm(ARM_GCC).command, ("-nostartfiles", "-Wl,-e,main")
        flags += ("-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections")
    for name, bundle in [("a", None), ("b", FORMAT_1 / "bundle.pwb")]:
        write_files(tmp_path / name, library_sources(model_of("lstm_forest", bundle)) | {"main.c": FIRMWARE})
        subprocess.run([*command, *flags, "-c", *(f"{u}.c" for u in UNITS)], cwd=tmp_path / name, check=True)

    def links(builds):
        objects = [f"{build}/{unit}.o" for build, unit in zip(builds, UNITS, strict=True)]
        return subprocess.run([*command, *flags, *objects], cwd=tmp_path, capture_output=True).returncode == 0

    assert ["".join(mix) for mix in product("ab", repeat=len(UNITS)) if links(mix)] == ["aaaaa", "bbbbb"]


@pytest.mark.parametrize("path", list(library_sources(model_of("lisa"))))
def test_a_source_file_of_another_build_does_not_compile(path):
    ours, other = library_sources(model_of("lisa")), library_sources(model_of("set_trend"))
    if ours[path] == other[path]:
        assert path == "pumpwatch_arithmetic.h"
        return
    with pytest.raises(PumpwatchError, match="from different builds"):
        Compiler((need("gcc"),)).link(ours | {path: other[path]}, "-fsyntax-only")


def test_two_builds_share_one_firmware_and_each_states_its_version(tmp_path):
    need("cmake"), need("cc")
    write_files(
        tmp_path / "left", with_prefix(build_files(model_of("lisa", FORMAT_1 / "bundle.pwb")), "left_pump")
    )
    write_files(tmp_path / "usual", build_files(model_of("fused")))
    write_files(tmp_path, {"main.c": TWO_BUILDS, "CMakeLists.txt": TWO_BUILDS_CMAKE})
    for command in (["-B", "out", f"-DCMAKE_C_FLAGS={' '.join(STRICT)}"], ["--build", "out"]):
        done = subprocess.run(["cmake", *command], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    printed = subprocess.run(tmp_path / "out/firmware", capture_output=True, text=True).stdout
    assert printed == f"1 0 1 1 {VERSION} {VERSION} 1 {model_of('fused').bundle_format}"


def test_the_assembly_of_two_builds_shares_one_firmware():
    sources = library_sources(model_of("lstm_forest"))
    assert need_arm(ARM_GCC).link(sources | with_prefix(sources, "other"), "-r", "-nostdlib")


@pytest.mark.parametrize("prefix", ["", "Left", "9lives", "a b", "a__b", "a_", "../a", "x" * 25, "stdint"])
def test_a_prefix_that_c_cannot_take_is_refused_before_anything_is_written(cli, tmp_path, prefix):
    code, _, err = cli("build", "--language", "c", "--prefix", prefix, "-o", tmp_path / "build")
    assert code == 2 and "prefix" in err and not (tmp_path / "build").exists()


def test_a_prefix_is_not_ignored_for_micropython(cli, tmp_path):
    code, _, err = cli("build", "--prefix", "left", "-o", tmp_path / "build")
    assert code == 2 and "--language c" in err


def test_each_manifest_bears_the_prefix_and_lists_the_library_and_a_rebuild_leaves_no_old_file(tmp_path):
    write_c_build(tmp_path, detectors="lisa")
    write_c_build(tmp_path, detectors="lisa", prefix="left")
    assert not list(tmp_path.rglob("pumpwatch*"))
    units = sorted(path.name for path in tmp_path.glob("*.c"))
    library = json.loads((tmp_path / "library.json").read_text())
    assert (library["name"], library["headers"]) == ("left", "left.h")
    assert library["version"].startswith(f"{VERSION}+")
    assert sorted(library["build"]["srcFilter"]) == [*(f"+<{unit}>" for unit in units), "-<*>"]
    texts = {path: (tmp_path / path).read_text() for path in ("CMakeLists.txt", "zephyr/CMakeLists.txt")}
    assert all(unit in text and "pumpwatch" not in text.lower() for unit in units for text in texts.values())
    assert "if(CONFIG_LEFT)" in texts["zephyr/CMakeLists.txt"]
    assert (tmp_path / "zephyr/Kconfig").read_text().startswith("config LEFT\n")
    assert 'name: "left"' in (tmp_path / "zephyr/module.yml").read_text()
    assert f'version: "{VERSION}"' in (tmp_path / "idf_component.yml").read_text()


def test_a_build_carries_the_licence_and_the_training_data_s_credit(cli, tmp_path):
    code, out, _ = cli("build", "--language", "c", "-o", tmp_path)
    line = f"pumpwatch {VERSION} (bundle format {model_of('fused').bundle_format})"
    assert code == 0 and line in out
    assert "TERMS AND CONDITIONS FOR USE" in (tmp_path / "LICENSE").read_text()
    notice = (tmp_path / "NOTICE").read_text()
    assert line in notice and "AZT1D" in notice
