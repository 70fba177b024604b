"""Gathers translated kernels into C source, with the constants that they name."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from pumpwatch_codegen.c.functions import Function, translate
from pumpwatch_codegen.c.kernel import Constant, KernelSource, read_kernels
from pumpwatch_codegen.c.text import INDENT, comment, define, wrapped
from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_codegen.linking.link import PUBLIC_CONSTANTS_MODULE
from pumpwatch_codegen.linking.stage import Kernel

ASSEMBLY_FOLDER = Path(__file__).parent / "armv6m"
"""`matrix_multiply_int8.s` here stands in for the kernel of that name on Cortex-M0, M0+ and M23."""


@dataclass(frozen=True)
class Assembly:
    name: str
    result: str
    parameters: str
    lines: list[str]
    """Each is a C string."""


@dataclass(frozen=True)
class TranslatedKernels:
    names: Mapping[Kernel, str]
    functions: str
    constants: frozenset[Constant]
    assembly: list[Assembly]


def translate_kernels(entries: Iterable[Kernel], unused: Collection[Kernel] = ()) -> TranslatedKernels:
    """Translate `entries` and all that they call into static functions."""
    sources = read_kernels(entries, unused)
    texts, assembly = [], []
    constants: set[Constant] = set()
    for source in sources.values():
        function = translate(source)
        constants |= function.constants
        body = function.body
        if tuned := _assembly(source, function):
            assembly.append(tuned)
            call = f"{'return ' * source.has_result}{tuned.name}({function.arguments});"
            body = ["#if PUMPWATCH_ARMV6M", *wrapped(call, INDENT), "#else", *body, "#endif"]
        head = wrapped(f"static {function.result} {source.name}({function.parameters})")
        texts.append("\n".join([*function.documentation, *head, "{", *body, "}"]))
    names = {kernel: source.name for kernel, source in sources.items()}
    return TranslatedKernels(names, "\n\n".join(texts), frozenset(constants), assembly)


def definitions(constants: Iterable[Constant]) -> str:
    """A `#define` for each constant that the public header lacks, under the name of its module."""
    own = sorted({constant for constant in constants if constant.module != PUBLIC_CONSTANTS_MODULE})
    names = [constant.name for constant in own]
    for constant in own:
        if names.count(constant.name) > 1:
            raise PumpwatchError(
                f"{constant.module}, line {constant.line}: another module's constant is also called "
                f"{constant.name} in C. Rename one of them."
            )
    return "\n\n".join(
        "\n".join([*comment(module), *(define(each.name, each.value, each.remark) for each in group)])
        for module, group in groupby(own, lambda constant: constant.module)
    )


def _assembly(source: KernelSource, function: Function) -> Assembly | None:
    path = ASSEMBLY_FOLDER / f"{source.name}.s"
    if not path.is_file():
        return None
    lines = list(_quoted(path.read_text("utf-8")))
    return Assembly(f"pumpwatch_m0_{source.tree.name}", function.result, function.parameters, lines)


def _quoted(assembly: str) -> Iterator[str]:
    for line in assembly.splitlines():
        instruction, _, remark = line.partition("@")
        escaped = instruction.rstrip().replace("\\", "\\\\")
        parts = [f'"{escaped}\\n"'] if escaped else []
        parts += comment(remark.strip()) if remark else []
        yield (INDENT + " ".join(parts)).rstrip()
