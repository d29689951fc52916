"""The events of an EEGLAB data set, with ERPLAB's bins and both tools' marks of rejection."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.event_names import as_whole_number, bin_label
from .._core.flags import warn
from .._core.labels import rows_by_code
from .._core.types import Array
from .contents import Markers
from .events import first_of_each, is_wanted
from .guards import listed
from .matlab import Struct, as_list, as_number, as_rows, as_scalar, as_text

_BOUNDARIES = ("boundary", "-99")  # the second is ERPLAB's, for data sets with numeric codes
_OWN_FIELDS = ("type", "latency", "epoch", "urevent")
_TESTS = ("manual", "thresh", "const", "jp", "kurt", "freq")
_REJECTION_FIELDS = ("rejglobal", *(f"{on}rej{test}" for on in ("", "ica") for test in _TESTS))
_ARTIFACT_FLAGS = 0xFF  # ERPLAB's other eight flags are for the user's own purposes
_IGNORED, _INVALID = 0, -1  # values of ERPLAB's field enable
_UNKNOWN = "unknown"
_LOCKING_TOLERANCE = 1.01  # samples: cutting rounds an event down, and resampling moves it again


class EpochEvents(NamedTuple):
    names: Array
    columns: dict[str, Array]
    rejected: dict[str, Array]  # for each reason, which epochs


class _Events(NamedTuple):
    markers: Markers
    is_boundary: Array
    is_invalid: Array  # ERPLAB leaves out any epoch that holds such an event
    is_disabled: Array  # and any that is locked to such an event
    has_artifact: Array
    epochs: Array  # counted from 0, or NaN


def continuous_markers(eeg: Struct) -> tuple[Markers, list[float]]:
    """The markers, and the positions of the breaks."""
    events = _read_events(eeg)
    is_break = events.is_boundary | events.is_invalid
    is_dropped = ~is_break & (events.is_disabled | events.has_artifact)
    if n_marked := np.count_nonzero(~events.is_boundary & (events.is_invalid | is_dropped)):
        warn(
            "events left out",
            f"{n_marked} events that ERPLAB marks as disabled or as artifacts were left out.",
        )
    return events.markers.take(~is_break & ~is_dropped), events.markers.positions[is_break].tolist()


def describe_epochs(
    eeg: Struct,
    n_trials: int,
    n_times: int,
    start: float,
    sfreq: float,
    wanted: Sequence[str] | None,
) -> EpochEvents:
    """Name each epoch after its time-locking event, and put its other events in the metadata."""
    events = _read_events(eeg)
    names, positions = events.markers.names, events.markers.positions
    # Latencies count through the epochs as if those lay end to end.
    trials = np.where(np.isnan(events.epochs), (positions + 0.5) // n_times, events.epochs)
    is_placed = (trials >= 0) & (trials < n_trials) & np.isfinite(positions)
    trials = np.where(is_placed, trials, 0).astype(int)
    offsets = positions - trials * n_times
    times = start + offsets / sfreq

    rows = np.flatnonzero(is_placed & ~events.is_boundary)
    locked = _locking_events(rows, names, trials, times * sfreq, n_trials, wanted)
    is_named = locked >= 0

    def of_locked(values: Array, missing: object) -> Array:
        column = np.full(n_trials, missing, values.dtype)
        column[is_named] = values[locked[is_named]]
        return column

    def holding(is_marked: Array) -> Array:
        return np.bincount(trials[is_placed & is_marked], minlength=n_trials) > 0

    columns = {key: of_locked(values, np.nan) for key, values in events.markers.columns.items()}
    others = np.setdiff1d(rows, locked)
    zeros = of_locked(times, 0.0)
    delays = times[others] - zeros[trials[others]]
    columns = _other_events(names[others], trials[others], delays, n_trials) | columns

    marks = _rejection_marks(eeg, n_trials)
    marks |= _flagged_epochs(eeg, n_trials) | of_locked(events.has_artifact, False)
    is_inside = (offsets > 0) & (offsets <= n_times - 1)
    rejected = {
        "were marked as rejected": marks,
        "hold a boundary event": holding(events.is_boundary & is_inside),
        "were disabled in ERPLAB": holding(events.is_invalid & ~events.is_boundary)
        | of_locked(events.is_disabled, False),
    }
    return EpochEvents(of_locked(names, _UNKNOWN), columns, rejected)


def _read_events(eeg: Struct) -> _Events:
    rows = as_rows(eeg.get("event"), "latency")
    fields = list(rows[0]) if rows else []

    def numbers(field: str) -> Array:
        return np.array([as_number(row.get(field)) for row in rows], float)

    names = [_name(row) for row in rows]
    columns = {
        field: np.array([as_scalar(row[field]) for row in rows], object)
        for field in sorted(set(fields) - set(_OWN_FIELDS))
    }
    is_erplab = "bini" in fields
    enable = numbers("enable") if is_erplab else np.ones(len(rows))
    flags = np.nan_to_num(numbers("flag")) if is_erplab else np.zeros(len(rows))
    return _Events(
        Markers.of(names, numbers("latency") - 1, numbers("duration"), columns),
        is_boundary=np.array([name.lower() in _BOUNDARIES for name in names], bool),
        is_invalid=enable == _INVALID,
        is_disabled=enable == _IGNORED,
        has_artifact=flags.astype(int) & _ARTIFACT_FLAGS > 0,
        epochs=numbers("epoch") - 1,
    )


def _name(event: Struct) -> str:
    """The event's type, or ERPLAB's label if it is in bins."""
    name = as_whole_number(as_text(event.get("type"))) or _UNKNOWN
    bins = [int(number) for number in map(as_number, as_list(event.get("bini"))) if number > 0]
    if not bins or bin_label(name):
        return name
    return f"B{','.join(map(str, bins))}({name})"


def _locking_events(
    rows: Array,
    names: Array,
    trials: Array,
    samples: Array,
    n_trials: int,
    wanted: Sequence[str] | None,
) -> Array:
    """Which of these rows is each epoch's time-locking event, or -1. Samples count from time 0."""
    locked = np.full(n_trials, -1)
    distances = np.abs(samples)
    at_zero = rows[distances[rows] <= _LOCKING_TOLERANCE]
    counts = np.bincount(trials[rows], minlength=n_trials)
    if 2 * len(set(trials[at_zero])) > n_trials:
        rows = at_zero
    elif counts.max() > 1:  # where each epoch has one event, there is no choice to tell of
        warn(
            "epochs named",
            "most of its epochs have no event at time 0, so each is named after the nearest.",
        )
    nearest = np.full(n_trials, np.inf)
    np.minimum.at(nearest, trials[rows], distances[rows])
    rows = rows[distances[rows] < nearest[trials[rows]] + 0.5]

    is_binned = np.array([bin_label(name) is not None for name in names[rows]], bool)
    is_preferred = is_wanted(names[rows], wanted) if wanted else is_binned
    chosen = rows[first_of_each(trials[rows], names[rows], is_preferred)]
    locked[trials[chosen]] = chosen
    passed_over = rows[names[rows] != names[locked[trials[rows]]]]
    if len(passed_over) and not wanted:
        warn(
            "epochs named",
            f"{len(set(trials[passed_over]))} epochs have several events at time 0, and are not "
            f"named after {listed(names[passed_over])}. To choose, use the option events.",
        )
    if n_unknown := np.count_nonzero(locked < 0):
        warn(
            "epochs named",
            f"{n_unknown} epochs have no event at time 0, and are named {_UNKNOWN!r}.",
        )
    return locked


