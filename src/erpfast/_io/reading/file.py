"""Read epochs from the files that users have. MNE does the reading; this picks and checks."""

import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._base.checks import check_band, check_window
from ..._base.errors import one_line
from ..._base.notices import warn
from ..._base.optional import require
from .continuous import cut
from .formats import READERS
from .guards import Unusable, canonical
from .options import ReadOptions

# What MNE says of nearly every file of some format, and that does not bear on an average.
_ROUTINE = re.compile(
    "naming conventions|Not setting positions|Complex objects|FieldTrip|multiple events"
    "|Cannot guess the correct type|No coordinate information|'boundary' events"
    "|Online software filter|must have changed on disk"
)
_TRUNCATED = re.compile("Invalid tag with only")


@dataclass(frozen=True)
class Reading:
    """A file's epochs, and what was left out or assumed on the way."""

    epochs: Any
    notes: tuple[str, ...]
    was_continuous: bool


def read_epochs(
    path: "str | os.PathLike[str]",
    *,
    window: tuple[float, float] | None = None,
    band: tuple[float | None, float | None] | None = None,
) -> Any:
    """Read a file of epochs, or cut a continuous recording into epochs.

    Parameters
    ----------
    path
        MNE ``.fif`` or ``.fif.gz``, EEGLAB ``.set``, FieldTrip ``.mat``, NumPy ``.npz``, or a
        continuous BrainVision ``.vhdr``, ``.edf``, ``.bdf``, ``.fif`` or ``.set``.
    window
        For a continuous file: start and stop in seconds around each annotation or, if there
        are none, each event on the stim channel. What lies before 0 is the baseline.
    band
        For a continuous file: the low and high edge, in Hz, of a filter to apply first.
        Either may be None.

    Returns
    -------
    mne.Epochs
        Loaded into memory.

    Raises
    ------
    FileNotFoundError, ValueError
        With one line that names the file and the cause.
    """
    reading = read_file(path, ReadOptions(window=window, band=band))
    for note in reading.notes:
        warn(f"{path}: {note}")
    return reading.epochs


def read_file(path: "str | os.PathLike[str]", options: ReadOptions) -> Reading:
    """Do as ``read_epochs`` does, but return the notes in place of warning of them."""
    mne, file = require("mne"), Path(path).expanduser()
    window, band = options.window, options.band
    window = None if window is None else check_window("window", window)
    band = None if band is None else check_band(band)
    if not file.is_file():
        raise FileNotFoundError(f"{path}: {'is a folder' if file.is_dir() else 'no such file'}.")
    suffix = next((s for s in READERS if file.name.lower().endswith(s)), None)
    if suffix is None:
        raise ValueError(f"{path}: unknown format. The name must end in {', '.join(READERS)}.")

    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        try:
            with canonical(file, suffix) as readable:
                data = READERS[suffix](readable)
                if was_continuous := isinstance(data, mne.io.BaseRaw):
                    data = cut(data, window, band, options.subtract_baseline)
                elif window is not None or band is not None:
                    warn("it holds epochs already, so the window and band were not applied.")
            if any(_TRUNCATED.search(str(notice.message)) for notice in caught):
                raise Unusable("the file is truncated. Copy or export it again.")
        except (ImportError, MemoryError):
            raise
        except (Unusable, FileNotFoundError) as error:
            kind = ValueError if isinstance(error, Unusable) else FileNotFoundError
            raise kind(f"{path}: {one_line(error)}") from None
        except PermissionError as error:
            raise PermissionError(f"{path}: {error.strerror}.") from None
        except Exception as error:  # readers fail in every way on a damaged file
            raise ValueError(
                f"{path}: could not be read; it may be truncated, damaged or not a {suffix} file "
                f"({type(error).__name__}: {one_line(error)[:200]})."
            ) from error
    said = (one_line(notice.message) for notice in caught if notice.category is RuntimeWarning)
    return Reading(data, tuple(note for note in said if not _ROUTINE.search(note)), was_continuous)
