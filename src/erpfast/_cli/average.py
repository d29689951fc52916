"""``erpfast average``."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from .._base.errors import one_line
from .._base.optional import require
from .._io.reading.guards import next_part
from .._study.estimator import Estimator
from .._study.measure import COLUMNS
from .engines import run_files
from .grand import GrandAverage, Mismatch
from .outputs import (
    GRAND_AVERAGE,
    check_not_inputs,
    make_folder,
    output_names,
    write_csv,
    write_evokeds,
)
from .person import Outcome, Plan
from .report import write_report

_SETUP = ["start", "stop", "channels", "polarity", "method", "denoiser"]
_HEADER = ["file", "measure", *COLUMNS, *_SETUP]
_SUMMARIES = _GRAND, _TABLE, _REPORT = f"{GRAND_AVERAGE}-ave.fif", "measures.csv", "report.html"


def run(arguments: Namespace) -> int:
    require("mne")
    tqdm, folder = require("tqdm").tqdm, arguments.output
    paths = _distinct(arguments.files)
    plan = Plan(
        arguments.method,
        arguments.denoiser,
        arguments.by,
        arguments.epoch,
        arguments.band,
        arguments.measure,
        arguments.contrast,
        arguments.bootstraps,
        show_progress=arguments.scheduler is None and arguments.jobs == 1,
    )
    names = output_names(paths)
    targets = [folder / f"{name}-ave.fif" for name in names]
    check_not_inputs([*targets, folder / _GRAND], paths)
    make_folder(folder)
    grand, people = GrandAverage(), {}
    outcomes = run_files(paths, plan, arguments.jobs, arguments.scheduler)
    with closing(outcomes), tqdm(total=len(paths), desc="Averaging", unit="file") as bar:
        for path, name, target, outcome in zip(paths, names, targets, outcomes, strict=True):
            if outcome.error is None:
                _keep(outcome, target, grand)
            if outcome.error:
                bar.write(f"error: {path}: {outcome.error}", sys.stderr)
            for note in outcome.notes:
                bar.write(f"warning: {path}: {note}", sys.stderr)
            outcome.evokeds = []
            people[name] = outcome
            bar.update()

    written = [t for t, outcome in zip(targets, people.values(), strict=True) if not outcome.error]
    n_done = len(written)
    if n_done:
        written += _summarise(folder, plan, people, grand, not arguments.no_report)
    possible = [*targets, *(folder / name for name in _SUMMARIES)]
    if stale := [path.name for path in possible if path not in written and path.is_file()]:
        _warn(f"left from an earlier run, and not brought up to date: {', '.join(stale)}.")
    print(f"Averaged {n_done} of {len(paths)} file{'s' * (len(paths) > 1)} into {folder}")
    return int(n_done < len(paths))


def _warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _distinct(paths: list[Path]) -> list[Path]:
    """A file named twice, or split into parts, is still one person."""
    seen: dict[Path, Path] = {}
    for path in paths:
        if (key := path.parent.resolve() / path.name) in seen:
            _warn(f"{path}: given more than once, and used once.")
        seen.setdefault(key, path)
    later_parts = {part for key in seen if (part := next_part(key)) != key}
    return [path for key, path in seen.items() if key not in later_parts]


def _keep(outcome: Outcome, target: Path, grand: GrandAverage) -> None:
    try:
        write_evokeds(target, outcome.evokeds)
        grand.add(outcome.evokeds)
    except (OSError, ValueError) as error:
        outcome.error = f"could not write {target}: {one_line(error)}"
    except Mismatch as cause:
        outcome.notes.append(f"left out of the grand average, because {cause}.")


def _summarise(
    folder: Path, plan: Plan, people: dict[str, Outcome], grand: GrandAverage, with_report: bool
) -> list[Path]:
    """Return the files written."""
    method, written = Estimator(plan.method, plan.denoiser).describe(), []
    evokeds = grand.evokeds(f"{method}; grand average with people weighted equally")
    if len(people) > 1:
        written.append(folder / _GRAND)
        write_evokeds(written[-1], evokeds)
    if grand.dropped:
        _warn(f"the grand average lacks channels that some files lack: {', '.join(grand.dropped)}.")
    if uneven := [f"{e.comment} ({e.nave})" for e in evokeds if e.nave < grand.n_people]:
        _warn(f"only some of {grand.n_people} files have the conditions {', '.join(uneven)}.")
    if plan.measures:
        written.append(folder / _TABLE)
        write_csv(written[-1], _HEADER, _rows(plan, people))
    if with_report:
        written.append(folder / _REPORT)
        write_report(written[-1], plan, people, evokeds)
    return written


def _rows(plan: Plan, people: dict[str, Outcome]) -> Iterator[list[Any]]:
    for name, outcome in people.items():
        if outcome.error is None:
            for measure, table, region in zip(
                plan.measures, outcome.tables, outcome.regions, strict=True
            ):
                _, window, _, polarity = measure.request
                setup = [*window, " ".join(region), polarity, plan.method, plan.denoiser or ""]
                yield from ([name, measure.name, *row, *setup] for row in table)
