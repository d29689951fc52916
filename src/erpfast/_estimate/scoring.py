"""The one scorer: amplitudes and latencies of an estimate, with errors, intervals and tests."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._core.checks import check_number, check_option, check_window
from .._core.estimate import Estimate
from .._core.region import Region
from .._core.types import Array, Polarity, Window
from .._stats.bands import half_width
from .._stats.comparable import N_DRAWS, Excerpt
from .._stats.intervals import critical_t, percentile_interval, two_sided_p
from .._stats.resampling import SamplingDistribution, with_bootstraps
from .._stats.response_test import NO_RESPONSE, is_undetectable
from .._stats.scores import FLAGS, HALF, SCORES, ScoreKind
from .regions import RegionWaves

FEW_TRIALS = 10  # in a condition. With fewer, its error is itself too uncertain to trust.
DIFFERENCE = "difference"  # in place of a score's name, for one measure minus another
_UNSTABLE_SHARE = 0.25  # of the bootstraps, in which a latency may go unfound without a flag
_MS_PER_SECOND = 1e3


@dataclass(frozen=True)
class Question:
    """A score, placed on one recording's channels and samples."""

    score: str
    region: Region
    samples: Array
    times: Array  # of those samples
    sign: int  # of the peak or the area that is sought
    fraction: float

    @classmethod
    def of(
        cls,
        region: Region,
        times: Array,
        sfreq: float,
        *,
        score: str,
        window: Window,
        polarity: Polarity,
        fraction: float | None,
    ) -> Question:
        check_option("score", score, SCORES)
        check_option("polarity", polarity, ("positive", "negative"))
        samples = window_samples(window, times, sfreq, score)
        sign = 1 if polarity == "positive" else -1
        return cls(score, region, samples, times[samples], sign, check_fraction(fraction, score))

    @property
    def kind(self) -> ScoreKind:
        return SCORES[self.score]

    @property
    def unit(self) -> str:
        return "ms" if self.kind.is_latency else self.region.unit

    def evaluate(self, waves: Array) -> tuple[Array, Array]:
        """The scores of (waves, samples) in `unit`, and for each an index into FLAGS."""
        values, codes = self.kind(waves, self.times, self.sign, self.fraction)
        return values * (_MS_PER_SECOND if self.kind.is_latency else self.region.scale), codes

    def excerpt(self, wave: Array, noise: Array) -> Excerpt:
        scale, times = self.region.scale, _MS_PER_SECOND * self.times
        noise = (scale * noise).astype(np.float32)  # it is kept for every person and wave
        return Excerpt(self.score, self.sign, self.fraction, times, scale * wave, noise)


@dataclass(frozen=True, kw_only=True)
class Score:
    """One wave's score. What cannot be known is NaN, and a flag says why."""

    score: str
    unit: str
    value: float = math.nan
    sme: float = math.nan
    n_trials: int = 0
    flags: tuple[str, ...] = ()
    ci_low: float = math.nan
    ci_high: float = math.nan
    p: float = math.nan
    method: str = ""
    mean_error: float = math.nan  # of the mean amplitude in the window, whatever the score
    degrees_of_freedom: float = math.nan
    bootstraps: Array = field(default_factory=lambda: np.empty(0))  # of the score
    excerpt: Excerpt | None = None  # of a peak or a latency, for comparisons between people

    def as_row(self) -> dict[str, object]:
        """The columns that `measure` returns."""
        return {
            "score": self.score,
            "value": self.value,
            "unit": self.unit,
            "sme": self.sme,
            "n_trials": self.n_trials,
            "flag": "; ".join(dict.fromkeys(filter(None, self.flags))),
            "ci_low": self.ci_low,
            "ci_high": self.ci_high,
            "p": self.p,
            "method": self.method,
        }


class Answer(NamedTuple):
    waves: RegionWaves | None  # over the whole epoch. None if the region is empty.
    scores: dict[str, Score]  # by the name of the condition or contrast


def check_fraction(fraction: float | None, score: str) -> float:
    if fraction is None:
        return HALF
    if not SCORES[score].takes_fraction:
        raise ValueError(
            f"fraction is for area_latency and onset_latency; got fraction={fraction!r} with "
            f"{score}. Leave it out."
        )
    return check_number("fraction", fraction, 0, 1, strict=True)


