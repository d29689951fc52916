"""Apply one average to every condition."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._averages import AVERAGES, CUSTOM
from .._averages.reduction import Draws
from .._core.conditions import Conditions
from .._core.errors import TooFewTrials
from .._core.method import Averages, Method
from .._core.types import Array, AverageFunction


class Averaged(NamedTuple):
    averages: Averages
    too_few: dict[int, str]  # the conditions that got the plain mean instead, and why


def average_conditions(
    method: Method,
    trials: Array,
    conditions: Conditions,
    *,
    with_deviations: bool = False,
    mixing: Array | None = None,
) -> Averaged:
    """With a ``mixing`` of shape (sums, channels), the deviations are those sums."""
    if method.joint is not None:
        try:
            return Averaged(
                _average_jointly(method, trials, conditions, with_deviations, mixing), {}
            )
        except TooFewTrials as error:
            plain = average_conditions(
                AVERAGES["mean"], trials, conditions, with_deviations=with_deviations, mixing=mixing
            )
            return Averaged(plain.averages, dict.fromkeys(range(len(conditions)), str(error)))

    waveforms, deviations, too_few = [], [], {}
    for index, rows in enumerate(conditions.rows):
        used = method
        try:
            waveforms.append(_average_one(used, trials, rows))
        except TooFewTrials as error:
            used = AVERAGES["mean"]
            too_few[index] = str(error)
            waveforms.append(_average_one(used, trials, rows))
        if with_deviations:
            find = used.pseudo_trials or _jackknife
            found = find(used.function, trials, rows)
            deviations.append(found if mixing is None else mixing @ found)
    counts = conditions.counts.astype(float)
    return Averaged(Averages(np.array(waveforms), counts, deviations or None), too_few)


def _average_jointly(
    method: Method,
    trials: Array,
    conditions: Conditions,
    with_deviations: bool,
    mixing: Array | None,
) -> Averages:
    """The fit learns from each trial once, however many conditions it is in."""
    assert method.joint is not None
    cells = _pool_small_cells(conditions, method.smallest_cell)
    groups = {rows.tobytes(): rows for rows in (*cells, *conditions.rows)}
    place = {key: index for index, key in enumerate(groups)}
    places = [place[rows.tobytes()] for rows in conditions.rows]
    n_teaching = min(len(groups), len(cells))
    waveforms, effective, deviations, shares = method.joint(
        trials,
        list(groups.values()),
        n_teaching=n_teaching,
        with_deviations=with_deviations,
        mixing=mixing,
    )

    def pick(arrays: Sequence[Array] | None) -> list[Array] | None:
        return None if arrays is None else [arrays[index] for index in places]

    return Averages(waveforms[places], effective[places], pick(deviations), pick(shares))


def _pool_small_cells(conditions: Conditions, smallest: int) -> list[Array]:
    """Many crossed conditions may leave each trial alone in its cell, where it has no residual."""
    whole = {rows.tobytes() for rows in conditions.rows}
    kept: list[Array] = []
    small: list[Array] = []
    for rows in conditions.cells:
        (kept if len(rows) >= smallest or rows.tobytes() in whole else small).append(rows)
    return [*kept, np.sort(np.concatenate(small))] if small else kept


def _average_one(method: Method, trials: Array, rows: Array) -> Array:
    if method.name != CUSTOM and np.array_equal(rows, np.arange(len(trials))):
        waveform = method.function(trials)
    elif method.pointwise and not method.is_linear and type(trials) is np.ndarray:
        waveform = method.function(Draws(trials, rows[None]))[0]
    else:
        waveform = method.function(trials[rows])  # a copy, which a user's function may change
    if np.shape(waveform) != trials.shape[1:]:
        raise ValueError(
            f"method must reduce the first axis, to {trials.shape[1:]}; it gave "
            f"{np.shape(waveform)}. For a NumPy function, use functools.partial(f, axis=0)."
        )
    return np.asarray(waveform)


def _jackknife(average: AverageFunction, trials: Array, rows: Array) -> Array:
    """The pseudo-trials of any smooth average, by leaving out each trial in turn."""
    if len(rows) == 1:
        return trials[rows]
    without = np.array([average(trials[np.delete(rows, i)]) for i in range(len(rows))])
    return (1 - len(rows)) * without
