"""Writes a C build into a folder: the library, an example, test vectors, the rig's agent and manifests."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import distribution
from pathlib import Path

from pumpwatch_codegen.bundle import Bundle, load_bundle
from pumpwatch_codegen.c.compilers import arm_compiler
from pumpwatch_codegen.c.footprint import Footprint, measure
from pumpwatch_codegen.c.library import agent_sources, library_sources, render
from pumpwatch_codegen.c.prefix import USUAL_PREFIX, check_prefix, with_prefix
from pumpwatch_codegen.c.vectors import make_vectors
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.files import StrPath
from pumpwatch_codegen.linking.layout import layout_text
from pumpwatch_codegen.linking.runtime import memory_words
from pumpwatch_codegen.model import WORD_BYTES, Model, assemble
from pumpwatch_codegen.output_folder import write_folder
from pumpwatch_codegen.version import version_line

RECORD = ".pumpwatch-c-build.json"
BUILD_PATH = re.compile(
    r"((agent|example|test)/)?\w+\.[ch]|(zephyr/)?CMakeLists\.txt|layout\.txt"
    r"|zephyr/(module\.yml|Kconfig)|idf_component\.yml|library\.json|LICENSE|NOTICE"
)
OTHER_FILES = (
    "CMakeLists.txt",
    "idf_component.yml",
    "library.json",
    "zephyr/CMakeLists.txt",
    "zephyr/Kconfig",
    "zephyr/module.yml",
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
    prefix: str = USUAL_PREFIX,
) -> CBuild:
    """Write `detectors` (None: the default) of `bundle` (None: the shipped one) into `folder` as C."""
    check_prefix(prefix)
    bundle = bundle or load_bundle()
    model = assemble(bundle, detectors, guard)
    files = (
        with_prefix(build_files(model), prefix) | {"layout.txt": layout_text(model)} | _legal(bundle, model)
    )
    contents = {path: text.encode(errors="replace") for path, text in files.items()}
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
    return library_sources(model) | agent_sources(model) | others


def _legal(bundle: Bundle, model: Model) -> dict[str, str]:
    """The licence, and the credit that the training data's licences ask for."""
    listed = [bundle.sections[name].origin.get("credits") for name in model.detectors]
    credits = dict.fromkeys(str(credit) for each in listed if isinstance(each, list) for credit in each)
    notice = [f"Written by {version_line(model.bundle_format)}. Not a medical device."]
    notice += ["", "The tables were trained on:", *(f"- {credit}" for credit in credits)] if credits else []
    licence = distribution("pumpwatch").read_text("licenses/LICENSE")
    return {
        "LICENSE": licence or "https://www.apache.org/licenses/LICENSE-2.0\n",
        "NOTICE": "\n".join([*notice, ""]),
    }
