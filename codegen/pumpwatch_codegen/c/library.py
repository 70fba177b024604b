"""Writes a model as the source files of a C library.

Only numbers and the package's own names reach the source; of a bundle's text, only names that are plain.
"""

import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from numpy.typing import NDArray

from pumpwatch import codes, frame
from pumpwatch.alarms import words
from pumpwatch.detectors import evidence, report
from pumpwatch.inputs import clock, known_samples, sample, settings, signals
from pumpwatch.kernels import signature
from pumpwatch.storage import integrity, snapshot
from pumpwatch_codegen.c import text
from pumpwatch_codegen.c.kernel import Constant, comments, find_constant
from pumpwatch_codegen.c.kernels_source import definitions, translate_kernels
from pumpwatch_codegen.linking.known_answer import known_answer
from pumpwatch_codegen.linking.older_layouts import snapshot_layouts
from pumpwatch_codegen.linking.runtime import integrity_plan, memory_words, runtime_kernels
from pumpwatch_codegen.linking.source import assigned_names
from pumpwatch_codegen.model import WORD_BYTES, Model
from pumpwatch_codegen.version import VERSION

LIBRARY_FILES = (
    "pumpwatch.h",
    "pumpwatch_internal.h",
    "pumpwatch_arithmetic.h",
    "pumpwatch.c",
    "pumpwatch_kernels.c",
    "pumpwatch_tables.c",
    "pumpwatch_armv6m.c",
)
STDIO_AGENT = "agent/stdio_main.c"
AGENT_FILES = ("agent/pumpwatch_agent.h", "agent/pumpwatch_agent.c", STDIO_AGENT)
C_TYPES = {"u1": "uint8_t", "u2": "uint16_t", "i4": "int32_t"}
NO_BUILD_ID = "@BUILD_ID@"
PROTOTYPE = re.compile(r"^(\w[\w ]*?) \*?(pumpwatch_\w+)\(([^)]*)\);", re.MULTILINE)

# What the templates use of the device's constants, beside those that the kernels use.
RUNTIME_CONSTANTS = {
    clock: "MINUTES_MASK STARTED LAST_CALL_MIN",
    sample: "IN_MINUTES IN_GLUCOSE_MGDL IN_BASAL_MU IN_BOLUS_MU IN_CARBS_G IN_FLAGS IN_WORDS "
    "INPUT_MAX OUT_ACCEPTED",
    report: "OUT_STATUS OUT_ALARM OUT_SCORE OUT_RISK OUT_PRIORITY OUT_CONFIDENCE",
    known_samples: "SELF_TEST_SAMPLES",
    snapshot: "SNAPSHOT_MAX_AGE_MIN",
    signals: "SIGNALS IN_SIGNAL IN_WORDS",
    evidence: "FAULTS",
    words: "USUAL_REASONS",
    signature: "SIGNATURE_WORDS",
    integrity: "INTACT",
}
GUARD_CONSTANTS = {
    words: "USUAL_REASONS OUT_ACTIVE OUT_ACTIVE_PRIORITY OUT_UNACKNOWLEDGED OUT_HELD_BACK OUT_REMINDER "
    "OUT_REASON",
    settings: "OUT_SILENCED PAUSE SWITCH_OFF SENSITIVITY CEILING DAY_SHIFT",
}


