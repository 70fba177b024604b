import importlib
import itertools
import re
import subprocess

import numpy as np
import pytest

from pumpwatch.detectors import report
from pumpwatch.kernels import quantized
from pumpwatch_codegen.c.compilers import Compiler
from pumpwatch_codegen.c.kernels_source import definitions, translate_kernels
from pumpwatch_codegen.c.library import render
from pumpwatch_codegen.errors import PumpwatchError
from support import awkward_kernels
from support.c_tools import STRICT, need

WORDS, HALVES, OCTETS = [5, -9, 31, -17, 2, 3, -6, 0], [3, 65535, 9, 40000], [1, 255, 77, 200]
NUMBERS = [-1000, -9, -8, -1, 0, 1, 2, 3, 6, 8, 13]
MAIN = """
int main(void)
{
    int a, b;
    while (scanf("%%d %%d", &a, &b) == 2) {
        for (size_t kernel = 0; kernel < sizeof(cases) / sizeof(cases[0]); kernel++) {
            int32_t words[] = {%s};
            uint16_t halves[] = {%s};
            uint8_t octets[] = {%s};
            printf("%%d", cases[kernel](words, halves, octets, a, b));
            for (int at = 0; at < 8; at++) printf(" %%d", words[at]);
            for (int at = 0; at < 4; at++) printf(" %%d", halves[at]);
            for (int at = 0; at < 4; at++) printf(" %%d", octets[at]);
            puts("");
        }
    }
    return 0;
}
"""


def run_c(compiler, source, text, folder):
    files = {"main.c": f'#include <stdbool.h>\n#include <stdio.h>\n#include "arithmetic.h"\n{source}'}
    files["arithmetic.h"] = render("pumpwatch_arithmetic.h")
    traps = "-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"
    (folder / "program").write_bytes(Compiler((need(compiler), *STRICT, *traps)).link(files))
    (folder / "program").chmod(0o700)
    printed = subprocess.run(
        folder / "program", input=text, capture_output=True, text=True, check=True
    ).stdout
    return [list(map(int, line.split())) for line in printed.splitlines()]


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_awkward_kernels_mean_the_same_in_c(compiler, tmp_path):
    kernels = translate_kernels(awkward_kernels.CASES)
    names = ", ".join(kernels.names[case] for case in awkward_kernels.CASES)
    table = (
        f"static int32_t (*const cases[])(int32_t *, uint16_t *, uint8_t *, int32_t, int32_t) = {{{names}}};"
    )
    main = MAIN % tuple(str(values)[1:-1] for values in (WORDS, HALVES, OCTETS))
    # Without `const`, the cases all have one type.
    functions = re.sub(r"const (u?int\d+_t \*)", r"\1", kernels.functions)
    pairs = list(itertools.product(NUMBERS, NUMBERS))
    source = "\n".join([definitions(kernels.constants), functions, table, main])
    rows = iter(run_c(compiler, source, "\n".join(f"{a} {b}" for a, b in pairs), tmp_path))
    for (a, b), case in itertools.product(pairs, awkward_kernels.CASES):
        buffers = np.array(WORDS, "i"), np.array(HALVES, "H"), np.array(OCTETS, "B")
        result = case(*buffers, a, b)
        assert next(rows) == [result, *np.concatenate(buffers).tolist()], (case.__name__, a, b)


