"""Finds which column of an arbitrary table plays which role."""

import re
import shlex
from collections.abc import Mapping, Sequence

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.files.cells import folded, number, squeezed
from pumpwatch_host.traces.formats.insulins import LONG_ACTING, LONG_ACTING_NAMES
from pumpwatch_host.traces.formats.tables.faults import FAULT_COLUMNS
from pumpwatch_host.traces.trace import PUMP_ALARMS, SIGNAL_PREFIX

AMOUNT_ROLES = ("basal", "bolus", "carbs")
Sample = Sequence[Sequence[str]]
"""The first rows under the headings."""

_ADDABLE = ("bolus", "carbs")
_GLUCOSE = r"gl[uy][ck]o[sz]|gl[iy]c[ae]+mi|glucemi|gewebezucker|глюкоз|血糖"
_SENSOR = rf"\b(cgm|cgms|sgv?|egv)\b|(?=.*(sensor|capteur|histori|verlauf|interstitial)).*({_GLUCOSE})"
_DAILY = r"\b(daily|tdd|per day|day total|tages\w*)\b"
# Patterns for each role, the surest first.
_PATTERNS = {
    "time": (
        r"^time$|time ?stamp|date ?(and )?time|zeitstempel|horodatage|tijdstempel|"
        r"tidss?t[ae]mpel|marca temporal|sello de",
        r"\btime\b|zeit|\b(hora|heure|tijd|ora|tid|czas|ts|created at|when|utc|epoch)\b|время|时间",
    ),
    "date": (r"\b(date|datum|fecha|data|dato)\b|дата|日期", r"^(day|tag|jour)$"),
    "insulin_unknown": (r"^insulin ?unknown$",),
    "basal_estimated": (r"^basal ?estimated$",),
    "new_sensor": (r"^(new ?sensor|sensor ?(change|start)(e?d)?)$",),
    "suspended": (r"^((pump|basal|is) ?)?suspend(ed)?$",),
    "occlusion_alarm": (r"^(pump ?)?(occlusion|no ?delivery) ?(alarms?|alert)?$",),
    "reservoir_empty": (r"^((reservoir|cartridge) ?empty|empty ?(reservoir|cartridge))( ?alarms?)?$",),
    "fault": (r"^faults?$", r"^(known|true|labell?ed) faults?$|^fault ?(label|name|type|class)$"),
    **{key: (f"^{key.replace('_', ' ?')}$",) for key in FAULT_COLUMNS[1:]},
    "daily_basal": (rf"(?=.*{_DAILY}).*basal",),
    "daily_insulin": (rf"(?=.*{_DAILY}).*(insulin|bolus|dose)|^tdd\b",),
    "glucose": (
        r"^glucose mgdl$",
        _SENSOR,
        rf"{_GLUCOSE}|^(gl|gluc|sensor)\b",
        r"\b(bg|bgl|bz|cbg)\b|blood sugar|zucker|^sugar|\bmmol\b|\bmg ?dl\b",
    ),
    "basal": (r"(?=.*(deliver|total|actual)).*(basal|базал)", r"basal|базал"),
    "bolus": (
        r"(?=.*total).*bolus",
        r"(?=.*deliver).*bolus",
        r"\bbol(us|uses|o|i)|bolus\b|болюс",
        r"^(?!non).*(rapid|fast).*insulin",
        r"insulin",
    ),
    "carbs": (r"carb|kohlenhydr|koolhydr|glucides|kolhydr|\b(cho|kh|hc|ch)\b|углевод", r"^(meal|food) g"),
    "set_change": (r"(set|site|cannula|pod|infusion) ?change|kathet|new (set|site)",),
    "unit": (r"^((glucose|bg|cgm) )?(units?|einheit|unite|unidad)$",),
    "device": (r"^(source )?(device|sensor|transmitter)( id| name| serial)?$|^source$",),
    "kind": (r"^((event|record|entry|reading|glucose) )?type$",),
    "person": (r"^(patient|subject|participant|person|pt|user)( ?id| number| name)?$",),
}
_NO_MEASUREMENT = (
    r"\b(id|type|kind|method|mode|status|source|notes?|comments?|duration|target|ratio|factor|on board|"
    r"iob|cob|active|sensitivity|age|serial|name|flag|count|number|numeric|percent|truth|predicted|"
    r"recommended|selected|programmed|requested|estimate|daily|cumulative)\b|numeri"
)
_NEVER = {
    "time": r"zone|offset|elapsed|duration|since|in range|birth|transmitter|action|absorption",
    "date": r"birth|\bdob\b|geburt|nacimiento|naissance|nascita",
    "glucose": rf"{_NO_MEASUREMENT}|rate of|trend|delta|direction|calib|scan|meter|finger|strip|keton|input|"
    r"\b(min|time|date|raw|device|state|error)\b|^(glucose |bg |cgm )?units?$",
    "basal": rf"{_NO_MEASUREMENT}|{LONG_ACTING.pattern}|\b(time|date|temp|temporary)\b",
    "bolus": rf"{_NO_MEASUREMENT}|{LONG_ACTING.pattern}|\b(time|date)\b|basal|carb",
    "carbs": rf"{_NO_MEASUREMENT}|\b(time|date)\b|serving|portion|porcion|bolus",
}
_CHANGES_DELIVERY = r"temp\w* basal|basal.*percent|suspen|extended|square|\bsmb\b|micro ?bolus"
_MAY_BE_A_DOSE = (
    rf"basal|bol(us|ex)|insulin|\bdos(e|es|is|age)\b|deliver|inject|correction|carb|^rate\b|"
    rf"\b(u|iu|ie|units?)\b|{LONG_ACTING_NAMES.pattern}|\bacting\b|"
    r"novorapid|novolog|humalog|fiasp"
)


