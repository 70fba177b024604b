"""Tells long-acting insulin from rapid, by its brand or by the words for it."""

import re

LONG_ACTING_NAMES = re.compile(
    r"lantus|toujeo|basaglar|semglee|rezvoglar|glargin|levemir|detemir|tresiba|deglude[ck]|awiqli|icodec|"
    r"insulatard|protaphan|isophan|\bnph\b|(?:hum|novol|insum)\w+ (?:n|i|basal)\b"
)
LONG_ACTING = re.compile(
    rf"{LONG_ACTING_NAMES.pattern}|\b(?:long|lang|lent|slow)|depot|intermediate|"
    r"(?:action|accion|azione) prol[ou]ng"
)
RAPID = re.compile(
    r"rapid|fast|short|schnell|kurz|snel|bol|fiasp|novolog|aspart|humalog|lispro|admelog|lyumjev|liprolog|"
    r"apidra|glulisin|regular"
)


def is_long_acting(words: str) -> bool:
    """Test the name of an injection's insulin, in lower case."""
    return bool(LONG_ACTING.search(words)) or "basal" in words
