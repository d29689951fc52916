"""The other formats that BIDS allows for MEG and iEEG. MNE's readers leave nothing undone."""

from pathlib import Path

from .._core.optional import require
from .contents import Contents
from .guards import Unusable, check_readable, load_for_cutting, names_in
from .options import ReadOptions

_BTI_DATA = ("c,rf", "hc,rf", "e,rf")  # how the name of 4D's "processed data file" starts


def read_ctf(folder: Path, options: ReadOptions) -> Contents:
    _check_no_pipes(folder)
    return Contents.from_raw(load_for_cutting(require("mne").io.read_raw_ctf(folder), options))


def read_kit(file: Path, options: ReadOptions) -> Contents:
    return Contents.from_raw(load_for_cutting(require("mne").io.read_raw_kit(file), options))


def read_bti(folder: Path, options: ReadOptions) -> Contents:
    _check_no_pipes(folder)
    names = sorted(name for name in names_in(folder) if name.startswith(_BTI_DATA))
    if len(names) != 1:
        raise Unusable(f"a 4D folder must hold one data file, such as c,rfDC; it has {len(names)}.")
    check_readable(folder / "config", "its file config")
    head_shape = folder / "hs_file"
    raw = require("mne").io.read_raw_bti(
        folder / names[0],
        folder / "config",
        head_shape if head_shape.is_file() else None,
        rename_channels=False,  # so that they are those of channels.tsv
    )
    return Contents.from_raw(load_for_cutting(raw, options))


def read_mef(folder: Path, options: ReadOptions) -> Contents:
    _check_no_pipes(folder)
    io = require("mne").io
    try:
        require("pymef")
        read_raw_mef = io.read_raw_mef
    except (ImportError, AttributeError):
        raise Unusable(
            'MEF3 needs a recent MNE and pymef. Run: pip install "mne>=1.12" pymef'
        ) from None
    return Contents.from_raw(load_for_cutting(read_raw_mef(folder), options))


def _check_no_pipes(folder: Path) -> None:
    """MNE opens whatever has the right name, and would wait forever for a pipe."""
    for file in folder.rglob("*"):
        if not file.is_dir() and not file.is_file():
            check_readable(file, f"its file {file.name}")