def test_division_floors_at_the_ends_of_32_bits(tmp_path):
    ends = [-(2**31), 1 - 2**31, -(2**30), -7, -2, -1, 0, 1, 2, 7, 2**30, 2**31 - 1]
    pairs = [(a, b) for a in ends for b in ends if b and a // b < 2**31]
    source = """int main(void) {
        for (int a, b; scanf("%d %d", &a, &b) == 2;) printf("%d %d\\n", floor_div(a, b), floor_mod(a, b));
    }\n"""
    rows = run_c("gcc", source, "\n".join(f"{a} {b}" for a, b in pairs), tmp_path)
    assert rows == [list(divmod(a, b)) for a, b in pairs]


def test_the_c_keeps_names_docstrings_and_comments():
    kernels = translate_kernels([report.opens_episode, report.raise_alarm, quantized.rescale])
    assert f"/* {report.opens_episode.__doc__} */\nstatic int32_t report_opens_episode(" in kernels.functions
    assert "report_raise_alarm(int32_t *out, const int32_t *sample, int32_t alarm)" in kernels.functions
    assert "return PUMPWATCH_PRIORITY_HIGH;" in kernels.functions
    assert "/* Halves round away from zero. */" in kernels.functions
    assert "#define QUANTIZED_INT16_MIN (-32768)" in definitions(kernels.constants)


HEAD = """\
from pumpwatch.viper import micropython, ptr8, ptr32
lower = 3
@micropython.viper
def bump(words: ptr32) -> int:
    words[0] += 1
    return 1
@micropython.viper
def clear(octets: ptr8):
    octets[0] = 0
@micropython.viper
"""
SIGNATURE = "def kernel(words: ptr32, a: int) -> int:"


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        (["a = a / 2"], "only integer arithmetic"),
        (["a = a**2"], "only integer arithmetic"),
        (["a **= 2"], "only integer arithmetic"),
        (["a = 0.5"], "only integer arithmetic"),
        (["a = [1, 2]"], "only integer arithmetic"),
        (["a = words[1:2]"], "only integer arithmetic"),
        (["a = (b := 2)"], "only integer arithmetic"),
        (["a = words.size"], "only integer arithmetic"),
        (["a = 1 if 0 < a < 9 else 0"], "not chained"),
        (["a = 1 if a is a else 0"], "two numbers"),
        (["a = abs(a)"], "only kernels and `int`"),
        (["a = int(words)"], "only be indexed or passed on"),
        (["other = words"], "only be indexed or passed on"),
        (["words = 0"], "can be assigned"),
        (["a[0] = 1"], "only a pointer argument"),
        (["a = lower"], "upper-case integer constant"),
        (["a = 0x7FFFFFFF"], "within +-2^30"),
        (["a = int(kernel(words, a))"], "recursion"),
        (["clear(words)"], "takes a `ptr8`"),
        (["a = int(clear(words))"], "no result"),
        (["bump(words=words)"], "by position"),
        (["words[int(bump(words))] = 1"], "an index must not"),
        (["words[words[0]] += int(bump(words))"], "in a variable first"),
        (["a = int(bump(words)) or 2"], "in a variable first"),
        (["a, b = 1, 2, 3"], "differ in length"),
        (["for b in words: pass"], "through a `range`"),
        (["for b in range(0, 9, a): pass"], "must be a constant"),
        (["for b in range(int(bump(words))): pass"], "must not call"),
        (["for b in range(3): b += 1"], "its own variable"),
        (["while a: pass", "else: pass"], "`else`"),
        (["assert a"], "kind of statement"),
        (["b: int = 1"], "kind of statement"),
        (["global lower"], "kind of statement"),
        (["def inner(): pass"], "kind of statement"),
        (["return"], "exactly if"),
        (["def kernel(a: int) -> int:", "if a: return 1"], "without returning"),
        (["def kernel(a):"], "must be `int`, `ptr8`"),
        (["def kernel(a: float):"], "must be `int`, `ptr8`"),
        (["def kernel(a: int = 0):"], "without defaults"),
        (["def kernel(a: int) -> bool:"], "`int` or absent"),
        (["def kernel(größe: int):"], "ASCII"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_what_cannot_be_translated_is_refused_with_its_file_and_line(lines, reason, tmp_path, monkeypatch):
    is_signature = lines[0].startswith("def kernel")
    body = [*lines, "pass"] if is_signature else [SIGNATURE, *lines, "return a"]
    path = tmp_path / f"{tmp_path.name}.py"
    path.write_text(HEAD + "\n    ".join(body) + "\n", "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(PumpwatchError) as refused:
        translate_kernels([importlib.import_module(path.stem).kernel])
    line = HEAD.count("\n") + (1 if is_signature else 2)
    assert str(refused.value).startswith(f"{path}:{line}: ") and reason in str(refused.value)
