"""Writes a C build into a folder: the library, with an example, test vectors, the rig's agent and CMake."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from pumpwatch_codegen.bundle import Bundle
from pumpwatch_codegen.c.compilers import arm_compiler
from pumpwatch_codegen.c.footprint import Footprint, measure
from pumpwatch_codegen.c.library import agent_sources, library_sources, render
from pumpwatch_codegen.c.vectors import make_vectors
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.linking.layout import layout_text
from pumpwatch_codegen.linking.runtime import memory_words
from pumpwatch_codegen.model import WORD_BYTES, Model, assemble
from pumpwatch_codegen.output_folder import write_folder

RECORD = ".pumpwatch-c-build.json"
BUILD_PATH = re.compile(r"((agent|example|test)/)?\w+\.[ch]|CMakeLists\.txt|layout\.txt")
OTHER_FILES = (
    "CMakeLists.txt",
    "example/main.c",
    "test/main.c",
    "test/pumpwatch_vectors.h",
    "test/pumpwatch_vectors.c",
)

log = logging.getLogger("pumpwatch")


@dataclass(frozen=True, eq=False)
class CBuild:
    model: Model
    footprint: Footprint | None
    """On a Cortex-M0+ at -O2. None if no compiler could measure it."""

    @property
    def state_bytes(self) -> int:
        return memory_words(self.model) * WORD_BYTES

    @property
    def table_bytes(self) -> int:
        return sum(table.nbytes for table in self.model.tables.values())


def write_c_build(
    folder: StrPath,
    bundle: Bundle | None = None,
    detectors: Iterable[str] | str | None = None,
    guard: bool = False,
) -> CBuild:
    """Write `detectors` (None: the default) of `bundle` (None: the shipped one) into `folder` as C."""
    model = assemble(bundle, detectors, guard)
    contents = {path: text.encode() for path, text in build_files(model).items()}
    write_folder(Path(folder), contents, BUILD_PATH, RECORD)
    if model.guard_warning:
        log.warning(model.guard_warning)
    try:
        return CBuild(model, measure(library_sources(model), arm_compiler()))
    except PumpwatchError as error:
        log.warning("The library is written, but its flash and stack were not measured: %s", error)
        return CBuild(model, None)


def build_files(model: Model) -> dict[str, str]:
    vectors = make_vectors(model)
    others = {path: render(path, model=model, vectors=vectors) for path in OTHER_FILES}
    return library_sources(model) | agent_sources(model) | others | {"layout.txt": layout_text(model)}
