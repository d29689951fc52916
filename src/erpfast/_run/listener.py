"""How a run tells its caller what happens, as it happens."""

from collections.abc import Callable
from typing import Literal, TypeAlias

Listener: TypeAlias = Callable[[Literal["error", "warning"], str], None]
