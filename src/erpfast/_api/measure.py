"""``measure``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._core.checks import check_count, generator
from .._core.flags import raise_flags
from .._core.measures import Measure
from .._core.optional import require
from .._core.types import By, Label, MethodLike, Picks, Polarity, Seed, Window
from .._denoisers import Denoiser
from .._estimate.estimator import Estimator
from .._estimate.scoring import Score, measured_samples, score_measures, weights_by_name
from .._estimate.window import estimate_window
from .._mne.picks import empty_evoked
from .._stats.resampling import MAX_BOOTSTRAPS
from .inputs import open_region

if TYPE_CHECKING:
    import mne
    import pandas as pd


def measure(
    epochs: mne.BaseEpochs,
    window: Window,
    *,
    picks: Picks,
    score: str = "mean_amplitude",
    polarity: Polarity = "positive",
    method: MethodLike = "tl",
    denoiser: str | Denoiser | None = None,
    by: By = None,
    contrast: Sequence[Label] | None = None,
    n_boot: int = 1000,
    random_state: Seed = 0,
    baseline_regression: Window | None = None,
) -> pd.DataFrame:
    """Score what `average` returns, with the error of that score.

    Parameters
    ----------
    epochs
        `mne.Epochs`.
    window
        Start and stop in seconds. Each goes to its nearest sample, and both are included.
    picks
        Channels of one type. Their mean is scored.
    score
        ``"mean_amplitude"``, ``"peak_amplitude"``, ``"peak_latency"``, ``"area_latency"`` (50%) or
        ``"onset_latency"`` (50% of the peak). Latencies are interpolated between samples.
    polarity
        Whether the peak or area sought is ``"positive"`` or ``"negative"``.
    method, denoiser, by
        As for `average`.
    contrast
        Two conditions. Adds a row for the wave of the first minus the second, and makes
        ``by`` default to ``"event"``. A tag such as ``"aud"`` pools the events ``"aud/left"``
        and ``"aud/right"``, as in MNE, and they keep their own rows. An event's whole name
        means that event alone.
    n_boot
        How many bootstraps, at most 100,000. With 0, there are no errors, intervals or tests.
    random_state
        Seeds the bootstraps.
    baseline_regression
        As for `average`.

    Returns
    -------
    pandas.DataFrame
        A row for each condition, and then the contrast. ``value`` is the ``score`` in its
        ``unit`` (µV, fT, fT/cm or ms), from ``n_trials`` trials by the ``method`` named.
        ``sme`` is the score's standard deviation over bootstraps, and ``ci_low`` and ``ci_high``
        bound its 95% interval. For a mean amplitude, ``p`` tests whether it is zero in this
        person. ``flag`` is empty, or says why not to trust the row; a latency that cannot be
        found is NaN.
    """
    pandas = require("pandas")
    estimator = Estimator.of(method, denoiser, baseline_regression)
    n_boot = check_count("n_boot", n_boot, 0, MAX_BOOTSTRAPS)
    rng = generator(random_state)
    recording, conditions, contrasts, region, times, loaded = open_region(
        epochs, by, picks, contrast
    )
    question = Measure(score, score, window, region.names, polarity)
    samples = measured_samples(question, times, loaded.info["sfreq"])

    result, waves = estimate_window(recording, conditions, estimator, region, samples, n_boot, rng)
    raise_flags(result.flags)
    outputs = list(weights_by_name(conditions, contrasts))
    asked = [(question, waves, np.arange(len(samples)))]
    (rows,) = score_measures(asked, times[samples], result, outputs, n_boot, rng)

    labels = [*conditions.labels, *(contrast.name for contrast in contrasts)]
    if labels == [None]:
        labels = [empty_evoked(loaded, recording.channels, region.channels).comment]
    labelled = [(label, *row[1:]) for label, row in zip(labels, rows, strict=True)]
    return pandas.DataFrame(labelled, columns=Score._fields)
