"""What the names of `pumpwatch.viper` are on a board. The type check reads this file in its place."""

from typing import Any as Any
from typing import TypeAlias

import micropython as micropython

# Viper makes a pointer of any buffer.
ptr8: TypeAlias = Any
ptr16: TypeAlias = Any
ptr32: TypeAlias = Any