def heading_words(heading: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=ID\b)", " ", heading)
    return " ".join(re.findall(r"[^\W_]+", folded(spaced)))


def names_a_sensor(heading: str) -> bool:
    return bool(re.search(_SENSOR, heading_words(heading)))


def option(role: str, heading: str) -> str:
    """Spell `--column` so that it can be pasted into a shell."""
    return f"--column {shlex.quote(f'{role}={heading}')}"


def are_headings(row: Sequence[str], chosen: Mapping[str, str]) -> bool:
    return _roles(row, chosen, ()) is not None


def _roles(
    headings: Sequence[str], chosen: Mapping[str, str], sample: Sample
) -> tuple[dict[str, int], dict[str, list[int]]] | None:
    """Return each role's column and the rivals for any role, or None if this row is not the headings."""
    columns: dict[str, int] = {}
    for role, wanted in chosen.items():
        places = named_columns(headings, wanted) if wanted.strip() else []
        if places is None:
            return None
        if len(places) > 1 and role not in AMOUNT_ROLES:
            raise PumpwatchError(f"only {', '.join(AMOUNT_ROLES)} can add columns. Give --column {role} one.")
        columns |= {f"{role}+{n}" if n else role: place for n, place in enumerate(places)}

    words = [heading_words(heading) if len(heading) < 100 else "" for heading in headings]
    for place, heading in enumerate(headings):
        if (signal := _signal_role(heading)) and place not in columns.values():
            words[place] = ""  # `signal_bolus_force` is no bolus.
            if signal not in chosen:
                columns[signal] = place
    rivals: dict[str, list[int]] = {}
    for role in _PATTERNS:
        if role not in chosen and (places := _candidates(role, words, set(columns.values()), sample)):
            columns[role] = places[0]
            if len(places) > 1 and role in ("glucose", *AMOUNT_ROLES):
                rivals[role] = places
    content = {"glucose", "set_change", "daily_basal", "daily_insulin", "fault", *AMOUNT_ROLES, *PUMP_ALARMS}
    has_content = any(role in content or role.startswith(SIGNAL_PREFIX) for role in columns)
    return (columns, rivals) if has_content and {"time", "date"} & set(columns) else None


def time_columns(headings: Sequence[str]) -> dict[str, int]:
    words = [heading_words(heading) for heading in headings]
    times = _candidates("time", words, set(), ())[:1]
    dates = _candidates("date", words, set(times), ())[:1]
    return {role: places[0] for role, places in (("time", times), ("date", dates)) if places}


