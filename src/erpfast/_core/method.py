"""The facts about an average or a denoiser. Each has one row, in AVERAGES or DENOISERS."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

from .types import Array, AverageFunction


class Citation(NamedTuple):
    short: str  # within a sentence
    full: str  # in the list of references


class Averages(NamedTuple):
    """What an average gives for several conditions."""

    waveforms: Array  # (conditions, channels, times)
    effective_trials: Array  # how many equally weighted trials each condition's weights amount to
    # For each condition, (trials, channels, times): the pseudo-trials, centred or not.
    deviations: Sequence[Array] | None = None
    # For each condition, (trials, channels): each trial's share of a joint average.
    shares: Sequence[Array] | None = None


class JointAverage(Protocol):
    """An average that fits all conditions at once. It learns from the first ``n_teaching``.

    With a ``mixing`` of shape (sums, channels), the deviations are those sums over the channels.
    """

    def __call__(
        self,
        trials: Array,
        rows: Sequence[Array],
        *,
        n_teaching: int,
        with_deviations: bool,
        mixing: Array | None,
    ) -> Averages: ...


class PseudoTrials(Protocol):
    """From an average with its settings, and some of the trials, to their pseudo-trials."""

    def __call__(self, average: AverageFunction, trials: Array, rows: Array, /) -> Array: ...


class DegreesOfFreedom(Protocol):
    """Of the error from n pseudo-trials, for the mean over a window or for a single sample."""

    def __call__(
        self, average: AverageFunction, n: int, *, single_sample: bool = False
    ) -> float: ...


@dataclass(frozen=True)
class Method:
    name: str
    function: AverageFunction  # for a denoiser, its class
    sentence: str  # completes "averaged with" or "filtered with" in a methods section
    citation: Citation | None = None
    fewest_trials: int = 1  # at the default settings
    mixes_channels: bool = False
    pointwise: bool = False  # each sample is averaged on its own, and the function takes Draws
    is_linear: bool = False  # so the average keeps a baseline and a reference as they are
    # Under skewed noise, what the average tends to depends on the number of trials.
    depends_on_count: bool = False
    joint: JointAverage | None = None
    smallest_cell: int = 1  # for `joint`, the smaller cells of crossed conditions are pooled
    # Errors come from pseudo-trials if this or `joint` gives them, and otherwise from refits.
    pseudo_trials: PseudoTrials | None = None
    degrees_of_freedom: DegreesOfFreedom | None = None  # if not the effective trials less one
    partner: str = "mean"  # for a denoiser, the average that it was designed to follow

    @property
    def has_pseudo_trials(self) -> bool:
        return self.joint is not None or self.pseudo_trials is not None

    @property
    def bare_function(self) -> AverageFunction:
        """The function without the settings that `functools.partial` added."""
        return self.function.func if isinstance(self.function, partial) else self.function
