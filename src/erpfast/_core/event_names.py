"""Which events a name means, when a user asks for a condition."""

import re
from collections.abc import Collection
from typing import NamedTuple

from .optional import require

_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0")
_BIN_LABEL = re.compile(r"B(\d+(?:,\d+)*)\((.*)\)")
_UPPER_INPUTS = 0xFF00  # BioSemi's trigger inputs 9 to 16, which read high unless they are wired


class BinLabel(NamedTuple):
    """ERPLAB's label ``B1,3(11)`` says that an event with the code 11 is in bins 1 and 3."""

    bins: tuple[int, ...]
    code: str


def bin_label(event: str) -> BinLabel | None:
    match = _BIN_LABEL.fullmatch(event)
    return BinLabel(tuple(map(int, match[1].split(","))), match[2]) if match else None


def as_whole_number(name: str) -> str:
    """MATLAB keeps the code 60 as a float, which Python prints as "60.0"."""
    match = _WHOLE_NUMBER.fullmatch(name)
    return match[1] if match else name


def event_called(wanted: str, events: Collection[str]) -> str | None:
    """The event whose whole name this is, if there is one. "60" and "60.0" are one name."""
    code = as_whole_number(wanted)
    if any(label and label.code == code for label in map(bin_label, events)):
        return None  # ERPLAB has put some events with this code in bins, so it is a tag
    if wanted in events:
        return wanted
    spellings = [code, f"{code}.0"]
    if code.isdecimal() and _UPPER_INPUTS < int(code) <= 0xFFFF:
        spellings.append(str(int(code) - _UPPER_INPUTS))  # MNE's name for the same trigger
    return next((name for name in spellings if name in events), None)


def events_tagged(tag: str, events: Collection[str]) -> list[str]:
    """The events that ``epochs[tag]`` pools: "aud" takes "aud/left" and "aud/right".

    An ERPLAB label is tagged with its bins and its code: "B1,3(11)" with "B1", "B3" and "11".
    """
    tags = {event: "/".join(_tags_of(event)) for event in events}
    wanted = "/".join(map(as_whole_number, tag.split("/")))
    match_event_names = require("mne").event.match_event_names
    matched = set(match_event_names(list(tags.values()), [wanted], on_missing="ignore"))
    return [event for event in events if tags[event] in matched]


def _tags_of(event: str) -> list[str]:
    tags = event.split("/")
    if label := bin_label(event):
        tags += [*(f"B{number}" for number in label.bins), label.code]
    return [as_whole_number(tag) for tag in tags]


def default_conditions(events: Collection[str]) -> dict[str, list[str]]:
    """Each event by itself, except that ERPLAB's labels give their bins, which may share events."""
    bins: dict[int, list[str]] = {}
    others = []
    for event in events:
        if label := bin_label(event):
            for number in set(label.bins):
                bins.setdefault(number, []).append(event)
        else:
            others.append(event)
    conditions = {f"B{number}": bins[number] for number in sorted(bins)}
    for event in others:
        conditions.setdefault(event, []).append(event)
    return conditions
