"""``average``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._core.flags import raise_flags
from .._core.flat import without_flat_trials
from .._core.types import Array, ArrayLike, By, MethodLike, Picks, Window
from .._denoisers import Denoiser
from .._estimate.estimator import Estimator
from .._estimate.waveforms import estimate
from .._mne.to_mne import to_evoked
from .inputs import open_data

if TYPE_CHECKING:
    import mne


def average(
    data: ArrayLike | mne.BaseEpochs,
    method: MethodLike = "adaptive",
    *,
    denoiser: str | Denoiser | None = None,
    by: By = None,
    picks: Picks = None,
    baseline_regression: Window | None = None,
) -> Any:  # which of four types depends on data and by
    """Average trials, with any method and denoiser, for each condition.

    For Epochs, methods that mix channels use the good data channels only; the others get
    a per-channel average. The baseline, an average reference and applied projectors, which
    robust averages break, are restored, and ``info["description"]`` records the method.

    The published averages warn if gross artifacts get through, or if unequal counts may bias
    a difference. The default, ``"adaptive"``, has neither fault.

    Parameters
    ----------
    data
        An array (trials, channels, times), or `mne.Epochs`.
    method
        ``"adaptive"``, ``"mean"``, ``"median"``, ``"trimmed"``, ``"winsorized"``, ``"tl"``,
        ``"tanh"``, ``"weighted"``, or a callable; `functools.partial` sets options.
        A condition with too few trials for it gets the plain mean, and a warning.
    denoiser
        ``"erpsub"``, ``"sobi"``, ``"easa"``, ``"wasde"``, ``"wiener"``, or an instance. It is
        fitted once, to all conditions, unless it is fitted already.
    by
        ``"event"``, a metadata column, or one label per trial. ``"adaptive"`` then makes one
        fit for all conditions.
    picks
        The channels to return: indices, or for Epochs anything that MNE takes. They
        have the same values as without ``picks``.
    baseline_regression
        Start and stop of a baseline, in seconds, to regress out in place of subtracting it.
        That makes differences between conditions less noisy, but biases them if the conditions
        truly differ in that window. It needs Epochs that were cut with ``baseline=None``.

    Returns
    -------
    ndarray, mne.Evoked or dict
        (channels, times) for an array, and an Evoked for Epochs. With ``by``, a dict of them.

    Examples
    --------
    >>> trials = np.arange(6.0).reshape(6, 1, 1)
    >>> average(trials, "median", by=list("aaabbb"))
    {'a': array([[1.]]), 'b': array([[4.]])}
    """
    estimator = Estimator.of(method, denoiser, baseline_regression)
    recording, conditions, picked, _, template = open_data(data, by, picks)
    if template is not None and estimator.average.joint is None:  # which weigh such trials at 0
        conditions = without_flat_trials(recording, conditions, picked)
    result = estimate(recording, conditions, estimator, picked)
    raise_flags(result.flags)

    averages: list[Array | mne.Evoked] = list(result.waveforms)
    if template is not None:
        if baseline_regression is not None:
            template.baseline = None
        names = [None] if by is None else conditions.names
        averages = [
            to_evoked(template, waveform, name, count, result.description)
            for waveform, name, count in zip(result.waveforms, names, result.counts, strict=True)
        ]
    return averages[0] if by is None else dict(zip(conditions.labels, averages, strict=True))
