"""``erpfast compare``: judge every method on the trials that a plan would average."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._api.compare import COLUMNS, compare_methods
from .._core.flags import Flag, collecting_flags, raise_flags
from .._mne.picks import name_region
from .._stats.group_tests import t_test
from .._study.cache import NO_CACHE
from .._study.group import FAILED, merge_flags
from .._study.plan import Plan
from .._study.selection import select_trials
from .._study.settling import settle
from .._study.subject import Task, describe_failure, read_and_clean

MOST_PEOPLE = 12  # each takes some 600 estimates


def compare_on(
    plan: Plan, picks: list[str] | None, n_trials: int | None
) -> tuple[pd.DataFrame, int]:
    """Return the table of `erpfast.compare`, and the number of people whom it pools."""
    everyone, failures = settle(plan, NO_CACHE, keeps_files_open=len(plan.subjects) == 1)
    tables, flags = [], [Flag(FAILED, cause, subject.title) for subject, cause in failures]
    for task, *_ in everyone[:: -(-len(everyone) // MOST_PEOPLE)]:
        with collecting_flags() as raised:
            try:
                tables.append(_compare_one(task, picks, n_trials))
            except (ValueError, OSError) as error:
                cause = describe_failure(error, task.subject).cause
                raised.append(Flag(FAILED, cause.replace("n_trials", "--trials")))
        flags += [replace(flag, subject=task.subject.title) for flag in raised]
    raise_flags(merge_flags([*plan.flags, *flags]))
    return (_pool(tables) if tables else pd.DataFrame(columns=COLUMNS)), len(tables)


def _compare_one(task: Task, picks: list[str] | None, n_trials: int | None) -> pd.DataFrame:
    prepared = read_and_clean(task)
    raise_flags(prepared.flags)
    selection = select_trials(prepared, task.subject.properties, task.settings, task.alignment)
    channels = prepared.recording.channels
    picked = channels.good
    if picks is not None:
        regions = {name: name_region([name], channels) for name in picks}
        if lacking := [name for name, region in regions.items() if region.is_empty]:
            raise ValueError(f"--picks has channels that are bad or missing: {', '.join(lacking)}.")
        picked = np.concatenate([region.channels for region in regions.values()])
    rng = np.random.default_rng(task.settings.estimate.random_state)
    return compare_methods(prepared.recording, selection.conditions, picked, n_trials, rng)


def _pool(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Gains multiply, so their geometric mean is taken, with its interval over people."""
    if len(tables) == 1:
        return tables[0]
    rows = []
    for names, people in pd.concat(tables).groupby(COLUMNS[:2], sort=False, dropna=False):
        gains = people["gain"].to_numpy(float)
        pooled = np.exp(t_test(np.log(gains[gains > 0]))[:3])
        rows.append([*names, *pooled, people["amplitude"].mean(), people["seconds"].mean()])
    return pd.DataFrame(rows, columns=COLUMNS)
