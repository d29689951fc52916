"""The files that a study writes, each as its name and its contents."""

from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from . import tables
from .file_names import GRAND_AVERAGE, made_distinct, safe_name
from .group import Group
from .maps import clusters_table
from .plan import Subject
from .study_file import plan_text
from .writing import encode_csv, encode_evokeds

File: TypeAlias = tuple[str, bytes]


def subject_file_name(subject: Subject) -> str:
    return f"{subject.stem}-ave.fif"


def subject_files(group: Group) -> Iterator[File]:
    for person in group.people:
        yield subject_file_name(person.subject), encode_evokeds(person.result.evokeds().values())


def grand_average_files(group: Group) -> Iterator[File]:
    stems = (GRAND_AVERAGE + (s and f"_ses-{safe_name(s)}") for s in group.grands)
    for stem, grand in zip(made_distinct(stems, ()), group.grands.values(), strict=True):
        if grand.people:
            yield f"{stem}-ave.fif", encode_evokeds(grand.evokeds(group.method).values())


def table_files(group: Group) -> Iterator[File]:
    """A table without rows is not written, unless having none is the result."""
    found = {
        "measures": tables.measures_table(group),
        "statistics": group.statistics,
        "effects": group.effects,
        "quality": tables.quality_table(group),
        "cleaning": tables.cleaning_table(group),
        "waveforms": tables.waveforms_table(group),
        "trials": tables.trials_table(group),
    }
    found = {name: table for name, table in found.items() if len(table)}
    if group.scores:
        found["measures-wide"] = tables.wide_table(group)
    if group.settings.statistics.everywhere:
        found["clusters"] = clusters_table(group.maps)
    for name, table in found.items():
        yield f"{name}.csv", encode_csv(table)


def plan_file(group: Group, folder: Path) -> File:
    text = plan_text(group.settings, group.plan.start, folder)
    return "plan.toml", text.encode(errors="replace")
