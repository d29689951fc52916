"""MNE's own format, and MEGIN's: epochs or a continuous recording, in one file or several."""

import os
from contextlib import suppress
from pathlib import Path

from .._core.optional import require
from .contents import Contents
from .fif_tags import Outline, outline
from .guards import COPY_AGAIN, HOLDS_AVERAGES, Unusable, check_readable, load_for_cutting
from .options import ReadOptions

_SHIELDED = (
    "it was recorded with active shielding (MaxShield), which distorts the MEG channels until "
    "they are corrected. Run MaxFilter or mne.preprocessing.maxwell_filter on it first."
)
_LATER_PART = "it is a later part of a split recording. Give the first part to read the whole."


def read(file: Path, options: ReadOptions) -> Contents:
    if file.suffix.lower() == ".gz" and file.suffix != ".gz":  # MNE would not unzip it
        from shutil import copyfile
        from tempfile import TemporaryDirectory

        with TemporaryDirectory() as folder:
            return read(copyfile(file, Path(folder, file.name).with_suffix(".gz")), options)
    if file.name.endswith("epo.fif.gz"):
        # An outline would unzip it a second time, and gzip notices truncation by itself.
        with suppress(Exception):
            return _epochs(file)

    mne = require("mne")
    fiff = mne.io.constants.FIFF
    first = _checked_outline(file)
    if first.blocks & {fiff.FIFFB_RAW_DATA, fiff.FIFFB_CONTINUOUS_DATA, fiff.FIFFB_IAS_RAW_DATA}:
        # Only with preload does MNE unzip a file in one pass.
        raw = mne.io.read_raw_fif(file, allow_maxshield="yes", preload=file.suffix == ".gz")
        notes = [_SHIELDED] if raw.info.get("maxshield") else []
        if first.is_later_part:
            notes.append(_LATER_PART)
        return Contents.from_raw(load_for_cutting(raw, options), notes)
    if fiff.FIFFB_EVOKED in first.blocks:
        raise Unusable(HOLDS_AVERAGES)
    if fiff.FIFFB_PROCESSED_DATA not in first.blocks:
        kind = mne.what(file)
        raise Unusable(f"it holds MNE's {kind} data, not trials. Give the epochs file.")
    return _epochs(file)


def _epochs(file: Path) -> Contents:
    epochs = require("mne").read_epochs(file, proj=True, preload=True)
    if not len(epochs):
        raise Unusable("it holds no epochs: all were dropped before it was saved.")
    return Contents(epochs, notes=[_SHIELDED] if epochs.info.get("maxshield") else [])


def _checked_outline(file: Path) -> Outline:
    """The outline of the first part, if every part is there and whole."""
    first = _whole_outline(file, "it")
    seen = {os.path.normpath(file)}
    part = first.next_part
    while part is not None:
        if os.path.normpath(part) in seen:
            raise Unusable(
                f"its parts run in a circle through {part.name}, so they were renamed. "
                "Give them back their names."
            )
        seen.add(os.path.normpath(part))
        if not os.path.lexists(part):
            raise Unusable(
                f"it is split, and its next part, {part.name}, is missing. Put it in the same "
                "folder under that name.",
                FileNotFoundError,
            )
        what = f"its part {part.name}"
        check_readable(part, what)
        part = _whole_outline(part, what).next_part
    return first


def _whole_outline(file: Path, what: str) -> Outline:
    truncated = Unusable(f"{what} is truncated. {COPY_AGAIN}")
    try:
        found = outline(file)
    except EOFError:  # from gzip
        raise truncated from None
    if found is None:
        raise Unusable(f"{what} does not start as a FIF file does: it is damaged, or misnamed.")
    if not found.is_whole:
        raise truncated
    return found
