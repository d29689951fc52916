"""The errors that erpfast itself catches. To users, each is a ValueError."""

from collections.abc import Sequence
from typing import Self


class TooFewTrials(ValueError):
    """More trials would cure this error."""


class NotFinite(ValueError):
    """The trials hold a NaN or an infinity, and the method would spread it."""

    @classmethod
    def at(cls, name: str, value: float, index: Sequence[object]) -> Self:
        return cls(
            f"{name} has {str(value).replace('nan', 'NaN')} at {describe_place(index)}, and this "
            "method needs finite values. Drop or interpolate it, or use a rank-weighted average: "
            "method='tl' keeps it to its own sample, and tl_mean with nan_policy='omit' skips it."
        )


def describe_place(index: Sequence[object]) -> str:
    axes = ("trial", "channel", "sample")[-len(index) :]
    return ", ".join(f"{axis} {i}" for axis, i in zip(axes, index[-3:], strict=True))


def one_line(message: object) -> str:
    """Join the lines of a message. Spaces within a line stay, since names may hold several."""
    return " ".join(line.strip() for line in str(message).splitlines() if line.strip())
