"""The table of formats. A reader's module is imported only when a file needs it."""

from __future__ import annotations

import os
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from .guards import HOLDS_AVERAGES, Unusable, check_readable

if TYPE_CHECKING:
    from .contents import Contents
    from .options import ReadOptions


class Format(NamedTuple):
    name: str
    module: str
    function: str = "read"

    def read(self, file: Path, options: ReadOptions) -> Contents:
        return getattr(import_module(f".{self.module}", __package__), self.function)(file, options)


_FIF = Format("FIF", "fif")
_KIT = Format("KIT", "vendors", "read_kit")
_BTI = Format("4D/BTi", "vendors", "read_bti")
FILE_FORMATS = {
    ".fif": _FIF,
    ".fif.gz": _FIF,
    ".vhdr": Format("BrainVision", "brainvision"),
    ".bdf": Format("BDF", "edf"),
    ".edf": Format("EDF", "edf"),
    ".set": Format("EEGLAB", "eeglab"),
    ".mat": Format("FieldTrip", "fieldtrip"),
    ".npz": Format("NumPy", "npz"),
    ".con": _KIT,
    ".sqd": _KIT,
}
FOLDER_FORMATS = {
    ".ds": Format("CTF", "vendors", "read_ctf"),
    ".mefd": Format("MEF3", "vendors", "read_mef"),
    "_meg": _BTI,  # as BIDS names the folder
    "_meg.pdf": _BTI,  # as MNE-BIDS does
}
_GIVE_THE_HEADER = "it is part of a BrainVision recording. Give the .vhdr file."
_NEAR_MISSES = {
    ".eeg": _GIVE_THE_HEADER,
    ".vmrk": _GIVE_THE_HEADER,
    ".fdt": "it is part of an EEGLAB data set. Give the .set file.",
    ".erp": HOLDS_AVERAGES,
}


def folder_format(path: Path) -> Format | None:
    """The format of a recording that is a folder of files."""
    name = path.name.lower()
    found = next((kind for end, kind in FOLDER_FORMATS.items() if name.endswith(end)), None)
    return found if found and os.path.isdir(path) else None  # noqa: PTH112 - this never raises


def is_recording(path: Path) -> bool:
    """Whether the name is that of a format that can be read."""
    is_file = path.name.lower().endswith(tuple(FILE_FORMATS)) and path.is_file()
    return is_file or folder_format(path) is not None


def format_of(path: Path) -> Format:
    """The format that the name declares, of a file that can be opened."""
    if found := folder_format(path):
        return found
    check_readable(path)
    for ending, found in FILE_FORMATS.items():
        if path.name.lower().endswith(ending):
            return found
    unknown = f"unknown format. The name must end in {', '.join(FILE_FORMATS)}."
    raise Unusable(_NEAR_MISSES.get(path.suffix.lower(), unknown))