def _signal_role(heading: str) -> str | None:
    found = re.fullmatch(r"signal(?:_(.*)| ([a-z0-9_ ]+))", folded(heading))
    return SIGNAL_PREFIX + (found[1] or found[2] or "").replace(" ", "_") if found else None


def table_columns(headings: Sequence[str], chosen: Mapping[str, str], sample: Sample) -> dict[str, int]:
    """Return each role's column. A role's further columns are `role+N`."""
    columns, rivals = _roles(headings, chosen, sample) or ({}, {})
    words = [heading_words(heading) for heading in headings]
    for role, places in rivals.items():
        names = [headings[place].strip() for place in places]
        stems = {re.sub(r"mg ?dl|mmol( ?l)?", "", words[place]) for place in places}
        if role == "glucose" and len(stems) == 1 and len({words[place] for place in places}) == len(places):
            continue  # The same readings in both units.
        if len({folded(name) for name in names}) < len(names):
            raise PumpwatchError(f"two columns are headed {names[0]!r}. Rename or delete one.")
        adding = f", or add them with {option(role, '+'.join(names))}" if role in _ADDABLE else ""
        raise PumpwatchError(
            f"{role} could be {' or '.join(map(repr, names))}. Choose with --column {role}=HEADING{adding}."
        )
    return columns


def unread_doses(headings: Sequence[str], columns: Mapping[str, int], sample: Sample) -> list[str]:
    """Return headings that were passed over, yet may hold doses or change what was delivered."""
    unread = []
    for place, heading in enumerate(headings):
        words = heading_words(heading)
        may_be_a_dose = re.search(_MAY_BE_A_DOSE, words) and not re.search(_NO_MEASUREMENT, words)
        if place not in columns.values() and (
            re.search(_CHANGES_DELIVERY, words) or (may_be_a_dose and not holds_text(place, sample))
        ):
            unread.append(heading)
    return unread


def holds_text(place: int, sample: Sample) -> bool:
    """Tell a column of words, or of times, from one of numbers with a typing error or two."""
    values = [number(row[place]) for row in sample if place < len(row) and row[place].strip()]
    words = sum(value is None for value in values)
    return words > sum(value is not None and value == value for value in values)


def _candidates(role: str, words: Sequence[str], taken: set[int], sample: Sample) -> list[int]:
    allowed = [
        place
        for place, text in enumerate(words)
        if text and place not in taken and not (role in _NEVER and re.search(_NEVER[role], text))
    ]
    matches = [
        [place for place in allowed if re.search(pattern, words[place])] for pattern in _PATTERNS[role]
    ]
    if role in AMOUNT_ROLES:
        # A column of text is taken only if there is no other, and reading it then points out the line.
        numeric = [[place for place in places if not holds_text(place, sample)] for places in matches]
        matches = numeric + [places[:1] for places in matches]
    return next(filter(None, matches), [])


def named_columns(headings: Sequence[str], wanted: str) -> list[int] | None:
    for spell in (str.strip, folded, squeezed):
        present = [spell(heading) for heading in headings]
        for names in ([wanted], wanted.split("+")):
            if all(spell(name) and spell(name) in present for name in names):
                return [present.index(spell(name)) for name in names]
    return None


def no_headings(rows: Sequence[Sequence[str]], chosen: Mapping[str, str]) -> str:
    """Explain why none of a file's first rows will do. Rows are not quoted: they may hold a name."""
    for role, wanted in chosen.items():
        if wanted.strip() and not any(named_columns(row, wanted) for row in rows):
            return f"it has no column {wanted!r}. Check the heading after --column {role}=."
    has_time = {"time", "date"} & set(chosen) or any(
        _candidates(role, [heading_words(cell) for cell in row], set(), ())
        for row in rows
        for role in ("time", "date")
    )
    missing = ["glucose"] if has_time else ["time"] if "glucose" in chosen else ["time", "glucose"]
    return (
        f"it is no export that pumpwatch knows, and no heading names its {' and '.join(missing)}. "
        f"Give {' '.join(f'--column {role}=HEADING' for role in missing)}, or add a row of headings."
    )
