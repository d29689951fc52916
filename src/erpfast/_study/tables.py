"""The tables that describe each person. Columns are only ever added, and at the end."""

import math
from collections.abc import Collection, Iterator
from dataclasses import asdict, fields

import numpy as np
import pandas as pd

from .._core.types import Array
from .._stats.group_tests import far_from_the_rest
from .group import Group
from .group_scores import too_few
from .plan import Subject
from .quality import Quality
from .results import Person
from .settings import Measure

_MEASURE_COLUMNS = [
    *("subject", "measure", "condition", "score", "value", "unit", "sme", "n_trials", "flag"),
    *("start", "stop", "channels", "polarity", "method", "denoiser", "ci_low", "ci_high", "p"),
    "session",
]
_WAVEFORM_COLUMNS = ["subject", "condition", "region", "time", "value", "se", "unit", "session"]
_FIRST_QUALITY_COLUMNS = [
    *("subject", "condition", "n_found", "n_used", "effective_trials", "noise", "flag", "unit"),
    *("method", "session"),
]
# The least SD of people's log noise: only what is over twice or under half the usual stands out.
_USUAL_NOISE_SPREAD = math.log(2) / 5


def measures_table(group: Group) -> pd.DataFrame:
    """A row for each person, measure and wave."""
    rows: dict[Person, list[dict[str, object]]] = {person: [] for person in group.people}
    for scores in group.scores:
        denoiser = (
            None if scores.wave in group.settings.slopes else group.settings.estimate.denoiser
        )
        measure, setup = group.settings.measures[scores.measure], {}
        if isinstance(measure, Measure):
            setup = dict(
                zip(("start", "stop"), measure.window, strict=True), polarity=measure.polarity
            )
        for found in scores.people:
            if scores.wave in found.person.result.measured[scores.measure]:
                rows[found.person].append(
                    {"measure": scores.measure, "condition": scores.wave, **found.score.as_row()}
                    | {"flag": found.flag, "channels": " ".join(found.measured.channels), **setup}
                    | {"denoiser": denoiser or ""}
                    | _who(found.person.subject, _MEASURE_COLUMNS)
                )
    return _frame([row for of_person in rows.values() for row in of_person], _MEASURE_COLUMNS)


def wide_table(group: Group) -> pd.DataFrame:
    """A row for each person. A score that the tests leave out is empty here too."""
    columns = {
        "_".join(filter(None, (scores.measure, scores.wave, scores.session))): {
            found.person.subject.name: found.score.value for found in scores.counted
        }
        for scores in group.scores
    }
    people = {person.subject.name: person.subject for person in group.people}
    rows = [
        {key: value for key, value in _who(subject, columns).items() if key != "session"}
        | {column: values.get(name, math.nan) for column, values in columns.items()}
        for name, subject in people.items()
    ]
    return pd.DataFrame(rows)


def quality_table(group: Group) -> pd.DataFrame:
    """A row for each person and condition."""
    conditions = dict.fromkeys(name for person in group.people for name in person.result.quality)
    flags: dict[tuple[Person, str], list[str]] = {}
    for person, name, flag in (*_flag_unusual_noise(group), *_flag_far_scores(group)):
        flags.setdefault((person, name), []).append(flag)
    rows, fewest = [], group.settings.epochs.min_trials
    for person in group.people:
        for name in conditions:
            quality = person.result.quality.get(name, Quality())
            texts = [quality.flag, *flags.get((person, name), ())]
            if 0 < quality.n_used < fewest:
                texts.insert(1, f"left out of the tests: {too_few(quality.n_used, fewest)}")
            rows.append(
                {"subject": person.subject.name, "session": person.subject.session}
                | {"condition": name, **asdict(quality), "flag": "; ".join(filter(None, texts))}
            )
    return _frame(
        rows, [*dict.fromkeys([*_FIRST_QUALITY_COLUMNS, *(f.name for f in fields(Quality))])]
    )


