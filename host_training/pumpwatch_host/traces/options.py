"""What a user can settle when a file does not say it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pumpwatch_codegen.errors import PumpwatchError
from pumpwatch_host.traces.clocks import find_zone

ROLES = ("time", "date", "glucose", "basal", "bolus", "carbs", "set_change")
MGDL, MMOL = "mg/dL", "mmol/L"
UNITS, UNITS_PER_HOUR = "U", "U/h"

_SPELLINGS = {
    "glucose_unit": {"mgdl": MGDL, "mmoll": MMOL, "mmol": MMOL},
    "basal_unit": {"u": UNITS, "uh": UNITS_PER_HOUR, "uhr": UNITS_PER_HOUR},
    "date_order": {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd"},
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Facts about a file. Whatever is left out is taken from its content, or asked for by name."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """A table's headings by role, such as `{"glucose": "SG"}`. `A+B` adds two; an empty one is no column."""
    glucose_unit: str | None = None
    """`mg/dL` or `mmol/L`."""
    basal_unit: str | None = None
    """`U` since the previous row, or a rate in `U/h`."""
    date_order: str | None = None
    """`dmy`, `mdy` or `ymd`."""
    timezone: str | None = None
    """Where the person's clock was, such as `Europe/Rome` or `+02:00`."""
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name, spellings in _SPELLINGS.items():
            if (given := getattr(self, name)) is not None:
                meant = spellings.get(given.lower().replace("/", ""))
                if meant is None:
                    choices = " or ".join(dict.fromkeys(spellings.values()))
                    raise PumpwatchError(f"--{name.replace('_', '-')} takes {choices}, not {given!r}.")
                object.__setattr__(self, name, meant)
        for role in self.columns:
            if role not in ROLES:
                raise PumpwatchError(f"--column has no role {role!r}. The roles are {', '.join(ROLES)}.")
        if self.timezone is not None and find_zone(self.timezone) is None:
            raise PumpwatchError(
                f"--timezone does not know {self.timezone!r}. Give a name such as Europe/Rome, or +02:00."
            )
