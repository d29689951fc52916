"""From a path to epochs: the format's reader, the BIDS sidecars, the channels, then the trials."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from .._core.errors import one_line
from .._core.flags import warn
from .._core.optional import is_epochs, require
from .._core.types import Band, Window
from .bids_layout import find_sidecars
from .formats import Format, format_of
from .guards import Unusable
from .options import ReadOptions
from .quiet import quietly

if TYPE_CHECKING:
    import mne

_LONGEST_QUOTE = 200  # characters of a library's own message


@dataclass(frozen=True)
class Reading:
    """A file's epochs, and sentences that say what was left out or assumed, and why."""

    epochs: mne.BaseEpochs
    notes: tuple[str, ...]
    was_continuous: bool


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
        MNE ``.fif`` or ``.fif.gz``, EEGLAB ``.set``, FieldTrip ``.mat``, NumPy ``.npz``,
        BrainVision ``.vhdr``, ``.edf``, ``.bdf``, or a CTF, KIT, 4D or MEF3 recording. One in a
        BIDS folder gets its events, channel types and bad channels from the sidecars.
    window
        For a continuous file: start and stop in seconds around each event. What lies before 0 is
        the baseline.
    band
        For a continuous file: the low and high edge, in Hz, of a filter to apply first.
        Either may be None.
    events
        The names or tags of the events to keep. By default, all. A name listed here is an event
        even if it looks like a marker, as "bad_word" does.
    source
        Where the events come from, if the file offers a choice: "annotations", "triggers", the
        name of a trigger channel, or a column of ``events.tsv``. For FieldTrip, the variable.
    mask
        The trigger bits to read, such as 255 for the lowest eight. Every step up in them is then
        an event, named by the level that it reaches.
    unit
        The unit of the EEG values in the file: "V", "mV", "uV" or "nV". By default, the one that
        the file states, or else the one that their size suggests.
    encoding
        Of EDF annotations, BrainVision's text files and BIDS tables, such as "cp1252".

    Returns
    -------
    mne.Epochs
        Loaded into memory. Their metadata has whatever else the file says of each trial.

    Raises
    ------
    OSError, ValueError
        With one line that names the file and the cause.
    """
    options = ReadOptions(
        window=window,
        band=band,
        events=events,  # type: ignore[arg-type]  # it makes a tuple of any list
        source=source,
        mask=mask,
        unit=unit,
        encoding=encoding,
    )
    reading = read_file(path, options)
    for note in reading.notes:
        warn("reading", f"{path}: {note}")
    return reading.epochs


def read_file(path: str | os.PathLike[str], options: ReadOptions) -> Reading:
    """Do as ``read_epochs`` does, but return the notes in place of warning of them."""
    require("mne")
    file = Path(os.path.expanduser(path))  # noqa: PTH111 - this never raises
    try:
        file_format = format_of(file)
        try:
            with quietly():
                return _read(file, file_format, options)
        except (Unusable, ImportError, MemoryError):
            raise
        except Exception as error:  # readers fail in every way on a file that they do not expect
            raise _explained(error, file_format) from error
    except Unusable as fault:
        raise fault.kind(f"{path}: {one_line(fault)}") from fault.__cause__


def _read(file: Path, file_format: Format, options: ReadOptions) -> Reading:
    # Each step is imported where it is needed, since a FIF file of epochs needs none of them.
    contents = file_format.read(file, options)
    sidecars = find_sidecars(file)
    notes = list(contents.notes)
    if contents.channels or sidecars.channels or options.unit:
        from .channels import settle_channels

        notes += settle_channels(contents, sidecars.channels, options)
    if sidecars.electrodes:
        from .positions import place_from_bids

        notes += place_from_bids(contents.data, file, sidecars.electrodes)

    was_continuous = not is_epochs(contents.data)
    if was_continuous:
        from .cutting import cut

        epochs, left_out = cut(contents, sidecars.events, options)
        notes += left_out
    else:
        epochs = contents.data
        if not options.for_study and (options.window is not None or options.band is not None):
            notes.append("it holds epochs already, so the window and band were not applied.")
        elif options.band is not None:
            notes.append("it holds epochs already, so the band was not applied.")
        if sidecars.events:
            notes.append(f"it holds epochs already, so {sidecars.events.name} was not applied.")
        if options.events:
            from .events import keep_events

            notes += keep_events(epochs, options.events)
    return Reading(epochs, tuple(dict.fromkeys(map(one_line, notes))), was_continuous)


def _explained(error: Exception, file_format: Format) -> Unusable:
    said = one_line(error)[:_LONGEST_QUOTE]
    if isinstance(error, PermissionError):
        return Unusable(f"permission was denied ({said}). Ask for access.", PermissionError)
    if isinstance(error, FileNotFoundError):
        return Unusable(f"a file that belongs to it is missing ({said}).", FileNotFoundError)
    if isinstance(error, OSError) and error.errno is not None:
        return Unusable(f"the system could not read it ({said}).", OSError)
    if isinstance(error, NotImplementedError):
        return Unusable(
            f"MNE does not read this kind of {file_format.name} file ({said}). "
            "Export it with other settings."
        )
    return Unusable(
        f"it is damaged, or a kind of {file_format.name} file that is not supported "
        f"({type(error).__name__}: {said}). See if the program that wrote it can open it."
    )
