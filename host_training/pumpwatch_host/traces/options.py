"""What a user can settle when a file does not say it."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Facts about a file. Whatever is left out is taken from its content, or asked for by name."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """A table's headings by role, such as `{"glucose": "SG"}`."""
    glucose_unit: str | None = None
    """`mg/dL` or `mmol/L`."""
    basal_unit: str | None = None
    """`U` since the previous row, or a rate in `U/h`."""
    date_order: str | None = None
    """`dmy`, `mdy` or `ymd`."""
    timezone: str | None = None
    """Where the person's clock was, such as `Europe/Rome`."""
    decimal: str | None = None
    """The decimal mark: `.` or `,`."""
    encoding: str | None = None
    sheet: str | None = None
