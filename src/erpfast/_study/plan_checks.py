"""Check a plan against what everyone's files hold, before any fit."""

from collections.abc import Collection, Iterator, Mapping

import mne
import numpy as np

from .._clean.continuous import BRAIN_TYPES
from .._clean.cutting import epoch_times
from .._core.constraints import baseline_samples
from .._core.event_names import default_conditions
from .._core.flags import warn
from .._core.labels import find_name
from .._core.recording import Channels
from .._core.types import Array
from .._estimate.scoring import window_samples
from .._mne.named_conditions import events_meant
from .._mne.picks import GROUPS_OF_TYPES, name_region
from .inventory import Inventory, RunInventory
from .plan import Plan
from .query import EVENT_COLUMNS, Query, as_text, folded
from .settings import Difference, PlanError, Settings, unknown


def check_montage(settings: Settings) -> None:
    name, known = settings.channels.montage, mne.channels.get_builtin_montages()
    if name is not None:
        try:
            mne.channels.make_standard_montage(name)
        except ValueError:
            raise unknown("[channels] montage", "montage", name, known) from None


def check_plan(plan: Plan, inventory: Inventory) -> None:
    """Refuse the first name or window that suits nobody."""
    _check_channels(plan, inventory)
    _check_events(plan.settings, inventory)
    _check_columns(plan, inventory)
    _check_values(plan, inventory)
    _check_windows(plan.settings, inventory)


def _require(place: str, kind: str, names: Collection[str], known: Collection[str]) -> None:
    for name in names:
        if not any(find_name(name, [other]) for other in known):
            raise unknown(place, kind, name, known)


def _check_channels(plan: Plan, inventory: Inventory) -> None:
    settings, edits, subjects = plan.settings, plan.settings.channels, inventory.subjects
    recorded = dict.fromkeys(name for subject in subjects for name in subject.recorded_channels)
    _require("[channels] rename", "channel", edits.rename, recorded)
    renamed = [*recorded, *edits.rename.values()]
    lists = {
        "drop": edits.drop,
        "eog": edits.eog,
        "scalp": [] if edits.scalp is True else edits.scalp,
    }
    for key, names in lists.items():
        _require(f"[channels] {key}", "channel", names, renamed)

    types = {n: kind for s in subjects for n, kind in zip(s.channels, s.types, strict=True)}
    _require("[channels] bad", "channel", {n for s in plan.subjects for n in s.bad_channels}, types)
    if isinstance(settings.epochs.reference, list):
        _require("[epochs] reference", "channel", settings.epochs.reference, types)
    kinds = np.array(list(types.values()))
    channels = Channels(
        tuple(types), kinds, np.zeros(len(kinds), bool), np.isin(kinds, BRAIN_TYPES)
    )
    units = {}
    for name, measure in settings.direct_measures.items():
        place = f"[measures.{name}] channels"
        named = [
            channel for channel in measure.channels if channel not in (*GROUPS_OF_TYPES, *kinds)
        ]
        _require(place, "channel", named, types)
        try:
            units[name] = name_region(measure.channels, channels).unit
        except ValueError as error:
            raise PlanError(f"{place}: {error}") from None
    for name, difference in settings.measures.items():
        if isinstance(difference, Difference):
            first, second = difference.difference
            is_amplitude = settings.direct_measures[first].score.endswith("amplitude")
            if is_amplitude and units[first] != units[second]:
                raise PlanError(
                    f"[measures.{name}] difference: {first} is in {units[first]}, and {second} in "
                    f"{units[second]}. They need channels of one type."
                )


def _check_events(settings: Settings, inventory: Inventory) -> None:
    known = inventory.events if settings.conditions else default_conditions(inventory.events)
    for name, place in settings.events_named.items():
        if not events_meant(name, inventory.events):
            raise unknown(place, "event", name, known)
    if not settings.conditions and settings.data.by == "event":
        for table, names in (("contrasts", settings.contrasts), ("slopes", settings.slopes)):
            if taken := [name for name in names if name in (*known, *settings.events_named)]:
                raise PlanError(f"[{table}] {taken[0]}: an event has that name too. Rename it.")

    runs = [run for subject in inventory.subjects for run in subject.runs]
    event = settings.epochs.baseline_event
    for place, is_asked in (
        ("[epochs] baseline_event", event is not None),
        (
            '[estimate] baseline_regression = "past"',
            settings.estimate.baseline_regression == "past",
        ),
    ):
        if is_asked and all(run.times is not None for run in runs):
            raise PlanError(f"{place} needs continuous recordings, and these files hold epochs.")
    if event is not None and not events_meant(event, inventory.all_events):
        raise unknown("[epochs] baseline_event", "event", event, sorted(inventory.all_events))


