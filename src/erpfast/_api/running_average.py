"""``RunningAverage``."""

from __future__ import annotations

import math
from copy import deepcopy
from typing import Literal, TypeAlias

import numpy as np

from .. import _kernels
from .._core.arrays import as_real
from .._core.checks import check_channel_count, check_count, check_number, generator
from .._core.flags import warn
from .._core.types import Array, ArrayLike, Seed, Window
from .._estimate.running import Waves, WeightedSums
from .._estimate.scoring import window_samples
from .._stats.stopping_rule import SignFlipTest, look_counts

Decision: TypeAlias = Literal["continue", "present", "absent", "inconclusive"]

_MAX_SWEEPS = 10**9
_ALPHAS = 0.001, 0.5  # memory grows as alpha falls
_LEAST_WINDOW = 2  # samples
_FLAT_SWEEP = 0.05  # of `smallest`. Sweeps that are smaller come from no working electrode.
# Sweeps may be flat for only a while, if they are this small or this many others are far larger.
_SUSPECT_SWEEP, _SUSPECT_SHARE = 0.5, 1 / 3


class RunningAverage:
    """A robust average of sweeps as they arrive, which says when to stop recording.

    Time and memory for a sweep do not grow with their number. You may read the results at any
    moment, and they do not depend on how the sweeps were split into blocks. This is research
    software, and no medical device.

    Parameters
    ----------
    times
        The time of each sample of a sweep, in seconds.
    window
        Start and stop of the response, in seconds. The test sees up to 16 cycles in it.
    n_max
        The most sweeps that you would record. Choose it beforehand.
    alpha
        The chance that noise alone is ever called ``"present"``, from 0.001 to 0.5.
    smallest
        The least response that matters, as its RMS in the window, in the data's unit. A response
        of that size is called ``"absent"`` at most once in 100. Without it, none is.
    random_state
        Seeds the test's sign flips.

    Attributes
    ----------
    decision
        ``"continue"``, until a response is ``"present"`` on some channel or on the channels' mean,
        or is ``"absent"`` from all, or ``n_max`` sweeps leave it ``"inconclusive"``. Later sweeps
        improve the average, and leave the decision as it is.
    n_trials
        How many sweeps were taken.
    n_skipped
        How many more were left out, for holding NaN or infinity.
    n_decided
        How many had been taken when the decision fell, or None.

    Examples
    --------
    >>> times = np.arange(100) / 10_000
    >>> running = RunningAverage(times, (0.002, 0.009), n_max=2000)
    >>> noise = np.random.default_rng(0).standard_normal((200, 1, 100))
    >>> running.add(noise + 0.2 * np.sin(2000 * times))
    'present'
    """

    def __init__(
        self,
        times: ArrayLike,
        window: Window,
        *,
        n_max: int,
        alpha: float = 0.01,
        smallest: float | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.times = _check_times(times)
        self._window = _window_slice(window, self.times)
        self._n_max = check_count("n_max", n_max, 1, _MAX_SWEEPS)
        self._alpha = check_number("alpha", alpha, *_ALPHAS)
        self._smallest = (
            None if smallest is None else check_number("smallest", smallest, 0, strict=True)
        )
        self._rng = generator(random_state)
        self.decision: Decision = "continue"
        self.n_trials = self.n_skipped = 0
        self.n_decided: int | None = None
        self._looks = look_counts(self._n_max)
        self._start(n_channels=0)

    def add(self, sweeps: ArrayLike) -> Decision:
        """Add (sweeps, channels, times), and return the decision. For one, pass ``sweep[None]``."""
        block = self._check_block(sweeps)
        if not np.isfinite(block).all():
            is_finite = np.isfinite(block).all(axis=(1, 2))
            self.n_skipped += int(np.count_nonzero(~is_finite))
            block = block[is_finite]
        if len(block) and not self._n_channels:
            self._start(block.shape[1])
        was_open = self.decision == "continue"

        # Sweeps wait for their chunk to fill. Chunks end at fixed counts, so blocks do not matter.
        while len(block):
            room = self._chunk.shape[1] - self._n_waiting
            if self._looks:
                room = min(room, self._looks[0] - self.n_trials)
            taken, block = block[:room], block[room:]
            self._hold(taken)
            if len(taken) == room:
                self._add_chunk()
        if was_open and self.decision == "inconclusive":
            self._explain_inconclusive()
        return self.decision

    @property
    def mean(self) -> Array:
        """The robust average, as (channels, times)."""
        return self._waves().mean[: self._n_channels]

    @property
    def error(self) -> Array:
        """The standard error of ``mean``. It is NaN until a channel has two sweeps that vary."""
        return self._waves().error[: self._n_channels]

    @property
    def replicates(self) -> Array:
        """The averages of the odd and of the even sweeps, as (2, channels, times)."""
        return self._waves().replicates[:, : self._n_channels]

    @property
    def residual_noise(self) -> float:
        """The noise left in the average: the RMS of ``error`` in the window, in the data's unit."""
        errors = self.error[:, self._window]
        known = errors[~np.isnan(errors)]
        return math.sqrt(np.mean(known**2)) if len(known) else math.nan

    def __repr__(self) -> str:
        return f"<RunningAverage of {self.n_trials} sweeps: {self.decision}>"

    def _start(self, n_channels: int) -> None:
        """The channels' mean is kept as one more, since it may show what each alone does not."""
        n_rows, n_times = n_channels + (n_channels > 1), len(self.times)
        self._chunk = np.empty((n_rows, _kernels.running.MAX_CHUNK, n_times))
        self._sums = WeightedSums(n_rows, n_times)
        if n_channels:
            self._test = SignFlipTest(
                n_rows,
                self.times,
                self._window,
                n_max=self._n_max,
                alpha=self._alpha,
                rng=self._rng,
            )
        self._n_channels, self._n_waiting = n_channels, 0

    def _check_block(self, sweeps: ArrayLike) -> Array:
        block = as_real(sweeps, "sweeps")
        n_channels = self._n_channels or (block.shape[1] if block.ndim == 3 else 0)
        if not n_channels or block.shape[1:] != (n_channels, len(self.times)):
            raise ValueError(
                f"sweeps must have the shape (sweeps, {self._n_channels or 'channels'}, "
                f"{len(self.times)}); got {block.shape}. For one sweep, pass sweep[None], and for "
                "one channel, sweeps[:, None]."
            )
        check_channel_count(n_channels, "A running average")
        return block

    def _hold(self, sweeps: Array) -> None:
        places = self._chunk[:, self._n_waiting : self._n_waiting + len(sweeps)]
        places[: self._n_channels] = sweeps.swapaxes(0, 1)
        if self._n_channels > 1:
            places[:-1].mean(axis=0, out=places[-1])
        self._n_waiting += len(sweeps)
        self.n_trials += len(sweeps)

    def _add_chunk(self) -> None:
        n_sweeps, self._n_waiting = self._n_waiting, 0
        self._sums.add(self._chunk, n_sweeps)
        if self.decision != "continue":
            return
        self._test.add(self._chunk, n_sweeps)
        if self.n_trials == self._looks[0]:
            del self._looks[0]
            self.decision = self._decide()
            if self.decision != "continue":
                self.n_decided, self._looks = self.n_trials, []

    def _decide(self) -> Decision:
        if self._test.look():
            return "present"
        if self._smallest is not None and self._is_absent(self._smallest):
            return "absent"
        return "continue" if self._looks else "inconclusive"

    def _is_absent(self, smallest: float) -> bool:
        waves = self._sums.waves()
        channels = np.flatnonzero(waves.sweep_rms[: self._n_channels] > _FLAT_SWEEP * smallest)
        is_suspect = waves.sweep_rms < _SUSPECT_SWEEP * smallest
        is_suspect |= waves.louder_share > _SUSPECT_SHARE
        if self._looks and is_suspect[channels].any():
            return False
        return len(channels) > 0 and all(
            self._test.is_surely_under(smallest, channel, waves.mean[channel], waves.error[channel])
            for channel in channels.tolist()
        )

    def _explain_inconclusive(self) -> None:
        largest = self._waves().sweep_rms.max()
        if self._test.is_doubtful:
            warn(
                "doubtful response",
                "The average holds a wave, but one too weak to rule out that a pulse or hum keeps "
                "time with the stimulus. Record more sweeps, with a changed or jittered rate.",
            )
        elif self._smallest is not None and largest <= _FLAT_SWEEP * self._smallest:
            warn(
                "flat sweeps",
                f"The sweeps vary by {largest:.3g}, far less than smallest={self._smallest:g}. "
                "Check the electrodes, and that smallest is in the data's unit: for MNE, volts.",
            )

    def _waves(self) -> Waves:
        """Sweeps that are waiting are added to a copy, so that reading changes nothing."""
        if not self._n_waiting:
            return self._sums.waves()
        sums = deepcopy(self._sums)
        sums.add(self._chunk, self._n_waiting)
        return sums.waves()


def _check_times(times: ArrayLike) -> Array:
    values = as_real(times, "times").astype(float)
    is_row = values.ndim == 1 and len(values) >= _LEAST_WINDOW
    if not is_row or not np.isfinite(values).all() or (np.diff(values) <= 0).any():
        raise ValueError(
            "times must hold the rising times of a sweep's samples, in seconds; got "
            f"{np.array2string(values, threshold=6)}."
        )
    return values


def _window_slice(window: Window, times: Array) -> slice:
    samples = window_samples(window, times, (len(times) - 1) / (times[-1] - times[0]))
    if len(samples) < _LEAST_WINDOW:
        raise ValueError(f"window={window!r} holds one sample, and a wave needs more. Widen it.")
    return slice(int(samples[0]), int(samples[-1]) + 1)
