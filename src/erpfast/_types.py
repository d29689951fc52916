"""Names for the types that the whole package passes around."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike as ArrayLike
else:
    ArrayLike = Any  # numpy.typing is slow to import

Array: TypeAlias = np.ndarray[Any, Any]
Axis: TypeAlias = int | tuple[int, ...] | None
Method: TypeAlias = str | Callable[..., Any]
Seed: TypeAlias = "int | np.random.Generator | np.random.RandomState | None"
