"""Who is in which group. It is settled and checked before any fit."""

import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from .._core.labels import is_missing, label_name
from .columns import value_of
from .plan import Subject
from .settings import PlanError, Settings

MAX_GROUPS = 20  # more would be a column of ages or names, and not of groups


def assign_groups(subjects: Sequence[Subject], settings: Settings) -> list[Subject]:
    """Fill in each subject's ``levels``. "Control" and "control" are one group."""
    levels: list[dict[str, str]] = [{} for _ in subjects]
    for column in settings.statistics.between:
        values = [value_of(column, subject.properties) for subject in subjects]
        names = [
            None if is_missing(v) else unicodedata.normalize("NFC", label_name(v)) for v in values
        ]
        spelled = {name.casefold(): name for name in sorted(filter(None, names))}
        if len(spelled) > MAX_GROUPS:
            raise PlanError(
                f"[statistics] between: {column!r} has {len(spelled)} values, and the limit is "
                f"{MAX_GROUPS} groups. For a number such as age, use covariates."
            )
        for of_subject, name in zip(levels, names, strict=True):
            if name:
                of_subject[column] = spelled[name.casefold()]
    return [replace(s, levels=found) for s, found in zip(subjects, levels, strict=True)]


def group_of(subject: Subject, settings: Settings) -> str | None:
    """None if there are no groups, or if the subject lacks a value."""
    between = settings.statistics.between
    if not between or len(subject.levels) < len(between):
        return None
    return "/".join(subject.levels[column] for column in between)