def window_samples(
    window: Window, times: Array, sfreq: float, score: str = "mean_amplitude"
) -> Array:
    """Check a window against an epoch, and return its samples."""
    start, stop = check_window("window", window)
    slack = 1.001 / sfreq  # one sample, and rounding
    if start < times[0] - slack or stop > times[-1] + slack:
        raise ValueError(
            f"window=({start:g}, {stop:g}) reaches beyond the epoch, which runs from "
            f"{times[0]:.3g} to {times[-1]:.3g}. Times are in seconds."
        )
    # Each end goes to its nearest sample, as in MNE.
    low, high = (round(start * sfreq) - 0.5) / sfreq, (round(stop * sfreq) + 0.5) / sfreq
    samples = np.flatnonzero((times >= low) & (times <= high))
    needed = 1 if SCORES[score].is_linear else 2
    if len(samples) < needed:
        raise ValueError(
            f"window=({start:g}, {stop:g}) holds {len(samples)} sample(s) at {sfreq:g} Hz, and "
            f"{score} needs {needed}. Widen it."
        )
    return samples


def answer_questions(
    questions: Sequence[Question],
    waves: Sequence[RegionWaves | None],
    estimate: Estimate,
    weights: Mapping[str, Mapping[int, float]],
    n_boot: int,
    rng: np.random.Generator,
) -> list[Answer]:
    """Score each weighted sum of the estimate's conditions. All scores share their bootstraps."""
    pairs = list(zip(questions, waves, strict=True))
    distributions = []
    for question, found in pairs:
        if found is not None and found.distribution is not None:
            inside = found.distribution.of_samples(question.samples)
            distributions.append(inside.of_mean() if question.kind.is_linear else inside)
    resampled = iter(with_bootstraps(distributions, n_boot, rng))

    answers = []
    for question, found in pairs:
        if found is None:
            flag = f"{', '.join(question.region.left_out)}: bad or missing"
            missing = Score(score=question.score, unit=question.unit, flags=(flag,))
            answers.append(Answer(None, dict.fromkeys(weights, missing)))
            continue
        inside_waves = replace(
            found, waves=found.waves[:, question.samples], distribution=next(resampled, None)
        )
        scores = {n: _score(question, inside_waves, estimate, w) for n, w in weights.items()}
        answers.append(Answer(found, scores))
    return answers


def subtract_scores(first: Score, second: Score) -> Score:
    """One measure minus another of the same wave, as from peak to peak."""
    value = first.value - second.value
    difference = replace(
        first,
        score=DIFFERENCE,
        excerpt=None,
        value=value,
        flags=(*first.flags, *second.flags),
        **dict.fromkeys(("sme", "ci_low", "ci_high", "p"), math.nan),  # type: ignore[arg-type]
    )
    if not len(first.bootstraps) or not len(second.bootstraps):
        return difference
    drawn = first.bootstraps - second.bootstraps
    difference = replace(difference, sme=_deviation(drawn), bootstraps=drawn)
    if SCORES[first.score].is_linear and SCORES[second.score].is_linear:
        freedom = min(first.degrees_of_freedom, second.degrees_of_freedom)
        return _with_t_test(difference, difference.sme * math.sqrt(1 + 1 / freedom), freedom)
    if "peak_amplitude" in (first.score, second.score):
        # Noise pushes two peaks apart, and these biases add up. So must the margins.
        low, high = first.ci_low - second.ci_high, first.ci_high - second.ci_low
        return replace(difference, ci_low=low, ci_high=high)
    # Two latencies' intervals may be skewed, so each side is combined (Zou & Donner, 2008).
    both = np.isfinite(drawn)
    sizes = _deviation(first.bootstraps[both]), _deviation(second.bootstraps[both])
    covariance = (sizes[0] ** 2 + sizes[1] ** 2 - difference.sme**2) / 2
    correlation = covariance / math.prod(sizes) if math.prod(sizes) > 0 else 0

    def combined(a: float, b: float) -> float:
        return math.sqrt(max(0, a**2 + b**2 - 2 * correlation * a * b))

    return replace(
        difference,
        ci_low=value - combined(first.value - first.ci_low, second.ci_high - second.value),
        ci_high=value + combined(first.ci_high - first.value, second.value - second.ci_low),
    )


