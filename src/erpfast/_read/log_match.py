"""Whether a log's rows are those of its events and, if they are not, where the two part."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.labels import label_name
from .._core.types import Array
from .guards import listed

_CODE_COLUMN = re.compile(r"(?i)(trig(ger)?|marker|event)[ _.-]?(code|id|name|value)?|trial_type")
_CLOCK_TOLERANCE = 0.05  # seconds: a few frames of a screen
_SHIFTS = (1, -1, 2, -2, 3, -3)
_FEWEST_CLASHES = 4  # that a shift must explain, so that it is no chance
_FEWEST_AGREEMENTS = 12  # in a row, to show that a column follows the events


class _Parting(NamedTuple):
    place: int  # among the events
    column: str


class _Witness(NamedTuple):
    """A column that may follow the events: their kinds under other names, or their intervals."""

    column: str
    recorded: Array
    logged: Array
    is_clock: bool

    def agrees(self, shift: int) -> Array:
        """For each event, with the row that many places further on. NaN agrees with anything."""
        shifted = pd.Series(self.logged).reindex(np.arange(len(self.recorded)) + shift).to_numpy()
        return ~(np.abs(self.recorded - shifted) > _CLOCK_TOLERANCE)


def check_match(log: pd.DataFrame, file_name: str, names: Array, onsets: Array) -> None:
    witnesses, surplus = list(_witnesses(log, names, onsets)), len(log) - len(names)
    partings = _gaps(witnesses, surplus) if surplus else _slips(witnesses)
    parting = _wrong_code(log, names) or max(partings, default=None)
    if parting is None and not surplus:
        return
    where = ""
    if parting is not None:
        place = parting.place
        time = f", at {onsets[place]:.1f} s" if np.isfinite(onsets[place]) else ""
        where = (
            f" By its column {parting.column!r}, they part at line {log.index[place]}, which would "
            f"be event {place + 1}{time}."
        )
    raise ValueError(
        f"its log {file_name} does not match its events: it has {len(log)} rows for {len(names)} "
        f"events of {listed(names)}.{where} The log needs one row for each event of log_events, "
        "in order."
    )


def _wrong_code(log: pd.DataFrame, names: Array) -> _Parting | None:
    """The first place at which a column that lists the events gives another one."""
    codes = [re.sub(r"^(\w+/)?[SR] *(?=\d+$)", "", name) for name in names]  # "Stimulus/S  1" is 1
    for column in filter(_CODE_COLUMN.fullmatch, log):
        logged = list(map(label_name, log[column]))
        for recorded in (list(names), codes):
            clashes = [a != b for a, b in zip(logged, recorded, strict=False)]
            if set(logged) == set(recorded) and any(clashes):
                return _Parting(clashes.index(True), column)
    return None


def _gaps(witnesses: list[_Witness], surplus: int) -> Iterator[_Parting]:
    """Where the counts differ: the first clash, if all agree before it or, once shifted, after."""
    for witness in witnesses:
        for first in np.flatnonzero(~witness.agrees(0))[:1].tolist():
            rest = witness.agrees(surplus)[first + max(0, -surplus) + 1 :]
            if first >= _FEWEST_AGREEMENTS or (len(rest) >= _FEWEST_CLASHES and rest.all()):
                yield _Parting(first, witness.column)


def _slips(witnesses: list[_Witness]) -> Iterator[_Parting]:
    """If one event was lost and another gained, the rows between belong a few places away.

    Some columns are shifted by nature: the previous trial's type, or the clock of responses that
    start the next trial. So no other column may agree there, and a clock must agree elsewhere.
    """
    for witness in witnesses:
        clashes = np.flatnonzero(~witness.agrees(0))
        if len(clashes) < _FEWEST_CLASHES:
            continue
        first, last = int(clashes[0]), int(clashes[-1])
        n_outside = len(witness.recorded) - (last + 1 - first)
        if witness.is_clock and n_outside < _FEWEST_AGREEMENTS:
            continue
        if any(other.agrees(0)[first : last + 1].all() for other in witnesses):
            continue
        for shift in _SHIFTS:
            between = witness.agrees(shift)[first + abs(shift) + 1 : max(0, last - abs(shift))]
            if len(between) >= _FEWEST_AGREEMENTS and between.all():
                yield _Parting(first, witness.column)


def _witnesses(log: pd.DataFrame, names: Array, onsets: Array) -> Iterator[_Witness]:
    kinds, intervals = pd.factorize(names)[0], np.diff(onsets, prepend=np.nan)
    for column, values in log.items():
        if 1 < values.nunique() == kinds.max() + 1 < len(names):
            # Each value stands for the kind of event that it meets most often.
            codes = pd.factorize(values, use_na_sentinel=False)[0]
            meetings = np.zeros((codes.max() + 1, kinds.max() + 1))
            n_shared = min(len(codes), len(kinds))
            weights = 1 / np.arange(1, n_shared + 1)  # early rows are the least likely to slip
            np.add.at(meetings, (codes[:n_shared], kinds[:n_shared]), weights)
            yield _Witness(column, kinds, meetings.argmax(axis=1)[codes], is_clock=False)
        elif values.dtype.kind in "if" and np.isfinite(intervals).any() and len(values) > 1:
            steps = np.diff(values.to_numpy(float), prepend=np.nan)
            if (steps[1:] > 0).all() and np.ptp(steps[1:]) > 0:  # no mere count of the trials
                power = np.round(np.log10(np.nanmedian(steps) / (np.nanmedian(intervals) or 1)))
                yield _Witness(column, intervals, steps / 10**power, is_clock=True)
