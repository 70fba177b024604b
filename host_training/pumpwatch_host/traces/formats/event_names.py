"""Knows a pump's alarms and its changes of set and sensor by name, in any source and language."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto
from itertools import compress

import numpy as np

from pumpwatch_host.traces.events.log import Events
from pumpwatch_host.traces.files.cells import folded, pattern_for_folded
from pumpwatch_host.traces.files.table import Mask
from pumpwatch_host.traces.notes import Notes
from pumpwatch_host.traces.trace import Floats


class Meaning(Enum):
    OCCLUSION = auto()
    NO_DELIVERY = auto()
    """A MiniMed pump says this both when it is blocked and when it has run dry."""
    EMPTY_RESERVOIR = auto()
    SITE_CHANGE = auto()
    RESERVOIR_CHANGE = auto()
    NEW_SENSOR = auto()


def _all_of(*patterns: str) -> str:
    return "".join(f"(?=.*(?:{pattern}))" for pattern in patterns)


# Patterns are written as `folded` leaves words: in lower case, and without accents.
_OCCLUSION = (
    r"o[ck]+lu[sdz]|verstop|verschluss|tilstop|obstru|ostru|\btukos|stopp i slang|tette? slang|kinked|"
    r"niedrozn|zatkan|t\u0131kan|elzarod|ucpan|upchat|закупор|окклюз|оклюз|запушв|αποφραξ|εμφραξ|"
    r"חסימה|انسداد|閉塞|堵管|堵塞|阻塞|막힘|폐색"
)
_BLOCKED = r"blo[ck]+(ed|age|ade|ada|o\b|i?er|eer)|bloque|bloccat|zablok|estynyt|estetty|engellen|блокир"
_FLOW = (
    r"ins[uz]l|inzul|flow|deliver|flu[sjx]|flode|debit|inje[ck]|abgabe|erogaz|toevoer|przep|virtaus|инсулин|"
    r"\bline\b|tub(e|ing)|dete[ck]t|erkannt|rileva|registrer|^(block(age|ade|ierung|ering)|blok+ering)"
)
_NO_DELIVERY = (
    r"\bno ?delivery|keine? (insulin)?abgabe|(pas d.|arret (de l.)?)(injection|administration|insuline inj)|"
    r"\b(no|sin|sem) (hay )?(administr|infusi)|nessuna (erogaz|somministr)|erogazione interrotta|"
    r"geen (insuline)?(toediening|afgifte)|ingen (insulin)?(tillforsel|dosering|tilførsel)|"
    r"brak podawania|ei annostelua|нет подачи"
)
_RESERVOIR = (
    r"reserv|rezerv|cartridge|cassette|cartou?ch|cartuc|patron|ampul|serbatoio|deposito|sailio|zbiorni|"
    r"zasobnik|tartaly|резервуар|картридж|リザーバ"
)
_EMPTY = (
    r"empty|deplet|exhaust|\b(leer|leeg|lege|vide|vaci[oa]|vazi[oa]|vuot|tomt?\b|tyhja|pust|prazdn|ures\b|"
    r"bos\b|gol\b)|estimat\w* (at )?0|(?<![\d.,])0([.,]0+)? ?(u|ie|e|ui)\b|пуст|空|残量切れ"
)
_NO_INSULIN = (
    r"\b(no|out of|kein|geen|inge[nt]|pas d|plus d|sans|sin|no hay|sem|brak|ei)\W?insul\w{2,4}"
    r"(\W*$|\W+(left|remain|mehr|alarm|i[mn]\b))|^insuline? (empty|depleted|leer|op$)|insulina terminata|"
    r"нет инсулина"
)
_SITE = (
    r"site|sitio|(?<!target )\bset\b|infu+s|[ck]ann?[uy]+l|[ck]ath?et|\bpod|omnipod|\bpatch|needle|nadel|"
    r"\bnal(?=byt)|setwechsel|setzstelle|wkłuc|de local|катетер|канюл"
)
_CHANGED = (
    r"(?<!ex)chang|replac|insert|\bnew\b|load|(?<!de)(?<!des)(?<!dis)(?<!in)a[ckt]tiv|fill|prime|priming|"
    r"started|rotat|wechs|\bneue|full(en|ung|t)|geladen|eingesetzt|rempl|amorc|chargee|cambi|llena|ceba|carga|"
    r"riemp|sostitu|wissel|vervang|vull|gevuld|byte?\b|bytt|skift|fyll|fyld|ladd|vaih|troca|mudanca|"
    r"wymian|zmian|vymen|смена|замена"
)
_REWIND = r"\brewind|zuruck(ge)?fahr|rucklauf|rebobin|riavvolg|terugdraai"
_POD_STARTED = r"a[ckt]tiv(ation|ierung|ering|acion|azione|atie)$"  # All that Diasend says of a new pod.
_NOT_A_CHANGE = (
    r"remind|erinner|rappel|recorda|promemoria|herinner|paminn|soon|\bdue\b|overdue|tomorrow|need(?!le)|"
    r"\blow\b|expir|alert|alarm|warn|fail|fehl|error|incomplete|stop|remov|setting|profil|basal|bolus|batter|"
    r"\b(time|date|clock|rate|now)\b|\?|^replace\b"
)
_DOUBT = (
    r"\b(no|not|kein\w*|pas|sin|geen|ingen)\W+((an|any|d)\W+)?(o[ck]+lu|verstop|block)|"
    r"\b(test(?! (your|bg|blood|for|ket))|almost|nearly|soon|fast|bald|presque|casi|quasi|bijna)\b|"
    r"\b(cleared|resolved|setting|sensitivity)\b|fill tubing"  # Tubing is filled off the body.
)
# The first that fits holds.
_PATTERNS = [
    (meaning, pattern_for_folded(pattern))
    for meaning, pattern in (
        (None, _all_of(_DOUBT)),
        (Meaning.EMPTY_RESERVOIR, _all_of(rf"{_RESERVOIR}|\bpod", _EMPTY) + "|" + _all_of(_NO_INSULIN)),
        (Meaning.OCCLUSION, _all_of(_OCCLUSION)),
        (Meaning.NO_DELIVERY, _all_of(_BLOCKED, rf"{_FLOW}|{_SITE}") + "|" + _all_of(_NO_DELIVERY)),
        (None, _all_of(_NOT_A_CHANGE)),
        (Meaning.NEW_SENSOR, _all_of("sensor|capteur", r"\bnew\b|start|insert|warm|chang|wechs|\bneue")),
        (None, _all_of("sensor|capteur|cgm|transmitter")),
        (Meaning.SITE_CHANGE, _all_of(_SITE, _CHANGED) + "|" + _POD_STARTED),
        (Meaning.RESERVOIR_CHANGE, _all_of(_RESERVOIR, _CHANGED) + "|" + _all_of(_REWIND)),
    )
]
ALARMS = (Meaning.OCCLUSION, Meaning.NO_DELIVERY, Meaning.EMPTY_RESERVOIR)
_LONGEST_NAME = 200


def meaning_of(name: str) -> Meaning | None:
    words = folded(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name[:_LONGEST_NAME]))
    return next((meaning for meaning, pattern in _PATTERNS if pattern.match(words)), None)


def add_named_events(
    events: Events, names: Sequence[str], times_s: Floats, wanted: Sequence[Meaning] = tuple(Meaning)
) -> Mask:
    """Add the events whose names have one of the `wanted` meanings, and return their rows."""
    logs = {
        Meaning.OCCLUSION: events.occlusions_s,
        Meaning.NO_DELIVERY: events.no_deliveries_s,
        Meaning.EMPTY_RESERVOIR: events.empty_reservoirs_s,
        Meaning.SITE_CHANGE: events.set_changes_s,
        Meaning.RESERVOIR_CHANGE: events.set_changes_s,
        Meaning.NEW_SENSOR: events.new_sensors_s,
    }
    known = {
        name: logs[meaning] for name in set(names) if (meaning := meaning_of(name)) and meaning in wanted
    }
    rows = np.fromiter(map(known.__contains__, names), np.bool_, len(names))
    for row in np.flatnonzero(rows).tolist():
        known[names[row]].append(times_s[row])
    return rows


def pass_over(names: Sequence[str], rows: Mask, notes: Notes) -> None:
    """Count each kind of event that was not used, so that a name that should be known gets seen."""
    for name, count in sorted(Counter(filter(None, compress(names, rows.tolist()))).items()):
        without_serials = re.sub(r"\d{7,}", "#", name[:60])
        notes.drop(count, f"events named {without_serials!r}")