def _score(
    question: Question, window: RegionWaves, estimate: Estimate, weights: Mapping[int, float]
) -> Score:
    wave, group_weights = window.combine(weights)
    counts = estimate.counts[list(weights)]
    (value,), (code,) = question.evaluate(wave[None])
    score = Score(
        score=question.score,
        unit=question.unit,
        value=math.nan if question.kind.is_latency and code else float(value),
        n_trials=int(counts.sum()),
        flags=(FLAGS[code],),
        method=", ".join(dict.fromkeys(estimate.methods[index] for index in weights)),
    )
    flags = []
    distribution = window.distribution if counts.min() > 1 else None
    if distribution is not None:
        (mean_error,), _ = distribution.of_mean().standard_error(group_weights)
        freedom = float(np.median(distribution.standard_error(group_weights)[1]))
        mean_error *= question.region.scale
        score = replace(score, mean_error=float(mean_error), degrees_of_freedom=freedom)
    if not question.kind.is_linear and np.isfinite(wave).all():
        noise = np.empty((0, len(wave)))
        if distribution is not None:  # a bootstrap of n trials has (n - 1) / n of their variance
            noise = distribution.drawn(group_weights)[:N_DRAWS] * math.sqrt(1 + 1 / freedom)
        score = replace(score, excerpt=question.excerpt(wave, noise))
    if math.isnan(score.value):
        pass
    elif counts.min() == 1:
        flags.append("one trial, so no error")
    elif distribution is not None:
        score = _with_errors(score, question, wave, distribution, group_weights)
        if counts.min() < FEW_TRIALS:
            flags.append(f"the error rests on few trials ({counts.min()})")
    if left_out := question.region.left_out:
        flags.append(f"without {', '.join(left_out)} (bad or missing)")
    flags += [
        flag.code
        for flag in estimate.flags
        if flag.conditions is None or not set(flag.conditions).isdisjoint(weights)
        if flag.channels is None or np.isin(question.region.channels, flag.channels).any()
    ]
    return replace(score, flags=(*score.flags, *flags))


def _with_errors(
    score: Score,
    question: Question,
    wave: Array,
    distribution: SamplingDistribution,
    weights: Array,
) -> Score:
    kind, scale, freedom = question.kind, question.region.scale, score.degrees_of_freedom
    if kind.is_linear:
        drawn = score.value + scale * distribution.drawn(weights)[:, 0]
        score = replace(score, sme=_deviation(drawn), bootstraps=drawn)
        return _with_t_test(score, score.mean_error, freedom)

    if is_undetectable(wave, distribution, weights):
        score = replace(score, flags=(*score.flags, NO_RESPONSE))
    # A bootstrap whose latency ran into the window's edge counts as being there.
    drawn, codes = question.evaluate(wave + distribution.drawn(weights))
    if kind.is_latency and (lost := np.mean(codes > 0)) > _UNSTABLE_SHARE:
        score = replace(score, flags=(*score.flags, f"not found in {lost:.0%} of bootstraps"))
    found = drawn[~np.isnan(drawn)]
    if len(found) < 2:
        return score
    if kind.is_latency:
        low, high = percentile_interval(found, freedom)
        if question.score == "onset_latency":
            # Noise makes an onset late, and its bootstraps later still, so mirror them too.
            low, high = min(low, 2 * score.value - high), max(high, 2 * score.value - low)
    else:
        # Noise inflates a peak, but the true one lies between those of a band's two edges.
        band = half_width(distribution, weights, "simultaneous", np.random.default_rng(0))
        low, high = np.sort(question.evaluate(np.array([wave - band, wave + band]))[0]).tolist()
    return replace(score, sme=_deviation(found), bootstraps=drawn, ci_low=low, ci_high=high)


def _with_t_test(score: Score, error: float, freedom: float) -> Score:
    margin = float(critical_t(freedom)) * error
    p = float(two_sided_p(score.value / error, freedom)) if error > 0 else math.nan
    return replace(score, ci_low=score.value - margin, ci_high=score.value + margin, p=p)


def _deviation(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(known.std(ddof=1)) if len(known) > 1 else math.nan