def waveforms_table(group: Group) -> pd.DataFrame:
    """Measures of the same channels share their rows."""
    blocks = {}
    for person in group.people:
        subject, times = person.subject, person.result.times.round(9)
        for name, measure in group.settings.direct_measures.items():
            for wave, found in person.result.measured[name].items():
                if len(found.wave):
                    head = subject.name, wave, measure.region_name
                    cells = (*head, times, found.wave, found.error, found.unit, subject.session)
                    blocks[*head, subject.session] = [np.broadcast_to(c, len(times)) for c in cells]
    if not blocks:
        return pd.DataFrame(columns=_WAVEFORM_COLUMNS)
    columns = map(np.concatenate, zip(*blocks.values(), strict=True))
    return pd.DataFrame(dict(zip(_WAVEFORM_COLUMNS, columns, strict=True)))


def trials_table(group: Group) -> pd.DataFrame:
    """A row for each person, trial and measure of a mean amplitude."""
    people = [person for person in group.people if person.result.trials]
    if not people:
        return pd.DataFrame(columns=["subject", "condition", "measure", "value", "weight"])
    parts = [person.result.trials for person in people]
    names = dict.fromkeys(name for part in parts for name in part)
    if all(part.keys() == names.keys() for part in parts):  # far quicker than a frame for each
        table = pd.DataFrame({name: _joined([part[name] for part in parts]) for name in names})
    else:
        table = pd.concat(map(pd.DataFrame, parts), ignore_index=True)
    who = pd.DataFrame([_who(person.subject, names) for person in people])
    who = who.loc[who.index.repeat([len(part["value"]) for part in parts])].reset_index(drop=True)
    return pd.concat([who["subject"], table, who.drop(columns="subject")], axis=1)


def cleaning_table(group: Group) -> pd.DataFrame:
    """A row for each person."""
    rows = [
        {"subject": p.subject.name, **p.result.cleaning.as_row(), "session": p.subject.session}
        for p in group.people
    ]
    return _frame(rows, ["subject"])


def _joined(columns: list[Array]) -> Array:
    """NumPy would turn one person's numbers into text, or truth values into numbers."""
    is_mixed = len({column.dtype.kind for column in columns}) > 1
    return np.concatenate(columns, dtype=object if is_mixed else None)


def _frame(rows: list[dict[str, object]], first: list[str]) -> pd.DataFrame:
    """With these columns, whether or not a row has them, and then any others."""
    return pd.DataFrame(rows, columns=list(dict.fromkeys([*first, *(c for r in rows for c in r)])))


def _who(subject: Subject, taken: Collection[str]) -> dict[str, object]:
    """The name, the session, and the participant's columns, renamed where they would clash."""
    cells: dict[str, object] = {"subject": subject.name, "session": subject.session}
    return cells | {
        f"participant_{name}" if name in taken or name in cells else name: value
        for name, value in subject.properties.items()
    }


def _flag_unusual_noise(group: Group) -> Iterator[tuple[Person, str, str]]:
    for people in group.sessions.values():
        noises: dict[str, dict[Person, float]] = {}
        for person in people:
            for name, quality in person.result.quality.items():
                if quality.noise > 0:
                    noises.setdefault(name, {})[person] = math.log(quality.noise)
        for name, levels in noises.items():
            is_far = far_from_the_rest(np.array(list(levels.values())), _USUAL_NOISE_SPREAD)
            for person in (person for person, far in zip(levels, is_far, strict=True) if far):
                yield person, name, "noise far from the other people's"


def _flag_far_scores(group: Group) -> Iterator[tuple[Person, str, str]]:
    for scores in group.scores:
        for found in scores.people:
            for name in (
                group.settings.contrasts.get(scores.wave, [scores.wave]) if found.is_far else ()
            ):
                yield (
                    found.person,
                    name,
                    f"{scores.measure} of {scores.wave} far from the other people's",
                )
