"""Writes a model as MicroPython source.

Only numbers and the package's own names reach the source; no text from a bundle does.
"""

from collections.abc import Sequence

from pumpwatch.inputs import sample
from pumpwatch.watch import MODEL_FORMAT
from pumpwatch_codegen.linking.known_answer import known_answer
from pumpwatch_codegen.linking.link import Dialect, kernels_source, linked_name
from pumpwatch_codegen.model import Model

BYTES_PER_LINE = 24


def _bytes_literal(content: bytes, indent: str) -> str:
    lines = (content[start : start + BYTES_PER_LINE] for start in range(0, len(content), BYTES_PER_LINE))
    return f"\n{indent}".join('b"' + "".join(f"\\x{byte:02x}" for byte in line) + '"' for line in lines)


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
    kernels = [model.between_ticks, *(stage.step for stage in model.stages.values())]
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
    return "import micropython\n\n\n" + kernels_source(kernels, dialect) + "\n\n" + "\n".join(lines) + "\n"


def model_source(model: Model, modules: Sequence[str] = (), code_id: int = 0) -> str:
    """`Watch` refuses the model unless each of `modules` has the same `CODE_ID`."""
    lines = [
        "from pumpwatch.stages import advance",
        "",
        f"FORMAT = {MODEL_FORMAT}",
        f"CHECKSUM = {_bytes_literal(model.checksum, '')}",
        f"KNOWN_ANSWER = {_bytes_literal(known_answer(model), '')}",
        f"CODE_ID = {code_id}",
        f"MODULES = {tuple(modules)!r}",
        f"OUTPUT_WORDS = {model.output_words}",
        *(f"{name} = {value!r}" for name, value in ({"LEARNED": 0} | model.layout).items()),
        "TABLES = (",
    ]
    for (stage, name), table in model.tables.items():
        lines.append(f"    # {stage}.{name}: {len(table)} x {table.dtype.name}")
        lines.append(f"    {_bytes_literal(table.tobytes(), '    ')},")
    return "\n".join([*lines, ")", ""])
