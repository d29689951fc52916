"""``single_trials``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.checks import check_option
from .._core.flags import collecting_flags, raise_flags, warn
from .._core.optional import require
from .._core.types import Array, By, RegionPicks, Window
from .._denoisers import Denoiser
from .._estimate.pattern import LEAST_T, match_pattern
from .._estimate.scoring import window_samples
from .._estimate.trial_scores import hold_to_score, region_trials, score_trials
from .._mne.from_mne import load_epochs
from .denoise import denoise
from .inputs import RegionInputs, open_region
from .measure import measure

if TYPE_CHECKING:
    import mne
    import pandas as pd

_SCORES = ("mean_amplitude", "pattern")
_CANCELLED = 1e-4  # of a channel's size: an average reference leaves less of the channels' mean
_SURE_SIGN = 2.0  # SMEs from zero
_MS_PER_SECOND = 1e3


def single_trials(
    data: mne.BaseEpochs,
    window: Window,
    *,
    picks: RegionPicks = None,
    by: By = None,
    denoiser: str | Denoiser | None = None,
    score: str = "mean_amplitude",
) -> pd.DataFrame:
    """Score every trial, and give it a weight, so that a mixed model needs no rejection limit.

    Parameters
    ----------
    data
        `mne.Epochs`.
    window, picks
        As for `measure`. By default, the mean of all good data channels is scored.
    by
        The conditions, as for `average`. Each trial's noise is judged within its condition.
    denoiser
        Filters the trials first, as `denoise` does.
    score
        ``"mean_amplitude"``, or ``"pattern"``: how much the trial holds of the average response in
        the window, on every good channel. ``picks`` then only sets its scale. It needs a clear
        response (a held-out t of 10), and is NaN without one.

    Returns
    -------
    pandas.DataFrame
        A row for each trial, in order: its ``condition``, its ``value`` in the ``unit``, and a
        ``weight`` that is about 1 for an ordinary trial and near 0 for an artifact. The weighted
        mean of a condition's mean amplitudes lies within half an SME of what `measure` gives.
        ``"pattern"`` adds ``latency_shift``, in ms. Then come ``event`` and the metadata; a column
        there with one of these names gets the prefix ``trial_``.
    """
    pandas = require("pandas")
    check_option("score", score, _SCORES)
    epochs, by = load_epochs(data, by)
    with collecting_flags() as flags:  # so that each is raised once
        opened = open_region(epochs, by, "data" if picks is None else picks)
        samples = window_samples(window, opened.times, epochs.info["sfreq"])
        if picks is None:
            _check_not_cancelled(opened)
            picks = "data"
        if denoiser is not None:
            opened = open_region(denoise(epochs, denoiser, by=by), by, picks)
        if score == "pattern":
            whole = measure(opened.epochs[opened.conditions.trials], window, picks=picks)
            scores = _pattern_columns(opened, samples, whole.value[0], whole.sme[0])
        else:
            by_condition = measure(opened.epochs, window, picks=picks, by=by)
            scores = _amplitude_columns(opened, samples, by_condition)
    raise_flags(flags)

    labels = np.full(len(epochs), None, object)
    for label, rows in zip(opened.conditions.labels, opened.conditions.rows, strict=True):
        labels[rows] = "all" if label is None else label
    columns: dict[Any, Any] = {"condition": labels, **scores, "unit": opened.region.unit}
    columns["event"] = opened.recording.table["event"]
    for name, column in epochs.metadata.items() if epochs.metadata is not None else ():
        while name in columns:
            name = f"trial_{name}"
        columns[name] = column.array
    return pandas.DataFrame(columns).infer_objects()


def _amplitude_columns(
    opened: RegionInputs, samples: Array, scores: pd.DataFrame
) -> dict[str, Array]:
    conditions = opened.conditions
    values, weights = score_trials(opened.recording, conditions, opened.region, samples)
    for name, rows, row in zip(conditions.names, conditions.rows, scores.itertuples(), strict=True):
        weights[rows] = hold_to_score(values[rows], weights[rows], row.value, row.sme, name)
    return {"value": values, "weight": weights}


def _pattern_columns(
    opened: RegionInputs, samples: Array, amplitude: float, sme: float
) -> dict[str, Array]:
    pattern = match_pattern(opened.recording, opened.conditions, samples)
    if not pattern.t >= LEAST_T:
        warn(
            "no clear pattern",
            f"score='pattern' needs a response with a held-out t of {LEAST_T:g}, and this window "
            f"has {pattern.t:.1f}, so every value is NaN. Use score='mean_amplitude'.",
        )
    elif not abs(amplitude) > _SURE_SIGN * sme:
        warn(
            "uncertain scale",
            f"The mean amplitude on picks is {amplitude:.2g} ± {sme:.2g} {opened.region.unit}, so "
            "the values' size and sign are uncertain. Pick channels that show the response.",
        )
    columns = np.full((3, len(opened.recording.trials)), np.nan)
    found = amplitude * pattern.amplitudes, pattern.weights, _MS_PER_SECOND * pattern.shifts
    columns[:, opened.conditions.trials] = found
    return dict(zip(("value", "weight", "latency_shift"), columns, strict=True))


def _check_not_cancelled(opened: RegionInputs) -> None:
    region, recording = opened.region, opened.recording
    size = region.scale * np.abs(recording.trials[:, region.channels[0]]).mean()
    if np.abs(region_trials(recording, region)).mean() < _CANCELLED * size:
        raise ValueError(
            "picks=None scores the mean of all channels, which an average reference makes 0. "
            f"Name the channels to score, as in picks={region.names[0]!r}."
        )
