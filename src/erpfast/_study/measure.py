"""Amplitudes and latencies with their standardised measurement errors."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import check_count, check_option, check_window, generator
from .._base.labels import label_name
from .._base.optional import require
from .._base.types import Array, MethodLike, Seed
from .._denoisers import Denoiser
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
    method: MethodLike = "tl",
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
        ``by`` default to ``"event"``. A tag such as ``"aud"`` pools the events ``"aud/left"``
        and ``"aud/right"``, as in MNE.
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
    measurement = Measurement(recording, [request], contrast, n_boot, random_state)
    waveforms = estimator.estimate(recording, recording.conditions, measurement.channels)
    return pandas.DataFrame(measurement.score(estimator, waveforms)[0], columns=COLUMNS)


class Measurement:
    """Requests checked against one recording, before any work. They share their bootstraps."""

    def __init__(
        self,
        recording: EpochsRecording,
        requests: Sequence[Request],
        contrast: Any,
        n_boot: int,
        random_state: Seed,
    ) -> None:
        for request in requests:
            check_option("score", request.score, SCORES)
            check_option("polarity", request.polarity, ("positive", "negative"))
        self.n_boot = check_count("n_boot", n_boot, 0, MAX_BOOTSTRAPS)
        self.recording, self.requests, self.rng = recording, requests, generator(random_state)
        self.windows = [_samples(request, recording) for request in requests]
        self.regions = [recording.region(request.picks) for request in requests]
        self.channels = np.unique(np.concatenate([np.empty(0, int), *self.regions]))
        self.pair = None if contrast is None else _find_contrast(contrast, recording)

    def score(self, estimator: Estimator, waveforms: Array) -> list[list[tuple[Any, ...]]]:
        """Return each request's rows, from what the estimator has just given for ``channels``."""
        if not self.requests:
            return []
        samples = np.unique(np.concatenate(self.windows))
        drawn = bootstrap(self.recording, estimator, self.regions, samples, self.n_boot, self.rng)
        tables = []
        for index, (region, window) in enumerate(zip(self.regions, self.windows, strict=True)):
            observed = waveforms[:, np.searchsorted(self.channels, region)].mean(axis=1)[:, window]
            resampled = drawn[:, :, index].take(np.searchsorted(samples, window), axis=2)
            tables.append(list(self._rows(index, np.concatenate([observed[None], resampled]))))
        return tables

    def _rows(self, index: int, waves: Array) -> Iterator[tuple[Any, ...]]:
        recording, request, region = self.recording, self.requests[index], self.regions[index]
        score, sign = SCORES[request.score], 1 if request.polarity == "positive" else -1
        factor, unit = (1e3, "ms") if score.is_latency else recording.unit(region[0])
        bad = ["includes a channel marked as bad"] * bool(recording.bad[region].any())
        for name, counts, wave in _with_contrast(recording, waves, self.pair):
            values, flags = score(wave, recording.times[self.windows[index]], sign)
            value, sme, flag = _summarise(values * factor, flags, score.is_latency, min(counts))
            flag = "; ".join(filter(None, [flag, *bad]))
            yield name, request.score, value, unit, sme, sum(counts), flag


def _find_contrast(contrast: Any, recording: EpochsRecording) -> tuple[int, int]:
    """The places of the two conditions. The command line knows labels only as text."""
    given = list(contrast) if isinstance(contrast, tuple | list) else []
    listed = list(map(label_name, recording.conditions))
    if recording.by_event:
        recording.pool_events(given)
    labels = list(recording.conditions)
    spelled = {form(label): i for form in (label_name, str) for i, label in enumerate(labels)}
    places = [labels.index(c) if c in labels else spelled.get(str(c), -1) for c in given]
    if len(places) != 2 or places[0] == places[1] or -1 in places:
        raise ValueError(
            f"contrast must be two different conditions of {listed}; got {contrast!r}."
        )
    return places[0], places[1]


def _samples(request: Request, recording: EpochsRecording) -> Array:
    start, stop = check_window("window", request.window)
    times, sfreq = recording.times, recording.epochs.info["sfreq"]
    if start < times[0] - 1.001 / sfreq or stop > times[-1] + 1.001 / sfreq:
        raise ValueError(
            f"window=({start:g}, {stop:g}) reaches beyond the epoch, which runs from "
            f"{times[0]:.3g} to {times[-1]:.3g}. Times are in seconds."
        )
    # Each end goes to its nearest sample, as in MNE.
    low, high = (round(start * sfreq) - 0.5) / sfreq, (round(stop * sfreq) + 0.5) / sfreq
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
        name = f"{label_name(labels[a])} - {label_name(labels[b])}"
        yield name, [counts[a], counts[b]], waves[:, a] - waves[:, b]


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