@dataclass(frozen=True)
class Member:
    """A buffer as a member of a struct, padded to whole words so that the compiler adds no padding."""

    name: str
    c_type: str
    length: int

    @classmethod
    def of(cls, stage: str, buffer: str, element: np.dtype[Any], size_bytes: int) -> "Member":
        length = -(-size_bytes // WORD_BYTES) * WORD_BYTES // element.itemsize
        return cls(f"{stage}_{buffer}", C_TYPES[element.str[1:]], length)

    def literals(self, values: NDArray[Any]) -> list[str]:
        suffix = "" if self.c_type == "int32_t" else "u"
        numbers = values.tolist() + [0] * (self.length - len(values))
        return ["INT32_MIN" if number == -(2**31) else f"{number}{suffix}" for number in numbers]


@dataclass(frozen=True)
class Prototype:
    result: str
    name: str
    parameters: str

    @property
    def arguments(self) -> str:
        return ", ".join(re.findall(r"(\w+)(?:,|$)", self.parameters))


def library_sources(model: Model) -> dict[str, str]:
    """The files that firmware needs, by path."""
    return {path: _sources(model)[path] for path in LIBRARY_FILES}


def agent_sources(model: Model) -> dict[str, str]:
    return {path: _sources(model)[path] for path in AGENT_FILES}


@lru_cache(maxsize=4)
def _sources(model: Model) -> dict[str, str]:
    context = _context(model)
    context |= {
        "api": _declared(render("pumpwatch.h", **context, api=[])),
        "internal_api": _declared(render("pumpwatch_internal.h", **context, internal_api=[])),
    }
    sources = {path: render(path, **context) for path in (*LIBRARY_FILES, *AGENT_FILES)}
    build_id = zlib.crc32("".join(sources.values()).encode())
    return {path: source.replace(NO_BUILD_ID, f"{build_id:08X}") for path, source in sources.items()}


def _declared(header: str) -> list[Prototype]:
    return [
        Prototype(result, name, " ".join(parameters.split()))
        for result, name, parameters in PROTOTYPE.findall(header)
    ]


def render(path: str, **context: Any) -> str:
    return _templates().get_template(f"{path}.jinja").render(context)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals |= {"version": VERSION, "version_numbers": re.findall(r"\d+", VERSION)[:3]}
    environment.filters |= {
        "wrapped": lambda code, depth=0: "\n".join(text.wrapped(code, depth * text.INDENT)),
        "initializer": lambda values, depth: "\n".join(text.initializer(values, depth * text.INDENT)),
        "word": lambda number: f"0x{number:08X}u",
    }
    return environment


def _context(model: Model) -> dict[str, Any]:
    steps = [stage.step for stage in model.stages.values()]
    kernels = translate_kernels(
        [*steps, model.between_ticks, known_samples.known_sample, *runtime_kernels(model)],
        model.unused_kernels,
    )
    used = RUNTIME_CONSTANTS | (GUARD_CONSTANTS if model.has_guard else {})
    runtime = {each for module, names in used.items() for each in _constants(module.__name__, names.split())}
    return {
        "model": model,
        "build_id": NO_BUILD_ID,
        "checksum": _word(model.checksum),
        "memory_words": memory_words(model),
        "known_answer": _word(known_answer(model)),
        "snapshot": snapshot,
        "snapshot_head": _word(snapshot.SNAPSHOT_MAGIC + bytes([snapshot.SNAPSHOT_FORMAT])),
        "learned_tag": _word(snapshot.LEARNED_TAG),
        "frame": frame,
        "codes": "\n".join(_public_codes()),
        "runtime_constants": definitions(runtime),
        "kernel_constants": definitions(kernels.constants - runtime),
        "kernels": kernels,
        "calls": [
            f"{kernels.names[step]}({_arguments(model, name)})"
            for name, step in zip(model.stages, steps, strict=True)
        ],
        "known_sample": kernels.names[known_samples.known_sample],
        "state": [
            Member.of(stage, name, model.stages[stage].arguments[name], region.words * WORD_BYTES)
            for (stage, name), region in model.regions.items()
        ],
        **_tables(model),
    }


def _tables(model: Model) -> dict[str, Any]:
    """The members of `pumpwatch_tables`, and the checksum of its bytes."""
    layouts = []
    moves: list[tuple[int, int, int]] = []
    for checksum, snapshot_bytes, clock_at, own_moves in snapshot_layouts(model):
        span = len(moves), len(moves) + len(own_moves)
        layouts.append((_word(checksum), snapshot_bytes - snapshot.OVERHEAD_BYTES, clock_at, *span))
        moves += own_moves
    plan = integrity_plan(model)
    tables = [np.array(layouts, "<u4"), np.array(moves, "<u4"), plan, *model.tables.values()]
    content = b"".join(table.tobytes() + bytes(-table.nbytes % WORD_BYTES) for table in tables)
    return {
        "layouts": layouts,
        "moves": moves,
        "plan": plan.tolist(),
        "tables": [
            (Member.of(*key, table.dtype, table.nbytes), table) for key, table in model.tables.items()
        ],
        "tables_checksum": zlib.crc32(content),
    }


def _word(four_bytes: bytes) -> int:
    return int.from_bytes(four_bytes, "little")


def _constants(module: str, names: Iterable[str]) -> list[Constant]:
    return [constant for name in names if (constant := find_constant(module, name))]


def _public_codes() -> Iterator[str]:
    """`pumpwatch.codes` as it is laid out, with its comments and the gaps between its groups."""
    remarks, last_line = comments(codes.__name__), 0
    for constant in _constants(codes.__name__, assigned_names(codes.__name__)):
        if last_line and constant.line > last_line + 1:
            yield ""
        yield from (
            text.comment(remarks[at])[0] for at in range(last_line + 1, constant.line) if at in remarks
        )
        yield text.define(constant.name, constant.value, constant.remark)
        last_line = constant.line


def _arguments(model: Model, name: str) -> str:
    sources = model.sources(name)

    def buffer(argument: str) -> str:
        if argument in sources:
            return f"watch->{sources[argument]}_out"
        if (name, argument) in model.regions:
            return f"watch->{name}_{argument}"
        return "inputs" if name == "sample" else f"pumpwatch_tables.{name}_{argument}"

    return ", ".join(map(buffer, model.stages[name].arguments))
