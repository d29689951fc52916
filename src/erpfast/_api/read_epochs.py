"""``read_epochs``."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._core.checks import check_band
from .._core.optional import needs_extra
from .._core.types import Band, Window

if TYPE_CHECKING:
    import mne


def read_epochs(
    path: str | os.PathLike[str],
    *,
    window: Window | None = None,
    band: Band | None = None,
    events: Sequence[str] | None = None,
    source: str | None = None,
    mask: int | None = None,
    unit: str | None = None,
    encoding: str | None = None,
) -> mne.BaseEpochs:
    """Read a file of epochs, or cut a continuous recording into epochs.

    Whatever was left out or assumed is told in a ``RuntimeWarning``, which names the option that
    changes it. The page on files gives the rules.

    Parameters
    ----------
    path
        A recording or a file of epochs, in a format that the page on files lists. One in a BIDS
        folder gets its events, channel types and bad channels from the sidecars.
    window
        For a continuous file: start and stop in seconds around each event. What lies before 0 is
        the baseline. FieldTrip's trials of unequal length are cut to it too.
    band
        For a continuous file: the low and high edge, in Hz, of a filter to apply first.
        Either may be None.
    events
        The names or tags of the events to keep. By default, all. A name listed here is an event
        even if it looks like a marker, as "bad_word" does.
    source
        Where the events come from, if the file offers a choice: "annotations", "triggers", the
        name of a trigger channel, a column, an XDF stream or a FieldTrip variable.
    mask
        The trigger bits to read, such as 255 for the lowest eight. Every step up in them is then
        an event, named by the level that it reaches.
    unit
        The unit of the EEG values in the file: "V", "mV", "uV" or "nV". By default, the one that
        the file states, or else volts or microvolts if their size leaves no doubt.
    encoding
        Of EDF annotations, BrainVision's text files and tables, such as "cp1252".

    Returns
    -------
    mne.Epochs
        Loaded into memory. Their metadata has whatever else the file says of each trial.

    Raises
    ------
    OSError, ValueError
        With one line that names the file and the cause.
    """
    with needs_extra("all"):
        from .._clean.to_epochs import read_as_epochs
        from .._read.options import ReadOptions

    options = ReadOptions(
        window=window, events=events, source=source, mask=mask, unit=unit, encoding=encoding
    )
    return read_as_epochs(path, options, None if band is None else check_band(band))
