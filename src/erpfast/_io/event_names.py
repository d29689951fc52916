"""Which events a name means, when a user asks for a condition."""

from collections.abc import Collection

from .._base.optional import require


def event_called(wanted: str, events: Collection[str]) -> str | None:
    """The event whose whole name this is, if there is one."""
    return wanted if wanted in events else None


def events_tagged(tag: str, events: Collection[str]) -> list[str]:
    """The events that ``epochs[tag]`` pools: "aud" takes "aud/left" and "aud/right"."""
    matched = set(require("mne").event.match_event_names(list(events), [tag], on_missing="ignore"))
    return [event for event in events if event in matched]


def default_conditions(events: Collection[str]) -> dict[str, list[str]]:
    """The conditions when none are asked for, each with its events."""
    return {event: [event] for event in events}