def _check_columns(plan: Plan, inventory: Inventory) -> None:
    settings, subjects = plan.settings, inventory.subjects
    of_people = list(map(str, plan.participants.columns))
    of_trials = [*dict.fromkeys(c for s in subjects for run in s.runs for c in run.columns), "run"]
    for name, place in settings.trial_columns.items():
        is_query = place.startswith("[conditions]")
        known = [*of_trials, *of_people] if is_query else of_trials
        if not any(find_name(name, [column]) for column in known):
            hint = f" If {name} is a value, put it in quotes." if is_query else ""
            raise unknown(place, "column", name, known, hint)
    constants = {name for subject in subjects for name in subject.constants}
    for name, place in settings.person_columns.items():
        if name not in constants and find_name(name, of_people) is None:
            varies = " It must have one value for each person." * bool(find_name(name, of_trials))
            raise unknown(place, "participants column", name, [*of_people, *of_trials], varies)
    _require("[data] keep_columns", "column", settings.data.keep_columns, [*of_people, *of_trials])


def _check_values(plan: Plan, inventory: Inventory) -> None:
    """A misspelt value selects nothing with ==, and everything with !=."""
    compared = {
        (f"[conditions] {name}", column, value): None
        for name, rule in plan.settings.conditions.items()
        if rule.where is not None
        for column, value in Query.parse(rule.where).values
    }
    named = {(column.casefold(), value) for _, column, value in compared}
    for place, column, value in compared:
        if column.lower() in EVENT_COLUMNS:
            if value not in inventory.all_events:
                raise unknown(place, "event", value, sorted(inventory.all_events))
            continue
        texts = set(_texts_in(column, plan, inventory))
        for text in sorted(texts):
            if folded(text) == folded(value) and (column.casefold(), text) not in named:
                raise PlanError(
                    f"{place}: {column} holds {text!r}, and the query has {value!r}. Spell it so, "
                    f"or name both, as in {column} in [{value!r}, {text!r}]."
                )
        if texts and value not in texts:
            warn("a value that no trial has", f"{place}: no trial has {column} == {value!r}.")


def _texts_in(column: str, plan: Plan, inventory: Inventory) -> Iterator[str]:
    for subject in inventory.subjects:
        yield from subject.texts.get(column, ())
    for person in plan.subjects:
        value = person.properties.get(find_name(column, person.properties) or "")
        if isinstance(value, str):
            yield as_text(value)


def _check_windows(settings: Settings, inventory: Inventory) -> None:
    """One that is beyond only some people's epochs costs those people alone."""
    runs = [run for subject in inventory.subjects for run in subject.runs]
    axes = {_describe_axis(run): run for run in runs}.values()
    faults: list[Mapping[str, str]] = [
        _window_faults(settings, run, inventory.rate) for run in axes
    ]
    for place, fault in faults[0].items():
        if all(place in others for others in faults):
            raise PlanError(f"{place}: {fault}")


def _describe_axis(run: RunInventory) -> tuple[float, ...]:
    return (run.sfreq,) if run.times is None else (run.sfreq, run.times[0], run.times[-1])


def _window_faults(settings: Settings, run: RunInventory, rate: float | None) -> dict[str, str]:
    window, sfreq = settings.epochs.window, rate or run.sfreq
    faults = {}
    times: Array
    if run.times is None:
        assert window is not None  # or its inventory would have failed
        times = epoch_times(window, sfreq)
    else:
        ends = run.times[0], run.times[-1]
        times = epoch_times(ends, sfreq) if sfreq != run.sfreq else run.times
        if window is not None:
            try:
                times = times[window_samples(window, times, sfreq)]
            except ValueError as error:
                faults["[epochs] window"] = str(error)
    for name, measure in settings.direct_measures.items():
        try:
            window_samples(measure.window, times, sfreq, measure.score)
        except ValueError as error:
            faults[f"[measures.{name}]"] = str(error)

    baselines: dict[str, object] = {
        "[estimate] baseline_regression": settings.estimate.baseline_regression,
        "[epochs] baseline": None if settings.epochs.baseline_event else settings.epochs.baseline,
    }
    for place, baseline in baselines.items():
        if isinstance(baseline, tuple) and not len(baseline_samples(times, sfreq, baseline)):
            faults[place] = (
                f"{list(baseline)} is not within the epoch, which runs from {times[0]:.4g} to "
                f"{times[-1]:.4g}. Times are in seconds."
            )
    return faults
