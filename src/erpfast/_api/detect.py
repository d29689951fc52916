"""``detect``."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._core.arrays import take_trials
from .._core.flags import collecting_flags, raise_flags, warn
from .._core.optional import require
from .._core.types import Array, By, Label, RegionPicks, Window
from .._mne.from_mne import load_epochs, read_channels
from .._stats.stopping_rule import look_counts
from .inputs import RegionInputs, open_region
from .running_average import RunningAverage

if TYPE_CHECKING:
    import mne
    import pandas as pd

_LEVEL = re.compile(r"\s*([-+]?\d+(?:\.\d+)?)\s*([^\d/]*)")  # a number, and perhaps its unit


def detect(
    data: mne.BaseEpochs,
    window: Window,
    *,
    picks: RegionPicks = None,
    by: By = None,
    alpha: float = 0.01,
    smallest: float | None = None,
) -> pd.DataFrame:
    """Say whether each condition has a response, and after how many trials that was clear.

    A condition's trials go in their order through a `RunningAverage`, whose ``n_max`` is their
    number. This is research software, and no medical device.

    Parameters
    ----------
    data
        `mne.Epochs`, in the order of recording.
    window, alpha, smallest
        As for `RunningAverage`. For EEG, ``smallest`` is in volts.
    picks
        Channels of one type, by default all good ones. A response on any of them counts. With
        weights such as ``{"Cz": 1, "M1": -1}``, only their sum is tested.
    by
        As for `average`.

    Returns
    -------
    pandas.DataFrame
        A row for each ``condition``, with its ``decision``, the ``n_trials`` that it took, and the
        ``residual_noise`` then, in the data's unit. If the conditions are levels, such as ``30`` or
        ``"30 dB"``, they are in numeric order, and every row has the ``threshold``: the lowest
        level from which on all responses are present, or NaN.
    """
    pandas = require("pandas")
    inputs = open_sweeps(data, by, picks)
    conditions = inputs.conditions
    levels = find_levels(conditions.labels, by)
    rows = []
    for index in range(len(conditions)) if levels is None else np.argsort(levels):
        label, name = conditions.labels[index], conditions.names[index]
        sweeps = take_trials(
            inputs.recording.trials, conditions.rows[index], inputs.region.channels
        )
        if isinstance(picks, Mapping):
            sweeps = (inputs.region.weights @ sweeps)[:, None]
        with collecting_flags() as flags:
            row = _decide(sweeps, inputs.times, window, alpha, smallest)
        raise_flags(replace(flag, place=name) for flag in flags)
        rows.append({"condition": name if label is None else label, **row})
    table = pandas.DataFrame(rows)
    if levels is not None:
        table["threshold"] = find_threshold(sorted(levels), list(table.decision == "present"))
    return table


def _decide(
    sweeps: Array, times: Array, window: Window, alpha: float, smallest: float | None
) -> dict[str, object]:
    is_finite = np.isfinite(sweeps).all(axis=(1, 2))
    if not is_finite.all():
        warn("trials skipped", f"{np.sum(~is_finite)} trials with NaN or infinity are skipped.")
        sweeps = sweeps[is_finite]
    n_max = max(1, len(sweeps))
    running = RunningAverage(times, window, n_max=n_max, alpha=alpha, smallest=smallest)
    for count in look_counts(n_max):
        if running.add(sweeps[running.n_trials : count]) != "continue":
            break
    return {
        "decision": running.decision if len(sweeps) else "inconclusive",
        "n_trials": running.n_trials,
        "residual_noise": running.residual_noise,
    }


def open_sweeps(data: mne.BaseEpochs, by: By, picks: RegionPicks) -> RegionInputs:
    """Without picks, the region is all good data channels."""
    epochs, by = load_epochs(data, by)
    everything = read_channels(epochs.info).good.tolist()
    return open_region(epochs, by, everything if picks is None else picks)


def find_levels(labels: Sequence[Label], by: By) -> list[float] | None:
    """The labels as numbers, if all are numbers in one unit. Bare event codes are not levels."""
    if len(labels) < 2:
        return None
    numbers = [float(x) for x in labels if isinstance(x, int | float) and not isinstance(x, bool)]
    if len(numbers) == len(labels):
        return numbers
    matches = [match for label in labels if (match := _LEVEL.fullmatch(str(label)))]
    units = {match[2] for match in matches}
    are_codes = units == {""} and isinstance(by, str) and by == "event"
    if len(matches) < len(labels) or len(units) > 1 or are_codes:
        return None
    return [float(match[1]) for match in matches]


def find_threshold(levels: Sequence[float], is_present: Sequence[bool]) -> float:
    """The lowest of the rising levels from which on every response is present."""
    first = len(levels)
    while first and is_present[first - 1]:
        first -= 1
    if any(is_present[:first]):
        warn(
            "reversal",
            f"A response is present at level {levels[is_present.index(True)]:g}, but not at "
            f"{levels[first - 1]:g}, so the threshold leaves it out. Record both levels again.",
        )
    return levels[first] if first < len(levels) else math.nan
