"""Tells long-acting insulin from rapid, by its brand or by the words for it."""

import re

LONG_ACTING_NAMES = re.compile(
    r"lantus|toujeo|basaglar|semglee|rezvoglar|glargin|levemir|detemir|tresiba|deglude[ck]|awiqli|icodec|"
    r"insulatard|protaphan|isophan|\bnph\b|(?:hum|novol|insum)\w+ (?:n|i|basal)\b|"
    r"лантус|туджео|левемир|тресиба|гларгин|протафан"
)
_IN_OTHER_LANGUAGES = r"bas(?:is)?insulin|pitkavaik|długo|dlugo|dlouho|uzun etkili|длительн|продлен|长效|持効"
LONG_ACTING = re.compile(
    rf"{LONG_ACTING_NAMES.pattern}|\b(?:long|lang|lent|slow)|depot|intermediate|"
    rf"(?:action|accion|azione|acao) prol[ou]ng|{_IN_OTHER_LANGUAGES}"
)
RAPID = re.compile(
    r"rapid|fast|short|schnell|kurz|snel|bol|fiasp|novolog|aspart|humalog|lispro|admelog|lyumjev|liprolog|"
    r"apidra|glulisin|regular"
)


def is_long_acting(words: str) -> bool:
    """Test the name of an injection's insulin, in lower case."""
    return bool(LONG_ACTING.search(words)) or "basal" in words


_LONG_WORD = re.compile(
    rf"(?:{LONG_ACTING_NAMES.pattern}|{_IN_OTHER_LANGUAGES}|basal|depot|prol[ou]ng|intermediate)\w*|"
    r"\b(?:long(?:acting|ue|a)?|lang(?:e[rs]?|(?:w[ie]rk|v[ie]rk|zeit|tid|sam)\w*)?|lent[aeo]?|slow)\b"
)
_FILLER = re.compile(
    r"\b(?:insul\w*|acting|action|accion|azione|acao|w[ie]rk\w*|dzia\w*|i?[ue]|ui|units?|dos[ei]s?|inje[ck]\w*|shot|"
    r"pen|\w+(?:pen|star|touch)|morning|evening|night\w*|bedtime|daily|[ap]m|took|of|at|de?|a)\b|[\W\d_]"
)


def is_only_long_acting(text: str) -> bool:
    """Test free text: `Lantus 20u` is such a dose, but `long walk` and `forgot Lantus` are not."""
    if LONG_ACTING_NAMES.match(re.sub(r"^([\d.,]+ ?(i?u|units?)? (of )?|(took )?my |took )", "", text)):
        return not (RAPID.search(text) or re.search(r"forg|vergess|miss|skip|[ck]orre[ck]", text))
    rest, found = _LONG_WORD.subn(" ", re.sub(r"[\d_]", " ", text))
    return bool(found) and not _FILLER.sub("", rest)
