"""Repeat a whole estimator on trials drawn with replacement within each condition."""

from collections.abc import Sequence

import numpy as np

from .._averages import AVERAGES
from .._averages.reduction import Draws
from .._base.notices import progress, without_warnings
from .._base.types import Array
from .estimator import Estimator
from .recording import Recording

MAX_BOOTSTRAPS = 100_000
_BATCH = 250
_BATCH_VALUES = 1 << 21


def bootstrap(
    recording: Recording,
    estimator: Estimator,
    regions: Sequence[Array],
    samples: Array,
    n_boot: int,
    rng: "np.random.Generator",
) -> Array:
    """Return (bootstraps, conditions, regions, samples): the mean over each region's channels.

    ``estimator`` has just estimated from the real trials. What it chose by cross-validation
    stays fixed, since a trial drawn twice would be on both sides of a fold.
    """
    wanted = np.unique(np.concatenate(regions))
    places = [np.searchsorted(wanted, region) for region in regions]
    pointwise = estimator.average.pointwise and estimator.denoiser is None
    resample = (_Pointwise if pointwise else _Refit)(recording, estimator, wanted, samples)
    out = np.empty((n_boot, len(recording.conditions), len(regions), len(samples)))
    with progress(n_boot, "Bootstrapping") as bar, without_warnings():
        for start in range(0, n_boot, _BATCH):
            # Batches of a fixed size, so that the draws depend on the seed alone.
            size = min(_BATCH, n_boot - start)
            draws = [
                rng.integers(len(r), size=(size, len(r))) for r in recording.conditions.values()
            ]
            for first in range(0, size, resample.step):
                waveforms = resample([draw[first : first + resample.step] for draw in draws])
                done = out[start + first :][: len(waveforms)]
                for region, place in enumerate(places):
                    done[:, :, region] = waveforms[:, :, place].mean(axis=2)
                bar.update(len(waveforms))
    return out


class _Refit:
    step = 1

    def __init__(
        self, recording: Recording, estimator: Estimator, wanted: Array, samples: Array
    ) -> None:
        self.recording, self.estimator = recording, estimator.settled()
        self.wanted, self.samples = wanted, samples

    def __call__(self, draws: list[Array]) -> Array:
        pairs = zip(self.recording.conditions.items(), draws, strict=True)
        conditions = {label: rows[draw[0]] for (label, rows), draw in pairs}
        waveforms = self.estimator.estimate(self.recording, conditions, self.wanted)
        return waveforms[None, ..., self.samples]


class _Pointwise:
    """Samples are independent, so only the window and the baseline are averaged, in the kernel."""

    def __init__(
        self, recording: Recording, estimator: Estimator, wanted: Array, samples: Array
    ) -> None:
        self.recording, self.restore = recording, not estimator.is_plain
        self.channels = estimator.channels_needed(recording, wanted)
        self.wanted = np.searchsorted(self.channels, wanted)
        used, self.baseline = samples, None
        if self.restore and recording.baseline is not None:
            start, stop = recording.baseline.start, recording.baseline.stop
            used = np.union1d(samples, np.arange(start, stop))
            self.baseline = slice(*np.searchsorted(used, [start, stop]))
        self.samples = np.searchsorted(used, samples)
        self.parts = [
            (
                (AVERAGES["mean"] if label in estimator.fell_back else estimator.average).function,
                recording.trials[np.ix_(rows, self.channels, used)],
            )
            for label, rows in recording.conditions.items()
        ]
        self.step = max(1, _BATCH_VALUES // (len(self.channels) * len(used) * len(self.parts)))

    def __call__(self, draws: list[Array]) -> Array:
        pairs = zip(self.parts, draws, strict=True)
        waveforms = np.stack([function(Draws(x, draw)) for (function, x), draw in pairs], axis=1)
        if self.restore:
            self.recording.restore(waveforms, self.channels, self.baseline)
        return waveforms.take(self.wanted, axis=2).take(self.samples, axis=3)
