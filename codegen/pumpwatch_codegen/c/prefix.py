"""Renames a C build, so that two can share one firmware."""

import re
from collections.abc import Mapping

from pumpwatch_codegen.errors import PumpwatchError

USUAL_PREFIX = "pumpwatch"
PLAIN_PREFIX = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*")
MOST_LETTERS = 24
# The build's folder is on the include path, where its header would hide one of these.
STANDARD_HEADERS = frozenset(
    """assert complex ctype errno features fenv float inttypes limits locale math setjmp signal stdarg stdbool
    stddef stdint stdio stdlib string strings sys threads time unistd wchar wctype""".split()  # noqa: SIM905
)
NAMES = re.compile(r"\bpumpwatch(?=_|\.[ch]\b)|\b(?:CONFIG_)?PUMPWATCH(?!_PORTABLE)(?=_|\b)")
# In these the bare word is a target's or a package's name, where in the others it is prose.
MANIFEST_NAMES = re.compile(
    rf"{NAMES.pattern}|(?<=[(\"])pumpwatch\b|(?:(?<=PUBLIC )|(?<=PRIVATE ))pumpwatch\b"
)
WORDS = re.compile(r"\w+")


def check_prefix(prefix: str) -> None:
    if not PLAIN_PREFIX.fullmatch(prefix) or len(prefix) > MOST_LETTERS:
        raise PumpwatchError(
            f"{prefix!r} cannot be a prefix. Use up to {MOST_LETTERS} lower-case letters and digits, with a "
            "letter first and underscores only between them, as in left_pump."
        )
    if prefix in STANDARD_HEADERS:
        raise PumpwatchError(f"{prefix}.h is a header of the C library. Choose another prefix.")


def with_prefix(files: Mapping[str, str], prefix: str) -> dict[str, str]:
    """Put `prefix` in place of `pumpwatch` in every file's name, identifier and build target."""
    if prefix == USUAL_PREFIX:
        return dict(files)
    check_prefix(prefix)

    def renamed(text: str, names: re.Pattern[str] = NAMES) -> str:
        return names.sub(
            lambda found: found[0].replace("pumpwatch", prefix).replace("PUMPWATCH", prefix.upper()), text
        )

    sources = [text for path, text in files.items() if path.endswith((".c", ".h"))]
    words = {word for text in sources for word in WORDS.findall(text)}
    if taken := sorted(new for word in words if (new := renamed(word)) != word and new in words):
        raise PumpwatchError(f"the library uses the name {taken[0]} already. Choose another prefix.")
    return {
        renamed(path): renamed(text, NAMES if path.endswith((".c", ".h")) else MANIFEST_NAMES)
        for path, text in files.items()
    }
