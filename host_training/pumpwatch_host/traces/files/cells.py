"""Numbers, durations and words as people and spreadsheets spell them."""

import math
import re
import unicodedata

BLANKS = frozenset({"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "nil", "?", ".", "\\n", "<na>"})
_LARGEST = 1e20  # Past Unix time in nanoseconds; anything more would only overflow.
_NUMBER = re.compile(
    r"([+-]?[\d.,]+(?:e[+-]?\d+)?)\s*(?:mg/?dl|mmol(?:/?l)?|(?:i?u|ie|ui|units?)(?:/hr?)?|g|grams?|%)?"
)
_DURATION = re.compile(r"(\d{1,3}):(\d\d)(?::(\d\d))?")


def folded(text: str) -> str:
    """Return text in lower case, without accents, invisible marks or spare spaces."""
    return " ".join(_unmarked(text).casefold().split())


def pattern_for_folded(pattern: str) -> re.Pattern[str]:
    """Compile a lower-case pattern. Folding takes apart Korean syllables too, and Japanese and Cyrillic."""
    return re.compile(_unmarked(pattern))


def _unmarked(text: str) -> str:
    if text.isascii():
        return text
    letters = unicodedata.normalize("NFKD", text.replace("\u2212", "-"))
    return "".join(letter for letter in letters if unicodedata.category(letter) not in ("Mn", "Cf"))


def squeezed(text: str) -> str:
    """Return only the letters and digits, so that `Zulu Time` and `zulu_time` compare equal."""
    return re.sub(r"[\W_]", "", folded(text))


def is_blank(cell: str) -> bool:
    return folded(cell).strip("-\u2013\u2014") in BLANKS


def number(cell: str) -> float | None:
    """Return NaN for a blank cell, and None for one that is no number.

    A lone comma or point is a decimal mark: no glucose, dose or meal reaches a thousand.
    """
    try:
        value = float(cell)
    except ValueError:
        if is_blank(cell):
            return math.nan
        found = _NUMBER.fullmatch(folded(cell).strip("'\"="))
        if not found:
            return None
        digits = found[1]
        if grouped := re.fullmatch(r"[+-]?\d{1,3}([.,])\d{3}(?:\1\d{3})*(?:\1\d{3}|(?!\1)[.,]\d+)", digits):
            digits = digits.replace(grouped[1], "")
        try:
            value = float(digits.replace(",", "."))
        except ValueError:
            return None
    return None if abs(value) > _LARGEST or "_" in cell else value


def whole_number(cell: str) -> float | None:
    """Read a count whose digits a spreadsheet may have grouped: 900,000 is not 900."""
    is_grouped = re.fullmatch(r"[1-9]\d{0,2}([., ']\d{3})+", folded(cell))
    return number(re.sub(r"\D", "", cell) if is_grouped else cell)


def number_or_nan(cell: str) -> float:
    """For a field in which uploaders write anything."""
    value = number(cell)
    return math.nan if value is None else value


def duration_s(cell: str) -> float | None:
    """Read `h:mm` or `h:mm:ss`; a blank cell is zero."""
    if found := _DURATION.fullmatch(cell):
        hours, minutes, seconds = map(int, found.groups("0"))
        return hours * 3600 + minutes * 60 + seconds
    return 0 if is_blank(cell) else None


def flag(cell: str) -> float | None:
    word = folded(cell)
    if word in ("true", "yes", "y", "x", "ja", "oui", "si", "wahr", "vrai"):
        return 1
    if word in ("false", "no", "n", "nein", "non", "nee", "falsch", "faux"):
        return 0
    return number(cell)