def _other_events(names: Array, trials: Array, delays: Array, n_trials: int) -> dict[str, Array]:
    """The neighbours of each time-locking event, and a column of delays for each other name."""
    columns = {
        "previous_event": np.full(n_trials, "", object),
        "next_event": np.full(n_trials, "", object),
        "next_delay": np.full(n_trials, np.nan),
    }
    by_name = {name: np.full(n_trials, np.nan) for name in sorted(set(names))}
    for trial, rows in enumerate(rows_by_code(trials, n_trials)):
        rows = rows[np.argsort(delays[rows], kind="stable")]
        before, after = rows[delays[rows] < 0], rows[delays[rows] > 0]
        if len(before):
            columns["previous_event"][trial] = names[before[-1]]
        if len(after):
            columns["next_event"][trial] = names[after[0]]
            columns["next_delay"][trial] = delays[after[0]]
        for row in [*before, *rows[delays[rows] >= 0][::-1]]:  # the first from time 0 on wins
            by_name[names[row]][trial] = delays[row]
    return by_name | columns


def _flagged_epochs(eeg: Struct, n_trials: int) -> Array:
    """ERPLAB sets its artifact flags in EEG.epoch, which has a copy of each epoch's events."""
    is_flagged = np.zeros(n_trials, bool)
    rows = as_rows(eeg.get("epoch"), "eventbini")
    for trial, row in enumerate(rows if len(rows) == n_trials else ()):
        latencies, flags = (as_list(row.get(key)) for key in ("eventlatency", "eventflag"))
        for latency, flag in zip(map(as_number, latencies), map(as_number, flags), strict=False):
            if latency == 0 and flag > 0 and int(flag) & _ARTIFACT_FLAGS:
                is_flagged[trial] = True
    return is_flagged


def _rejection_marks(eeg: Struct, n_trials: int) -> Array:
    """EEGLAB's tests and ERPLAB's artifact detection mark epochs, and leave them in the file."""
    is_marked = np.zeros(n_trials, bool)
    outdated = []
    reject = eeg.get("reject")
    for field in _REJECTION_FIELDS if isinstance(reject, dict) else ():
        marks = np.array([as_number(mark) for mark in as_list(eeg["reject"].get(field))]) > 0
        # A script that sets rejmanual(7) = 1 makes a list that ends with its last mark.
        if len(marks) == n_trials or (0 < len(marks) < n_trials and marks[-1]):
            is_marked[: len(marks)] |= marks
        elif marks.any():
            outdated.append(field)
    if outdated:
        warn(
            "marks ignored",
            f"the marks of rejection in {listed(outdated)} are for another number of epochs than "
            f"its {n_trials}, and were ignored. Run the artifact detection again.",
        )
    return is_marked
