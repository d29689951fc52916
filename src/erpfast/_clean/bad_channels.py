"""Find the channels that the others cannot predict. Whatever the brain makes, several share."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._core.types import Array
from .windows import Windows

_FEWEST_CHANNELS = 12  # with fewer, a good channel may have no neighbour that resembles it
_FEWEST_WINDOWS, _WINDOWS_IN_A_PART = 10, 120
_LEAST_SHARE = 0.2  # of all the data, which the parts in which a channel is bad must make up
_RIDGE = 0.01  # on the correlations, since references and earlier cleaning lower their rank
_SILENT = 0.01  # of the median channel's power
_QUIET = 0.5  # likewise
_LARGE = 3.0  # times the median channel's residual, in amplitude
_MOSTLY = 0.5  # of a channel's own power
_ALONE, _OTHERS_AT_MOST = 0.7, 0.2  # unexplained shares: of a channel, and of the median channel
# A poor contact adds slow noise all the time, so no trial stands out and no weight can help.
_LARGER, _NEARLY_ALL, _OTHERS_RELATED = 1.7, 0.9, 0.8  # a size, its share, the median channel's
_BURST, _BURST_QUANTILE = 12.0, 0.9  # a residual this many times the others', in a tenth of windows
_NULL = 1e-3  # of the median principal component's variance, in a direction that was removed
_STEP_FOR_RANK = 3  # samples
_FEWEST_REPEATS = 4  # windows at the same place after an event, to estimate its response from

REASONS = ("", "nearly flat", "noisy", "unlike its neighbours", "bursts of noise")


def find_bad_channels(runs: Sequence[Windows]) -> dict[int, str]:
    """Why each bad channel is bad, by its index. Each part of a run is judged by itself."""
    n_channels = len(runs[0].data)
    judged = [part for run in runs if len(run.places) >= _FEWEST_WINDOWS for part in _parts(run)]
    if n_channels < _FEWEST_CHANNELS or not judged:
        return {}
    verdicts = np.array([_judge_run(run) for run in judged])
    sizes = np.array([run.data.shape[1] for run in judged])
    is_bad = sizes @ (verdicts > 0) >= _LEAST_SHARE * sizes.sum()
    return {int(row): REASONS[verdicts[:, row].max()] for row in np.flatnonzero(is_bad)}


def _parts(run: Windows) -> Iterator[Windows]:
    """An electrode may fail partway, which the median of a long run would hide."""
    n_parts = max(1, round(len(run.places) / _WINDOWS_IN_A_PART))
    return map(Windows, np.array_split(run.data, n_parts, 1), np.array_split(run.places, n_parts))


def _judge_run(windows: Windows) -> Array:
    recorded = _power(windows.data)
    usual = np.median(recorded, axis=1)
    is_silent = usual <= _SILENT * np.median(usual)
    verdicts = is_silent * REASONS.index("nearly flat")
    if (~is_silent).sum() < _FEWEST_CHANNELS:
        return verdicts
    data = windows.data[~is_silent]
    removed = _removed_directions(data)
    # Against the median, channels near the online reference are no quieter than the rest.
    data -= np.sort(data, axis=0)[(len(data) - 1) // 2 : len(data) // 2 + 1].mean(axis=0)
    power = _power(data)
    if not np.median(power, axis=1).all():  # most channels are copies of one another
        return verdicts
    residuals = _residuals(data, power, removed)
    missed = _power(residuals)
    found = _verdicts(missed, power, usual[~is_silent])
    # A large response is not a fault, so a suspect is judged again without what the events evoke.
    for row in np.flatnonzero(found):
        missed[row] = _power(_without_responses(residuals[row], windows.places))
    verdicts[~is_silent] = found * (_verdicts(missed, power, usual[~is_silent]) > 0)
    return verdicts


def _power(data: Array) -> Array:
    return np.einsum("...t,...t->...", data, data).astype(float)


def _removed_directions(data: Array) -> Array:
    """(channels, directions) without any signal, as ICA, interpolation and references leave."""
    samples = data.reshape(len(data), -1)[:, ::_STEP_FOR_RANK].astype(float)
    variances, directions = np.linalg.eigh(samples @ samples.T)
    is_removed = variances < _NULL * np.median(variances)
    return directions[:, is_removed & (samples.shape[1] > 2 * len(data))]


def _residuals(data: Array, power: Array, removed: Array) -> Array:
    """What is left of each channel after regression on the others. Loud windows count for less."""
    usual = np.median(power, axis=1)
    capped = data / np.sqrt(np.maximum(power, 2 * usual[:, None]), dtype=np.float32)[..., None]
    capped = capped.reshape(len(data), -1)
    products = (capped @ capped.T).astype(float)
    norms = np.sqrt(np.diag(products))
    correlations, scales = products / np.outer(norms, norms), norms * np.sqrt(usual)
    if removed.size:  # They would predict most channels exactly, and make the rest look noisy.
        basis = np.linalg.qr(scales[:, None] * removed)[0]
        correlations += np.median(np.linalg.eigvalsh(correlations)) * basis @ basis.T
    precision = np.linalg.inv(correlations + _RIDGE * np.eye(len(data)))
    precision /= np.outer(scales, scales)
    weights = (precision / np.diag(precision)[:, None]).astype(np.float32)
    return (weights @ data.reshape(len(data), -1)).reshape(data.shape)


def _verdicts(missed: Array, power: Array, recorded: Array) -> Array:
    """An index into REASONS for each channel. The powers are (channels, windows).

    ``recorded`` is each channel's usual power against the file's own reference.
    """
    typical = np.median(missed, axis=1)
    unexplained = typical / np.median(power, axis=1)
    is_noisy = (typical > _LARGE**2 * np.median(typical)) & (unexplained > _MOSTLY)
    if np.median(unexplained) < _OTHERS_RELATED:
        # A channel also stands alone if it lacks what the reference adds to all. A quiet one may
        # only lie near the reference, as the other mastoid does.
        is_own = (typical > _NEARLY_ALL * recorded) & (recorded > _QUIET * np.median(recorded))
        is_own |= unexplained > _NEARLY_ALL
        is_noisy |= is_own & (typical > _LARGER**2 * np.median(typical))
    is_alone = (unexplained > _ALONE) & (np.median(unexplained) < _OTHERS_AT_MOST)
    # A blink leaves a large residual too, but that is a small part of it.
    is_burst = (missed > _BURST**2 * np.median(missed, axis=0)) & (missed > _MOSTLY * power)
    return np.select([is_noisy, is_alone, is_burst.mean(axis=1) > 1 - _BURST_QUANTILE], [2, 3, 4])


def _without_responses(windows: Array, places: Array) -> Array:
    left = windows.copy()
    distinct, counts = np.unique(places, return_counts=True)
    for place, count in zip(distinct, counts, strict=True):
        if count >= _FEWEST_REPEATS:
            rows = places == place
            left[rows] = (windows[rows] - windows[rows].mean(axis=0)) * (count / (count - 1)) ** 0.5
    return left
