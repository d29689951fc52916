"""From a path to epochs: the format's reader, the BIDS sidecars, the channels, then the trials."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from .._core.errors import one_line
from .._core.flags import warn
from .._core.optional import is_epochs, require
from .bids_layout import find_sidecars
from .channels import settle_channels
from .continuous import with_events
from .events import keep_events
from .formats import Format, format_of
from .guards import Unusable
from .options import ReadOptions
from .positions import place_from_bids
from .quiet import quietly
from .runs import Epoched, Run

if TYPE_CHECKING:
    pass

_LONGEST_QUOTE = 200  # characters of a library's own message


def read_file(path: str | os.PathLike[str], options: ReadOptions) -> Run:
    """What is left out or assumed is flagged. An error names the file."""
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


def _read(file: Path, file_format: Format, options: ReadOptions) -> Run:
    contents = file_format.read(file, options)
    sidecars = find_sidecars(file)
    notes = list(contents.notes)
    if contents.channels or sidecars.channels or options.unit:
        notes += settle_channels(contents, sidecars.channels, options)
    if sidecars.electrodes:
        notes += place_from_bids(contents.data, file, sidecars.electrodes)

    run: Run
    if is_epochs(epochs := contents.data):
        if sidecars.events:
            notes.append(f"it holds epochs already, so {sidecars.events.name} was not applied.")
        if options.events:
            notes += keep_events(epochs, options.events)
        run = Epoched(epochs=epochs, load=lambda: epochs)
    else:
        run, event_notes = with_events(contents, sidecars.events, options)
        notes += event_notes
    for note in notes:
        warn("reading", one_line(note))
    return run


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
