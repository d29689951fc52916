"""What a user asks of an estimate: contrasts between conditions, and scores over regions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from .types import Array, Polarity, Window


@dataclass(frozen=True)
class Contrast:
    name: str
    weights: Mapping[str, float]  # by the name of the condition

    @classmethod
    def difference(cls, first: str, second: str) -> Contrast:
        return cls(f"{first} - {second}", {first: 1.0, second: -1.0})


@dataclass(frozen=True)
class Region:
    """Channels of one recording and one type, whose mean is scored or drawn."""

    channels: Array
    names: tuple[str, ...]
    unit: str  # the customary one, such as µV
    scale: float  # from SI units to that
    bad: tuple[str, ...] = ()  # those of them that are marked as bad
    left_out: tuple[str, ...] = ()  # asked for, but bad or missing


@dataclass(frozen=True)
class Measure:
    name: str
    score: str
    window: Window
    channels: tuple[str, ...]  # as the user wrote them. Each recording has its own Region.
    polarity: Polarity = "positive"
