"""``measure``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._core.checks import check_count, generator
from .._core.flags import raise_flags
from .._core.optional import require
from .._core.types import By, Label, MethodLike, Polarity, RegionPicks, Seed, Window
from .._denoisers import Denoiser
from .._estimate.estimator import Estimator
from .._estimate.regions import channels_of, find_region_waves
from .._estimate.scoring import Question, answer_questions
from .._estimate.waveforms import estimate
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
    picks: RegionPicks,
    score: str = "mean_amplitude",
    polarity: Polarity = "positive",
    fraction: float | None = None,
    method: MethodLike = "adaptive",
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
        Channels of one type, whose mean is scored, or weights such as ``{"C3": 1, "C4": -1}``.
        Bad and flat channels are left out.
    score
        ``"mean_amplitude"``, ``"peak_amplitude"``, ``"peak_latency"``, ``"area_latency"`` or
        ``"onset_latency"``. Latencies are interpolated between samples.
    polarity
        Whether the peak or area sought is ``"positive"`` or ``"negative"``.
    fraction
        Of the area for ``"area_latency"``, or of the peak for ``"onset_latency"``. By default 0.5.
    method, denoiser, by
        As for `average`.
    contrast
        Two conditions. Adds a row for the wave of the first minus the second (so a peak is that
        of the difference wave), and makes ``by`` default to ``"event"``. A tag such as ``"aud"``
        pools the events ``"aud/left"`` and ``"aud/right"``, as in MNE, and they keep their own
        rows. An event's whole name means that event alone.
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
        epochs, by, picks, contrast, may_be_empty=True
    )
    question = Question.of(
        region,
        times,
        loaded.info["sfreq"],
        score=score,
        window=window,
        polarity=polarity,
        fraction=fraction,
    )
    with_deviations = n_boot > 0 and estimator.has_pseudo_trials
    wanted = recording.channels.good[:1] if region.is_empty else channels_of([region])
    result = estimate(recording, conditions, estimator, wanted, with_deviations=with_deviations)
    raise_flags(result.flags)
    waves = find_region_waves(recording, conditions, estimator, result, [region], n_boot, rng)
    weights = conditions.weights(contrasts)
    (answer,) = answer_questions([question], waves, result, weights, n_boot, rng)

    labels = [*conditions.labels, *contrasts]
    if labels == [None]:
        labels = [empty_evoked(loaded, recording.channels, wanted).comment]
    rows = zip(labels, answer.scores.values(), strict=True)
    return pandas.DataFrame([{"condition": label, **found.as_row()} for label, found in rows])
