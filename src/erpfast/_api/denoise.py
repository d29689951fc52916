"""``denoise``."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._core.arrays import take_channels
from .._core.checks import generator
from .._core.config import VERSION
from .._core.types import Array, ArrayLike, By, Picks, Seed
from .._denoisers import Denoiser, find_denoiser
from .._estimate.estimator import describe_denoiser
from .._estimate.held_out_filter import filter_held_out
from .._mne.to_mne import to_epochs
from .inputs import open_data

if TYPE_CHECKING:
    import mne


def denoise(
    data: ArrayLike | mne.BaseEpochs,
    denoiser: str | Denoiser,
    *,
    by: By = None,
    picks: Picks = None,
    folds: int | None = 5,
    random_state: Seed = 0,
) -> Array | mne.BaseEpochs:
    """Filter each trial with a fit that never saw it.

    A filter makes the trials it was fitted to look alike, even if they are pure noise, so
    statistics over them would find effects that are not there.

    Parameters
    ----------
    data
        An array (trials, channels, times), or `mne.Epochs`. Bad and auxiliary channels are
        left as they are.
    denoiser
        A name or an instance, as for `average`. A fitted one is used as it is.
    by
        The conditions, as for `average`. Each fit serves them all, and folds are stratified.
    picks
        The channels to return.
    folds
        How many fits. None fits once to all trials, as the papers do.
    random_state
        Seeds the folds.

    Returns
    -------
    ndarray or mne.Epochs
        The filtered trials, in their original order.

    Examples
    --------
    >>> from erpfast import simulate
    >>> denoise(simulate.recording().trials, "erpsub").shape
    (60, 16, 250)
    """
    model = find_denoiser(denoiser)
    rng = generator(random_state)
    recording, conditions, picked, epochs, _ = open_data(data, by, picks)
    clean, fitted = filter_held_out(recording, conditions, model, folds, rng)

    if epochs is None:
        return take_channels(clean, picked)
    name = f"{model!r}, cross-fitted over {folds} folds"
    if fitted is not None:
        name = describe_denoiser(fitted, fitted._chosen_settings())
    result = to_epochs(epochs, clean, f"erpfast {VERSION}: denoiser={name}")
    return result if picks is None else result.pick(picked)
