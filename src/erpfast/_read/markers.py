"""Tell the events among a recording's markers from its breaks and its bad stretches."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.event_names import as_whole_number
from .._core.types import Array
from .contents import Markers
from .guards import listed

# Names that only a tool would write, by what they mark: MNE's, then BrainVision's.
_TOOL_BREAK = re.compile(r"(?i)(bad|edge)[ _]boundary|(new segment|dc correction)(/.*)?")
_TOOL_BAD = re.compile(r"(?i)bad_acq_skip|bad_nan|bad interval(/.*)?")
_TOOL_STATUS = re.compile(r"(?i)syncstatus(/.*)?")
_TIME_ZERO = re.compile(r"Time 0(/.*)?")  # stands beside the stimulus that defines a segment
# Names that mark the same by convention, but that a condition could have too.
_BREAK = re.compile(r"(?i:boundary)/?|-99|EDGE([^A-Za-z].*)?")
_BAD = re.compile(r"BAD([^A-Za-z].*)?")
_MAYBE_BAD = re.compile(r"(?i)bad.*")
_EXPORTED = "Comment/"  # what an export to BrainVision puts before any name
_LONGEST_INSTANT = 1.5  # samples: BrainVision and EEGLAB give an instant the length 1


class SortedMarkers(NamedTuple):
    events: Markers
    bad: Markers
    breaks: Array  # positions
    notes: list[str]


def is_tool_marker(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (_TOOL_BREAK, _TOOL_BAD, _BREAK))


def sort_markers(markers: Markers, wanted: Sequence[str] | None) -> SortedMarkers:
    """A name that is wanted is an event, whatever it looks like."""
    names = np.array([as_whole_number(name) for name in markers.names], object)
    markers = replace(markers, names=names)
    distinct = set(names) - set(wanted or ())

    def named(pattern: re.Pattern[str]) -> Array:
        found = {
            name for name in distinct if pattern.fullmatch(name.removeprefix(_EXPORTED).strip())
        }
        return np.array([name in found for name in names], bool)

    is_by_tool = named(_TOOL_BREAK) | named(_TOOL_BAD)
    is_break = named(_TOOL_BREAK) | named(_BREAK)
    is_bad = (named(_TOOL_BAD) | named(_BAD)) & ~is_break
    is_doubtful = named(_MAYBE_BAD) & ~is_bad & ~is_break
    is_event = ~(is_break | is_bad | is_doubtful | named(_TOOL_STATUS))

    # MNE takes any name that starts with "bad" for a bad stretch. But an instant that stands alone
    # marks neither a stretch nor another event, so "bad_word" is then a stimulus.
    samples = np.round(markers.positions)
    marks_something = (markers.lengths > _LONGEST_INSTANT) | np.isin(samples, samples[is_event])
    marking = set(names[is_doubtful & marks_something])
    is_bad |= np.array([name in marking for name in names], bool)
    is_event |= is_doubtful & ~is_bad
    if (is_event & ~named(_TIME_ZERO)).any():
        is_event &= ~named(_TIME_ZERO)

    notes = []
    is_told = (is_bad | (is_break & (markers.positions > 0))) & ~is_by_tool
    if is_told.any():
        notes.append(
            f"{listed(names[is_told])} were taken as marks of bad stretches or breaks. If they are "
            "conditions, list them with the others in the option events."
        )
    if (is_doubtful & is_event).any() and not wanted:
        notes.append(
            f"{listed(names[is_doubtful & is_event])} have no duration, so they were taken as "
            "events. To mark bad stretches, start their names with BAD_."
        )
    return SortedMarkers(
        markers.take(is_event), markers.take(is_bad), markers.positions[is_break], notes
    )
