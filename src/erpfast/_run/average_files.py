"""``erpfast average``: a study in which each file is one person, and is taken as it is."""

import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from .._core.errors import one_line
from .._core.optional import require
from .._group.file_names import GRAND_AVERAGE, output_names
from .._group.group import Group
from .._group.plan import Analysis, Run, StudyPlan, Subject
from .._group.results import Failure, SubjectResult
from .._group.study import Outcome, analyse_subjects
from .._group.tables import measures_table
from .._group.writing import check_not_inputs, encode_csv, encode_evokeds, write_whole
from .._read import first_parts
from .folder import claimed, describe_stale
from .listener import Listener

_GRAND_FILE = f"{GRAND_AVERAGE}-ave.fif"


def average_files(
    files: Sequence[Path],
    analysis: Analysis,
    folder: Path,
    *,
    jobs: int,
    scheduler: str | None,
    with_report: bool,
    tell: Listener,
) -> Group:
    """Each file's averages are written as soon as they are final."""
    require("mne")
    paths = _distinct(files, tell)
    given = dict(zip(output_names(paths), paths, strict=True))
    subjects = tuple(Subject(name, name, (Run(path.absolute()),)) for name, path in given.items())
    plan = StudyPlan(subjects=subjects, analysis=analysis)
    check_not_inputs([*(folder / f"{name}-ave.fif" for name in given), folder / _GRAND_FILE], paths)

    with claimed(folder):
        outcomes = []
        with closing(analyse_subjects(plan, jobs=jobs, scheduler=scheduler)) as finished:
            for outcome in finished:
                outcomes.append(outcome := _write_subject(outcome, folder))
                path = given[outcome.subject.name]
                if isinstance(outcome.result, Failure):
                    tell("error", f"{path}: {outcome.result.cause}")
                else:
                    for note in outcome.result.notes:
                        tell("warning", f"{path}: {note}")
        group = Group.of(plan, outcomes)
        for subject, reason in group.reasons_apart():
            tell("warning", f"{given[subject.name]}: {reason}")
        for note in group.notes():
            tell("warning", note)

        written = [f"{subject.stem}-ave.fif" for subject, _ in group.results]
        if group.results:
            written += _write_summaries(group, folder, with_report)
        if stale := describe_stale(folder, written):
            tell("warning", stale)
    return group


def _distinct(paths: Sequence[Path], tell: Listener) -> list[Path]:
    """A file named twice, or split into parts, is still one person."""
    seen: dict[str, Path] = {}
    for path in paths:
        key = os.path.realpath(path.parent) + os.sep + path.name  # which takes a loop of links
        if key in seen:
            tell("warning", f"{path}: given more than once, and used once.")
        seen.setdefault(key, path)
    return first_parts(list(seen.values()))


def _write_subject(outcome: Outcome, folder: Path) -> Outcome:
    target = folder / f"{outcome.subject.stem}-ave.fif"
    if isinstance(outcome.result, SubjectResult):
        try:
            write_whole(target, encode_evokeds(list(outcome.result.evokeds().values())))
        except (OSError, ValueError) as error:
            return replace(outcome, result=Failure(f"could not write {target}: {one_line(error)}"))
    return outcome


def _write_summaries(group: Group, folder: Path, with_report: bool) -> list[str]:
    files = {}
    if len(group.outcomes) > 1:
        files[_GRAND_FILE] = encode_evokeds(list(group.grands[None].evokeds(group.method).values()))
    if group.plan.analysis.measures:
        files["measures.csv"] = encode_csv(*measures_table(group))
    for name, contents in files.items():
        write_whole(folder / name, contents)
    if not with_report:
        return list(files)
    from .._report.page import make_report

    write_whole(folder / "report.html", make_report(group).page.encode(errors="replace"))
    return [*files, "report.html"]
