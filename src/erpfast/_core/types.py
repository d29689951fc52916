"""Names for the types that the whole package passes around."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike as ArrayLike
else:
    ArrayLike = Any  # numpy.typing is slow to import

Array: TypeAlias = np.ndarray[Any, Any]
# NumPy's reductions give a scalar where no axis is left, and callers cannot know which.
Reduced: TypeAlias = Any
Axis: TypeAlias = int | tuple[int, ...] | None
Seed: TypeAlias = "int | np.random.Generator | np.random.RandomState | None"

Window: TypeAlias = tuple[float, float]  # start and stop, in seconds
Band: TypeAlias = tuple[float | None, float | None]  # low and high edge, in Hz
Polarity: TypeAlias = Literal["positive", "negative"]
Label: TypeAlias = Hashable  # names a condition. None stands for all trials together.
Contrasts: TypeAlias = Mapping[str, Mapping[str, float]]  # by name, the weights of conditions

# The arguments that the public functions share.
AverageFunction: TypeAlias = Callable[..., Reduced]
MethodLike: TypeAlias = str | AverageFunction
By: TypeAlias = "str | ArrayLike | None"
Picks: TypeAlias = str | int | slice | Sequence[str] | Sequence[int] | Array | None
RegionPicks: TypeAlias = Picks | Mapping[str, float]  # channels to average, or their weights
