"""Writes a model as MicroPython source.

Only numbers and the package's own names reach the source; of a bundle's text, only names that are plain.
"""

import ast
import zlib
from collections.abc import Sequence
from typing import Any

from pumpwatch.inputs import sample
from pumpwatch.watch import MODEL_FORMAT
from pumpwatch_codegen.linking.known_answer import known_answer
from pumpwatch_codegen.linking.link import Dialect, link_kernels, linked_name
from pumpwatch_codegen.linking.older_layouts import snapshot_layouts
from pumpwatch_codegen.linking.runtime import integrity_plan, memory_words, runtime_kernels
from pumpwatch_codegen.micropython.inlining import inline_calls
from pumpwatch_codegen.model import Model
from pumpwatch_codegen.version import VERSION

BYTES_PER_LINE = 24


def _bytes_literal(content: bytes, indent: str) -> str:
    lines = (content[start : start + BYTES_PER_LINE] for start in range(0, len(content), BYTES_PER_LINE))
    return f"\n{indent}".join('b"' + "".join(f"\\x{byte:02x}" for byte in line) + '"' for line in lines)


def _crc_literal(content: bytes) -> str:
    return _bytes_literal(zlib.crc32(content).to_bytes(4, "little"), "")


def _call(model: Model, name: str) -> str:
    regions, tables, sources = list(model.regions), list(model.tables), model.sources(name)

    def buffer(argument: str) -> str:
        if argument in sources:
            return f"state[{regions.index((sources[argument], 'out'))}]"
        if (name, argument) in model.regions:
            return f"state[{regions.index((name, argument))}]"
        return "inputs" if name == "sample" else f"tables[{tables.index((name, argument))}]"

    stage = model.stages[name]
    return f"{linked_name(stage.step)}({', '.join(map(buffer, stage.arguments))})"


def stages_source(model: Model, dialect: Dialect) -> str:
    """The kernels that `model` needs, and `advance`, which runs one tick through them."""
    regions = list(model.regions)
    kernels = [*runtime_kernels(model), model.between_ticks, *(stage.step for stage in model.stages.values())]
    lines = [
        "@micropython.native",
        "def advance(inputs, state, tables):",
        f"    ticks_due = {_call(model, 'sample')}",
        f"    if state[0][{sample.OUT_ACCEPTED}]:",
        *(f"        {_call(model, name)}" for name in list(model.stages)[1:]),
        "        return ticks_due",
        *(
            f"    {linked_name(model.between_ticks)}(state[{regions.index((name, 'out'))}], state[0])"
            for name in model.detectors
        ),
        "    return 0",
    ]
    linked = link_kernels(kernels, dialect, model.unused_kernels)
    trees = inline_calls(linked, set(map(linked_name, kernels)))
    return "\n\n\n".join(["import micropython", *map(ast.unparse, trees), "\n".join(lines)]) + "\n"


def _constants(model: Model) -> dict[str, Any]:
    """What `Watch` lays out its memory by. It checks the CRC of their `repr`."""
    constants = {"LEARNED": 0, "SIGNALS": (), **model.layout, "EPISODES_AT": 0, "SETTINGS_AT": 0}
    del constants["CLOCK_AT"]
    constants |= {"OUTPUT_WORDS": model.output_words, "MEMORY_WORDS": memory_words(model)}
    if model.has_guard:
        constants |= {
            "EPISODES_AT": model.regions[model.episodes, "out"].start,
            "SETTINGS_AT": model.regions["settings", "out"].start,
            "HAS_SCORER": model.has_scorer,
        }
    return constants | {"CHECKSUM": model.checksum, "LAYOUTS": tuple(map(tuple, snapshot_layouts(model)))}


def model_source(model: Model, modules: Sequence[str] = (), code_id: int = 0) -> str:
    """`Watch` refuses the model unless each of `modules` has the same `CODE_ID`."""
    constants = _constants(model)
    tables = {f"{stage}.{name}": table for (stage, name), table in model.tables.items()}
    tables["integrity.plan"] = integrity_plan(model)
    kernels = ", ".join(f"{linked_name(kernel)} as {kernel.__name__}" for kernel in runtime_kernels(model))
    lines = [
        f"from pumpwatch.stages import advance, {kernels}",
        "",
        f"VERSION = {VERSION!r}",
        f"BUNDLE_FORMAT = {model.bundle_format}",
        f"FORMAT = {MODEL_FORMAT}",
        f"CONSTANTS_CHECKSUM = {_crc_literal(repr(list(constants.values())).encode())}",
        f"TABLES_CHECKSUM = {_crc_literal(b''.join(table.tobytes() for table in tables.values()))}",
        f"KNOWN_ANSWER = {_bytes_literal(known_answer(model), '')}",
        f"CODE_ID = {code_id}",
        f"MODULES = {tuple(modules)!r}",
        f"CONSTANTS = {tuple(constants)!r}",
        *(f"{name} = {value!r}" for name, value in constants.items()),
        "TABLES = (",
    ]
    for name, table in tables.items():
        lines.append(f"    # {name}: {len(table)} x {table.dtype.name}")
        lines.append(f"    {_bytes_literal(table.tobytes(), '    ')},")
    return "\n".join([*lines, ")", ""])
