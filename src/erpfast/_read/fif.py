"""MNE's own format, and MEGIN's: epochs or a continuous recording, in one file or several.

MNE reads a truncated file with a warning at most, and follows renamed parts in a circle for ever.
So the end of each part is looked at first: it closes the measurement, and names the next part.
"""

import glob
import gzip
import os
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from shutil import copyfile
from tempfile import TemporaryDirectory

import mne
from mne.io.constants import FIFF

from .._core.flags import warn
from .contents import EpochContents, RawContents
from .guards import COPY_AGAIN, HOLDS_AVERAGES, Unusable, check_readable
from .options import ReadOptions

_N_SEARCHED = 1 << 20  # bytes at either end. MEGIN's files end with a long list of their tags.
_RAW_BLOCKS = (FIFF.FIFFB_RAW_DATA, FIFF.FIFFB_CONTINUOUS_DATA, FIFF.FIFFB_IAS_RAW_DATA)


def read(file: Path, options: ReadOptions) -> EpochContents | RawContents:
    if file.suffix.lower() == ".gz" and file.suffix != ".gz":  # MNE would not unzip it
        with TemporaryDirectory() as folder:
            return read(copyfile(file, Path(folder, file.name).with_suffix(".gz")), options)
    start, end = _checked_ends(file, "it")
    _check_parts(file, end)
    is_zipped = file.suffix == ".gz"  # only with preload does MNE unzip a file in one pass
    contents: EpochContents | RawContents
    if any(_tag(FIFF.FIFF_BLOCK_END, block) in end for block in _RAW_BLOCKS):
        data = mne.io.read_raw_fif(file, allow_maxshield="yes", preload=is_zipped)
        contents = RawContents.from_raw(data)
    elif _tag(FIFF.FIFF_BLOCK_END, FIFF.FIFFB_EVOKED) in end:
        raise Unusable(HOLDS_AVERAGES)
    elif _tag(FIFF.FIFF_BLOCK_END, FIFF.FIFFB_PROCESSED_DATA) in end:
        data = mne.read_epochs(file, proj=True, preload=is_zipped)
        contents = EpochContents(data)
        if not len(data):
            raise Unusable("it holds no epochs: all were dropped before it was saved.")
    else:
        raise Unusable(f"it holds MNE's {mne.what(file)} data, not trials. Give the epochs file.")
    if data.info.get("maxshield"):
        warn(
            "active shielding",
            "it was recorded with active shielding (MaxShield), which distorts the MEG channels "
            "until they are corrected. Run MaxFilter or mne.preprocessing.maxwell_filter first.",
        )
    if _tag(FIFF.FIFF_REF_ROLE, FIFF.FIFFV_ROLE_PREV_FILE) in start:
        warn("later part", "it is a later part of a split recording. Give the first part.")
    return contents


def later_parts(file: Path) -> Iterator[Path]:
    """This never raises: reading the file will say what is wrong."""
    name = file.name.lower()
    # A zipped file has to be unzipped whole, so look for a likely next part first.
    stem = re.sub(r"(-\d+)?\.fif\.gz$", "", file.name, flags=re.IGNORECASE)
    with suppress(OSError, ValueError):
        is_zipped = name.endswith(".fif.gz")
        if name.endswith(".fif") or (is_zipped and any(file.parent.glob(f"{glob.escape(stem)}-*"))):
            seen, part = {file.name}, file
            check_readable(file)
            while (found := _next_part(part, _ends(part)[1])) and found.name not in seen:
                seen.add(found.name)
                yield (part := found)
                check_readable(part)


def _check_parts(file: Path, end: bytes) -> None:
    seen = {file.name}
    while part := _next_part(file, end):
        if part.name in seen:
            raise Unusable(
                f"its parts run in a circle through {part.name}, so they were renamed. "
                "Give them back their names."
            )
        if not os.path.lexists(part):
            raise Unusable(
                f"it is split, and its next part, {part.name}, is missing. Put it in the same "
                "folder under that name.",
                FileNotFoundError,
            )
        seen.add(part.name)
        check_readable(part, f"its part {part.name}")
        file, end = part, _checked_ends(part, f"its part {part.name}")[1]


def _next_part(file: Path, end: bytes) -> Path | None:
    """MEGIN's systems name the parts x.fif, x-1.fif, x-2.fif, and store only the number."""
    _, is_split, reference = end.rpartition(_tag(FIFF.FIFF_REF_ROLE, FIFF.FIFFV_ROLE_NEXT_FILE))
    if not is_split:
        return None
    if tag := reference.partition(struct.pack(">2i", FIFF.FIFF_REF_FILE_NAME, FIFF.FIFFT_STRING))[
        2
    ]:
        return file.parent / tag[8 : 8 + int.from_bytes(tag[:4], "big")].decode("latin-1")
    number = int.from_bytes(reference.partition(_tag(FIFF.FIFF_REF_FILE_NUM, 0)[:-4])[2][:4], "big")
    stem, _, extension = file.name.partition(".")
    return file.with_name(re.sub(r"-\d+$", "", stem) + f"-{number}.{extension}")


def _checked_ends(file: Path, what: str) -> tuple[bytes, bytes]:
    start, end = _ends(file)
    if not struct.pack(">i", FIFF.FIFF_FILE_ID).startswith(start[:4]):
        raise Unusable(f"{what} does not start as a FIF file does: it is damaged, or misnamed.")
    last_tag = struct.pack(">4i", FIFF.FIFF_NOP, FIFF.FIFFT_VOID, 0, FIFF.FIFFV_NEXT_NONE)
    if _tag(FIFF.FIFF_BLOCK_END, FIFF.FIFFB_MEAS) not in end and not end.endswith(last_tag):
        raise Unusable(f"{what} is truncated. {COPY_AGAIN}")
    return start, end


def _ends(file: Path) -> tuple[bytes, bytes]:
    """Nothing, if a zipped file is truncated."""
    if file.suffix.lower() != ".gz":
        with file.open("rb") as stream:
            start = stream.read(_N_SEARCHED)
            stream.seek(max(0, file.stat().st_size - _N_SEARCHED))
            return start, stream.read()
    with suppress(EOFError, zlib.error), gzip.open(file) as unzipped:
        start = end = unzipped.read(_N_SEARCHED)
        while piece := unzipped.read(_N_SEARCHED):
            end = end[-_N_SEARCHED:] + piece
        return start, end
    return b"", b""


def _tag(kind: int, value: int) -> bytes:
    """A FIF file is a chain of tags: a kind, a type, a size, a link to the next, and content."""
    return struct.pack(">5i", kind, FIFF.FIFFT_INT, 4, FIFF.FIFFV_NEXT_SEQ, value)
