"""Lays out C source: comments, long lines and arrays."""

import re
import textwrap
from collections.abc import Iterable
from itertools import accumulate

LINE_WIDTH = 110
INDENT = "    "
# A line may break after a comma or a semicolon, or before an operator.
BREAK = re.compile(r"(?<=[,;]) | (?=(?:[-+*&|^?:<>]|&&|\|\||<<|>>|[<>=!]=) )|(?<= =) ")


def comment(text: str, indent: str = "") -> list[str]:
    """Return `text` as the lines of a comment, which nothing in it can end early."""
    safe = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=[*/])|(?<=\?)(?=\?)", " ", text)
    lines = safe.splitlines()
    if len(lines) == 1:
        return [f"{indent}/* {safe} */"]
    return [f"{indent}/*", *(f"{indent} * {line}".rstrip() for line in lines), f"{indent} */"]


def wrapped(code: str, indent: str = "") -> list[str]:
    """Break one line of code where it is least deep in brackets."""
    depths = list(accumulate((letter in "([") - (letter in ")]") for letter in code))
    lines, start, margin = [], 0, indent
    while len(margin) + len(code) - start > LINE_WIDTH:
        room = LINE_WIDTH - len(margin)
        places = [at for found in BREAK.finditer(code) if room // 3 < (at := found.start()) - start <= room]
        if not places:
            break
        cut = max(places, key=lambda at: (-depths[at], at))
        lines.append(margin + code[start:cut])
        start, margin = cut + 1, indent + 2 * INDENT
    return [*lines, margin + code[start:]]


def initializer(values: Iterable[object], indent: str) -> list[str]:
    """The lines between an array's braces."""
    items = " ".join(f"{value}," for value in values)
    return textwrap.wrap(items, LINE_WIDTH, initial_indent=indent, subsequent_indent=indent)


def define(name: str, value: int, remark: str = "") -> str:
    number = f"({value})" if value < 0 else str(value)
    return f"#define {name} {number}" + (f" {comment(remark)[0]}" if remark else "")
