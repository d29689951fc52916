"""Amplitudes and latencies with their standardised measurement errors."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks import check_count, check_option, check_window, generator, require
from .._denoisers import Denoiser
from .._types import Array, Method, Seed
from .bootstrap import MAX_BOOTSTRAPS, bootstrap
from .estimator import Estimator
from .mne_adapter import EpochsRecording
from .scores import FLAGS, SCORES

COLUMNS = ["condition", "score", "value", "unit", "sme", "n_trials", "flag"]
_UNSTABLE_SHARE = 0.25


class Request(NamedTuple):
    score: str
    window: tuple[float, float]
    picks: Any
    polarity: str


def measure(
    epochs: Any,
    window: tuple[float, float],
    *,
    picks: Any,
    score: str = "mean_amplitude",
    polarity: str = "positive",
    method: Method = "tl",
    denoiser: str | Denoiser | None = None,
    by: Any = None,
    contrast: tuple[Any, Any] | None = None,
    n_boot: int = 1000,
    random_state: Seed = 0,
) -> Any:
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
        ``by`` default to ``"event"``.
    n_boot
        How many bootstraps, at most 100,000. With 0, ``sme`` is NaN.
    random_state
        Seeds the bootstraps.

    Returns
    -------
    pandas.DataFrame
        Columns ``condition``, ``score``, ``value``, ``unit`` (µV, fT, fT/cm or ms), ``sme``,
        ``n_trials`` and ``flag``. ``sme`` is the standard deviation of the score over bootstraps
        that repeat the whole estimator. ``flag`` is empty, or says why not to trust the row;
        a latency that cannot be found is NaN.
    """
    pandas, estimator = require("pandas"), Estimator(method, denoiser)
    recording = EpochsRecording(epochs, "event" if by is None and contrast else by, picks)
    request = Request(score, window, picks, polarity)
    rows = measure_recording(recording, estimator, [request], contrast, n_boot, random_state)
    return pandas.DataFrame(rows[0], columns=COLUMNS)


def measure_recording(
    recording: EpochsRecording,
    estimator: Estimator,
    requests: Sequence[Request],
    contrast: Any,
    n_boot: int,
    random_state: Seed,
) -> list[list[tuple[Any, ...]]]:
    """Return each request's rows. The requests share one set of bootstraps."""
    for request in requests:
        check_option("score", request.score, SCORES)
        check_option("polarity", request.polarity, ("positive", "negative"))
    n_boot, rng = check_count("n_boot", n_boot, 0, MAX_BOOTSTRAPS), generator(random_state)
    windows = [_samples(request, recording) for request in requests]
    regions = [recording.region(request.picks) for request in requests]
    pair = None if contrast is None else find_contrast(contrast, list(recording.conditions))

    wanted, samples = np.unique(np.concatenate(regions)), np.unique(np.concatenate(windows))
    estimate = estimator.estimate(recording, recording.conditions, wanted)[..., samples]
    observed = np.stack([estimate[:, np.searchsorted(wanted, r)].mean(axis=1) for r in regions], 1)
    drawn = bootstrap(recording, estimator, regions, samples, n_boot, rng)
    waves = np.concatenate([observed[None], drawn])

    tables = []
    for index, (request, window) in enumerate(zip(requests, windows, strict=True)):
        score, sign = SCORES[request.score], 1 if request.polarity == "positive" else -1
        factor, unit = (1e3, "ms") if score.is_latency else recording.unit(regions[index][0])
        rows = []
        for name, counts, wave in _with_contrast(recording, waves[:, :, index], pair):
            values, flags = score(
                wave[:, np.searchsorted(samples, window)], recording.times[window], sign
            )
            value, sme, flag = _summarise(values * factor, flags, score.is_latency, min(counts))
            rows.append((name, request.score, value, unit, sme, sum(counts), flag))
        tables.append(rows)
    return tables


def find_contrast(contrast: Any, labels: list[Any]) -> tuple[int, int]:
    """The places of the two conditions. The command line knows labels only as text."""
    names = [str(label) for label in labels]
    given = list(contrast) if isinstance(contrast, tuple | list) else []
    places = [
        labels.index(c) if c in labels else names.index(str(c))
        for c in given
        if c in labels or str(c) in names
    ]
    if len(given) != 2 or len(set(places)) != 2:
        raise ValueError(f"contrast must be two different conditions of {names}; got {contrast!r}.")
    return places[0], places[1]


def _samples(request: Request, recording: EpochsRecording) -> Array:
    start, stop = check_window("window", request.window)
    times, sfreq = recording.times, recording.epochs.info["sfreq"]
    if start < times[0] - 1.001 / sfreq or stop > times[-1] + 1.001 / sfreq:
        raise ValueError(
            f"window=({start:g}, {stop:g}) reaches beyond the epoch, which runs from "
            f"{times[0]:.3g} "
            f"to {times[-1]:.3g}. Times are in seconds."
        )
    low, high = (
        (round(start * sfreq) - 0.5) / sfreq,
        (round(stop * sfreq) + 0.5) / sfreq,
    )  # as MNE does
    samples = np.flatnonzero((times >= low) & (times <= high))
    needed = 1 if request.score == "mean_amplitude" else 2
    if len(samples) < needed:
        raise ValueError(
            f"window=({start:g}, {stop:g}) holds {len(samples)} sample(s) at {sfreq:g} Hz, and "
            f"{request.score} needs {needed}. Widen it."
        )
    return samples


def _with_contrast(
    recording: EpochsRecording, waves: Array, pair: tuple[int, int] | None
) -> Iterator[tuple[Any, list[int], Array]]:
    labels, counts = list(recording.conditions), [len(r) for r in recording.conditions.values()]
    for c, label in enumerate(labels):
        yield recording.name_of(label) if label is None else label, [counts[c]], waves[:, c]
    if pair is not None:
        a, b = pair
        yield f"{labels[a]} - {labels[b]}", [counts[a], counts[b]], waves[:, a] - waves[:, b]


def _summarise(
    values: Array, flags: Array, is_latency: bool, n_trials: int
) -> tuple[float, float, str]:
    """The first value is the real one, and the rest are bootstraps."""
    if np.isnan(values[0]) or (is_latency and flags[0]):
        return math.nan, math.nan, FLAGS[flags[0]]
    if n_trials < 2:
        return float(values[0]), math.nan, FLAGS[flags[0]] or "one trial, so no error"
    # A bootstrap whose latency ran into the window's edge counts as being there.
    drawn = values[1:][~np.isnan(values[1:])]
    sme, flag = float(drawn.std(ddof=1)) if len(drawn) > 1 else math.nan, FLAGS[flags[0]]
    if is_latency and len(flags) > 1 and (share := np.mean(flags[1:] > 0)) > _UNSTABLE_SHARE:
        flag = f"not found in {share:.0%} of bootstraps"
    return float(values[0]), sme, flag
