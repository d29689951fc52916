"""``erpfast average``."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from .._checks import require
from .._study.estimator import Estimator
from .._study.measure import COLUMNS
from .._study.reading import one_line
from .engines import run_files
from .grand import GrandAverage, Mismatch
from .outputs import GRAND_AVERAGE, make_folder, output_names, write_csv, write_evokeds
from .person import Outcome, Plan
from .report import write_report

_HEADER = [
    "file",
    "measure",
    *COLUMNS,
    "start",
    "stop",
    "channels",
    "polarity",
    "method",
    "denoiser",
]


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
    make_folder(folder)
    grand, people = GrandAverage(), {}
    outcomes = run_files(paths, plan, arguments.jobs, arguments.scheduler)
    with closing(outcomes), tqdm(total=len(paths), desc="Averaging", unit="file") as bar:
        for path, name, outcome in zip(paths, output_names(paths), outcomes, strict=True):
            if outcome.error is None:
                _keep(outcome, folder / f"{name}-ave.fif", grand)
            for line in [f"error: {path}: {outcome.error}"] * bool(outcome.error) + [
                f"warning: {path}: {note}" for note in outcome.notes
            ]:
                bar.write(line, sys.stderr)
            outcome.evokeds = []
            people[name] = outcome
            bar.update()

    n_done = sum(outcome.error is None for outcome in people.values())
    if n_done:
        _summarise(folder, plan, people, grand, not arguments.no_report)
    print(f"Averaged {n_done} of {len(paths)} file{'s' * (len(paths) > 1)} into {folder}")
    return int(n_done < len(paths))


def _distinct(paths: list[Path]) -> list[Path]:
    """A file named twice is still one person."""
    seen: dict[Path, Path] = {}
    for path in paths:
        if (key := path.parent.resolve() / path.name) in seen:
            print(f"warning: {path}: given more than once, and used once.", file=sys.stderr)
        seen.setdefault(key, path)
    return list(seen.values())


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
) -> None:
    method = Estimator(plan.method, plan.denoiser).describe()
    evokeds = grand.evokeds(f"{method}; grand average with people weighted equally")
    if len(people) > 1:
        write_evokeds(folder / f"{GRAND_AVERAGE}-ave.fif", evokeds)
    if grand.dropped:
        names = ", ".join(grand.dropped)
        print(
            f"warning: the grand average lacks channels that some files lack: {names}.",
            file=sys.stderr,
        )
    if plan.measures:
        write_csv(folder / "measures.csv", _HEADER, _rows(plan, people))
    if with_report:
        write_report(folder / "report.html", plan, people, evokeds)


def _rows(plan: Plan, people: dict[str, Outcome]) -> Iterator[list[Any]]:
    for name, outcome in people.items():
        if outcome.error is None:
            for measure, table, region in zip(
                plan.measures, outcome.tables, outcome.regions, strict=True
            ):
                _, window, _, polarity = measure.request
                setup = [*window, " ".join(region), polarity, plan.method, plan.denoiser or ""]
                yield from ([name, measure.name, *row, *setup] for row in table)
