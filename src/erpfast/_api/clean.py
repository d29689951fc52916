"""``clean``."""

from __future__ import annotations

from types import EllipsisType
from typing import TYPE_CHECKING, TypeVar

from .._core.checks import check_band, check_number
from .._core.optional import needs_extra
from .._core.types import Band

if TYPE_CHECKING:
    import mne

_Data = TypeVar("_Data", "mne.io.BaseRaw", "mne.BaseEpochs")


def clean(
    data: _Data,
    *,
    band: Band | EllipsisType | None = ...,
    rate: float | None = None,
    bad_channels: bool = True,
    eyes: bool = True,
) -> _Data:
    """Resample and filter a recording, mend its bad channels, and remove its blinks.

    These are the steps of a study. Only scalp EEG is mended and corrected, and where nothing is
    found nothing changes. The page on cleaning gives the rules.

    Parameters
    ----------
    data
        MNE Raw or Epochs, in volts, which are not changed.
    band
        For Raw: the low and high edge of MNE's default filter, in Hz. Either may be None.
        By default, a high-pass at 0.1 Hz. None or ``(0, 0)`` is no filter.
    rate
        A new sampling rate, in Hz. By default it stays, and so do the events' sample numbers.
    bad_channels
        Whether to find noisy channels, and to interpolate them with the flat and the marked ones.
        Those that are not interpolated are in ``info["bads"]``.
    eyes
        Whether to correct for blinks.

    Returns
    -------
    mne.io.Raw or mne.Epochs
        ``info["description"]`` says what was done. In Raw, blinks are the annotations ``blink``,
        and flat stretches are ``BAD_flat``. Epochs with a flat stretch are dropped.

    Raises
    ------
    ValueError
        If more than a quarter of the scalp channels are bad.
    """
    with needs_extra("all"):
        import mne

        from .._clean.continuous import default_band
        from .._clean.mne_objects import clean_epochs, clean_raw

    for name, switch in (("bad_channels", bad_channels), ("eyes", eyes)):
        if not isinstance(switch, bool):
            raise TypeError(
                f"{name} must be True or False; got {name}={switch!r}. Mark known bad channels in "
                "info['bads'], and give EOG channels the type 'eog'."
            )
    rate = None if rate is None or rate is False else check_number("rate", rate, 0, strict=True)
    edges = (None, None) if band is None or band is ... else check_band(band)
    if isinstance(data, mne.io.BaseRaw):
        return clean_raw(data, default_band() if band is ... else edges, rate, bad_channels, eyes)
    if not isinstance(data, mne.BaseEpochs):
        raise TypeError(
            f"data must be MNE Raw or Epochs; got {type(data).__name__}. Wrap an array in "
            "mne.io.RawArray or mne.EpochsArray."
        )
    if any(edges):
        raise ValueError(
            f"band={band!r} cannot be applied to Epochs, whose ends a filter would distort. "
            "Clean the Raw, or leave band out."
        )
    return clean_epochs(data, rate, bad_channels, eyes)
