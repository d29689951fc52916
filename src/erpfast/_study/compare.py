"""Judge every method on held-out trials of the user's own data."""

import math
import time
from typing import Any

import numpy as np

from .._averages import AVERAGES
from .._averages.ranked import median
from .._base.arrays import as_real, check_finite
from .._base.checks import check_count, generator
from .._base.errors import TooFewTrials
from .._base.notices import progress, warn, without_warnings
from .._base.optional import require
from .._base.types import Array, Seed
from .._denoisers import DENOISERS
from .estimator import Estimator
from .mne_adapter import open_recording
from .recording import Recording, take

COLUMNS = ["method", "denoiser", "gain", "gain_low", "gain_high", "amplitude", "seconds"]
_DRAWS = 40
_MIN_TRIALS = 8
_DEFAULT_TRIALS = 50
_SOBI_CHANNELS = 128  # beyond this one fit takes many minutes
_DETECTION_Z = 4


def compare(
    data: Any,
    *,
    by: Any = None,
    picks: Any = None,
    n_trials: int | None = None,
    random_state: Seed = 0,
) -> Any:
    """Find how much each method gains over the plain mean on these data.

    Each method averages the same 40 subsets of trials. Its error is taken against the plain
    mean of the other trials, less that mean's own noise, after time 0 where times are known.
    That mean includes the average blink, so removing blinks is undervalued, as a loss of amplitude.
    Choose a method from this table before looking at any effect, and use it for everyone.

    Parameters
    ----------
    data
        An array (trials, channels, times), or `mne.Epochs`.
    by
        The conditions, as for `average`. Their errors are pooled.
    picks
        The channels to judge on. All good channels by default.
    n_trials
        How many trials of each condition to average. None means half of the smallest
        condition, and at most 50.
    random_state
        Seeds the subsets.

    Returns
    -------
    pandas.DataFrame
        ``method`` and ``denoiser`` are arguments for `average`. ``gain`` is the plain mean's
        squared error over the method's, so 2 is worth twice the trials; ``gain_low`` and
        ``gain_high`` bound its 95% interval. ``amplitude`` is the share of the response kept,
        and is NaN, with a warning, if the response is too weak to tell. ``seconds`` is the
        time for one estimate.
    """
    pandas, rng = require("pandas"), generator(random_state)
    recording = open_recording(data, by, picks)
    conditions = _large_enough(recording.conditions)
    fewest = min(map(len, conditions.values()))
    if n_trials is None:
        n_trials = min(fewest // 2, _DEFAULT_TRIALS)
    hint = f"The smallest condition has {fewest} trials, and 4 must be left to judge by."
    n_trials = check_count("n_trials", n_trials, 3, fewest - 4, hint)
    judge = _Judge(recording, conditions, n_trials, rng)
    if judge.too_weak:
        warn(
            "The response is too weak to tell from noise, so the amplitude kept is unknown, and "
            "any method that shrinks toward zero shows a gain. Check the events and picks, or "
            "use more trials."
        )

    candidates: list[tuple[str, str | None]] = [(name, None) for name in AVERAGES]
    candidates += [(row.partner, name) for name, row in DENOISERS.items()]
    rows = []
    with progress(len(candidates), "Comparing") as bar:
        for method, denoiser in candidates:
            try:
                if denoiser == "sobi" and len(recording.good) > _SOBI_CHANNELS:
                    raise ValueError(f"it is too slow beyond {_SOBI_CHANNELS} channels.")
                with without_warnings():
                    scores = judge.score(Estimator(method, denoiser))
            except ValueError as error:
                warn(f"compare left out {denoiser or method}: {error}")
                scores = (math.nan,) * 5
            rows.append((method, denoiser, *scores))
            bar.update()
    table = pandas.DataFrame(rows, columns=COLUMNS)
    table["denoiser"] = pandas.Series([row[1] for row in rows], dtype=object)
    return table


def _large_enough(conditions: dict[Any, Array]) -> dict[Any, Array]:
    kept = {label: rows for label, rows in conditions.items() if len(rows) >= _MIN_TRIALS}
    if not kept:
        most = max(map(len, conditions.values()))
        raise TooFewTrials(
            f"compare needs at least {_MIN_TRIALS} trials in a condition; got {most}."
        )
    if left := [label for label in conditions if label not in kept]:
        warn(f"compare left out the conditions with under {_MIN_TRIALS} trials: {left}.")
    return kept


class _Judge:
    """Holds the subsets, and the trials as vectors of the samples that count."""

    def __init__(
        self, recording: Recording, conditions: dict[Any, Array], n: int, rng: "np.random.Generator"
    ) -> None:
        self.recording, self.conditions, self.n = recording, conditions, n
        good = recording.picks[np.isin(recording.picks, recording.good)]
        self.channels = good if len(good) else recording.picks
        used = np.union1d(self.channels, recording.good)
        with recording.locating_errors(np.arange(len(recording.trials)), used):
            check_finite(as_real(take(recording.trials, used), "data"), "data")
        self.scales = recording.scales()[self.channels, None]
        times = recording.times
        self.after = times > 0 if times is not None and times[-1] > 0 else slice(None)
        self.origin = self._find_origin()

        self.trials = [
            self._vectors(take(recording.trials[r], self.channels)) for r in conditions.values()
        ]
        self.means = np.array([x.mean(axis=0) for x in self.trials])
        self.draws = [_balanced_draws(len(x), n, rng) for x in self.trials]
        held_out = [_held_out(x, draws) for x, draws in zip(self.trials, self.draws, strict=True)]
        self.targets = np.stack([targets for targets, _ in held_out], axis=1)
        self.floors = np.sum([floors for _, floors in held_out], axis=0)
        self.too_weak = _too_weak(self.trials)
        self.plain = self._run(Estimator("mean", None))

    def _find_origin(self) -> Array:
        """Each channel's constant offset, which every method keeps, and which is no response."""
        mean = self.recording.trials.mean(axis=0, dtype=float)[self.channels]
        self.recording.restore_baseline(mean, self.channels, self.recording.baseline)
        before = np.ones(mean.shape[1], bool)
        before[self.after] = False
        return mean[:, before if before.any() else slice(None)].mean(axis=1, keepdims=True)

    def _vectors(self, waveforms: Array) -> Array:
        """Scaled, and with the baseline that every estimate gets."""
        vectors = np.array(waveforms, dtype=float)
        self.recording.restore_baseline(vectors, self.channels, self.recording.baseline)
        return ((vectors[..., self.after] - self.origin) * self.scales).reshape(len(vectors), -1)

    def _run(self, estimator: Estimator) -> tuple[Array, float, Array, float]:
        """Return each draw's error, the overlap with held-out means, the bias, and the time."""
        estimates, seconds, choosing = np.empty_like(self.targets), [], False
        for d in range(_DRAWS):
            pairs = zip(self.conditions.items(), self.draws, strict=True)
            subset = {label: rows[draws[d]] for (label, rows), draws in pairs}
            start = time.perf_counter()
            waveforms = estimator.estimate(self.recording, subset, self.channels)
            seconds.append(time.perf_counter() - start)
            if d == 0:  # what is chosen by cross-validation is chosen once
                choosing = bool(estimator.fitted and estimator.fitted._settled())
                estimator = estimator.settled()
            estimates[d] = self._vectors(waveforms)
        errors = np.square(estimates - self.targets).sum(axis=(1, 2)) - self.floors
        overlap, bias = np.vdot(estimates, self.targets), estimates.mean(axis=0) - self.means
        return errors, float(overlap), bias, seconds[0] if choosing else float(np.median(seconds))

    def score(self, estimator: Estimator) -> tuple[float, ...]:
        errors, overlap, bias, seconds = self.plain if estimator.is_plain else self._run(estimator)
        plain_errors, plain_overlap, plain_bias, _ = self.plain
        amplitude = math.nan if self.too_weak else overlap / plain_overlap
        if estimator.is_plain:
            return 1.0, 1.0, 1.0, amplitude, seconds
        if not min(errors.mean(), plain_errors.mean()) > 0:  # lost in the held-out noise
            return math.nan, math.nan, math.nan, amplitude, seconds

        # The ratio varies with the trials averaged, which the draws share, and with those held out.
        ratio = errors.mean() / plain_errors.mean()
        shared = self.n * np.mean([1 / len(x) for x in self.trials])
        variance = np.var(errors - ratio * plain_errors, ddof=1) * (shared + 1 / _DRAWS)
        for x, direction in zip(self.trials, bias - ratio * plain_bias, strict=True):
            variance += 4 * np.var(x @ direction, ddof=1) / len(x)
        factor = math.exp(min(1.96 * math.sqrt(variance) / errors.mean(), 50))
        return 1 / ratio, 1 / ratio / factor, factor / ratio, amplitude, seconds


def _held_out(x: Array, draws: Array) -> tuple[Array, Array]:
    """For each draw, the mean of the other trials, and that mean's own squared error."""
    others = np.ones((len(draws), len(x)))
    np.put_along_axis(others, draws, 0, axis=1)
    n = len(x) - draws.shape[1]
    means, squares = others @ x / n, others @ np.einsum("ij,ij->i", x, x) / n
    return means, (squares - np.einsum("ij,ij->i", means, means)) / (n - 1)


def _balanced_draws(n_pool: int, n: int, rng: "np.random.Generator") -> Array:
    """Subsets that use every trial about equally often."""
    per_shuffle = n_pool // n
    shuffles = [
        rng.permutation(n_pool)[: per_shuffle * n] for _ in range(-(-_DRAWS // per_shuffle))
    ]
    return np.sort(np.concatenate(shuffles).reshape(-1, n)[:_DRAWS], axis=1)


def _too_weak(conditions: list[Array]) -> bool:
    """Whether different trials resemble each other no more than noise would."""
    power = variance = 0.0
    for x in conditions:
        n, mean = len(x), x.mean(axis=0)
        power += mean @ mean - x.var(axis=0, ddof=1).sum() / n
        residuals = x[:500] - median(x)  # about the mean, one artifact would enter every product
        products = (residuals @ residuals.T)[np.triu_indices(len(residuals), 1)]
        variance += 2 * np.mean(products**2) / (n * (n - 1))
    return not power > _DETECTION_Z * math.sqrt(variance)
