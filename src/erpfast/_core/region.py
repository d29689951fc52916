"""The channels that a score is taken on."""

from dataclasses import dataclass

from .types import Array


@dataclass(frozen=True)
class Region:
    """A weighted sum of one recording's good channels, which are all of one type.

    It is empty if the channels that it needs are bad or missing.
    """

    channels: Array
    weights: Array  # for a plain mean, one over their number
    names: tuple[str, ...]
    unit: str  # the customary one, such as µV
    scale: float  # from SI units to that
    left_out: tuple[str, ...] = ()  # asked for, but bad or missing

    @property
    def is_empty(self) -> bool:
        return not len(self.channels)
