"""The choices that a user makes about reading a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .._core.checks import check_count, check_window
from .._core.labels import label_name
from .._core.types import Window
from .units import volts_per

_ALL_TRIGGER_BITS = (1 << 32) - 1


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file.

    They are checked here, and lists become tuples, so that equal options compare equal.
    """

    window: Window | None = None  # for trials of unequal length, which are cut to it
    events: Sequence[str] | None = None
    source: str | None = None
    mask: int | None = None
    unit: str | None = None
    encoding: str | None = None
    delay: float | Mapping[str, float] = 0  # seconds from a trigger to its stimulus, or by event
    split_types: frozenset[str] = frozenset()  # BIDS trial types to tag with their values

    def __post_init__(self) -> None:
        checks = {
            "window": lambda window: check_window("window", window),
            "events": _check_events,
            "source": _check_source,
            "mask": lambda mask: check_count("mask", mask, 1, _ALL_TRIGGER_BITS),
            "unit": _check_unit,
            "encoding": _check_encoding,
        }
        for name, check in checks.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(value))


def _check_events(events: object) -> tuple[str, ...]:
    names = [events] if isinstance(events, str) else events
    if not isinstance(names, list | tuple) or not names:
        raise ValueError(f"events must be a list of one or more names; got {events!r}.")
    return tuple(map(label_name, names))


def _check_source(source: object) -> str:
    if not isinstance(source, str) or not source:
        raise ValueError(
            "source must be 'annotations', 'triggers', or the name of a channel, a column or a "
            f"MATLAB variable; got {source!r}."
        )
    return source


def _check_unit(unit: object) -> str:
    if not isinstance(unit, str) or volts_per(unit) is None:
        raise ValueError(f"unit must be 'V', 'mV', 'uV' or 'nV'; got {unit!r}.")
    return unit


def _check_encoding(encoding: str) -> str:
    try:
        "".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise ValueError(
            f"encoding must name a text encoding, such as 'utf-8' or 'cp1252'; got {encoding!r}."
        ) from None
    return encoding
