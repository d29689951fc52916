"""From the name of a condition, as a user gives it, to its trials."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from .._core.conditions import Conditions, trials_of
from .._core.event_names import event_called, events_tagged
from .._core.labels import label_name
from .._core.recording import Recording


def events_meant(
    name: str, events: Collection[str], whole_names: Collection[str] = ()
) -> list[str]:
    """An event's whole name means that event alone. Any other name is a tag, and pools.

    ``whole_names`` are the events of everyone in the study. If any subject has an event "go",
    then "go" never matches "go/error".
    """
    if (event := event_called(name, events)) is not None:
        return [event]
    return [] if name in whole_names else events_tagged(name, events)


def find_condition(name: object, conditions: Conditions) -> str | None:
    """The condition's own name, from its label or from any way of writing that."""
    for label, spelling in zip(conditions.labels, conditions.names, strict=True):
        if label is not None and label == name:
            return spelling
    spelled = {str(label): label_name(label) for label in conditions.labels if label is not None}
    if str(name) in spelled:
        return spelled[str(name)]
    return event_called(str(name), list(spelled.values()))


def pool_tags(
    conditions: Conditions, recording: Recording, tags: Sequence[str], whole_names: Collection[str]
) -> Conditions:
    """Add a condition for each name that is no event's but is a tag of some.

    A pooled condition takes the place of its first event, and the events move to the end.
    """
    pooled = {
        tag: events_meant(tag, recording.events, whole_names)
        for tag in tags
        if event_called(tag, conditions.names) is None
    }
    tag_of = {event: tag for tag, events in pooled.items() for event in events}
    unpooled = dict(zip(conditions.names, conditions.rows, strict=True))
    leading = {tag_of.get(name, name): rows for name, rows in unpooled.items()}
    leading |= {tag: trials_of(events, recording) for tag, events in pooled.items()}
    joined = Conditions.of(leading | unpooled)
    if not len(joined):
        return joined
    n_leading = len(Conditions.of(leading))
    share_none = joined.counts[:n_leading].sum() == len(joined.trials)
    return replace(joined, n_leading=n_leading) if share_none else joined
