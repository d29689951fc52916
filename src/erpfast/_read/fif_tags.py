"""What a FIF file holds, whether it is whole, and where it goes on, from its tags' headers.

MNE gives these facts only by reading the file, and of a truncated one it may just warn.
A FIF file is a chain of tags, which pairs of start and end tags group into blocks.
"""

import os
import re
import struct
from collections.abc import Iterator
from io import BufferedIOBase, RawIOBase
from pathlib import Path
from typing import NamedTuple

# The values are those of mne.io.constants.FIFF. Importing MNE would take far longer than this does.
FILE_ID = 100
BLOCK_START = 104
BLOCK_END = 105
REF_ROLE = 115
REF_FILE_NUM = 117
REF_FILE_NAME = 118
DATA_BUFFER = 300
ROLE_PREV_FILE = 1
ROLE_NEXT_FILE = 2
NEXT_SEQ = 0

_HEADER = struct.Struct(">iIii")  # kind, type, size of the data, position of the next tag
_TAGS_TO_READ = {BLOCK_START, REF_ROLE, REF_FILE_NUM, REF_FILE_NAME}
_LONGEST_NAME = 4096  # bytes
_PART_NUMBER = re.compile(r"-\d+$")


class Outline(NamedTuple):
    blocks: frozenset[int]
    is_whole: bool
    is_later_part: bool
    next_part: Path | None


def outline(file: Path) -> Outline | None:
    """None if it is not a FIF file."""
    if file.suffix.lower() == ".gz":
        import gzip

        with gzip.open(file) as unzipped:
            return _outline(unzipped, file, size=None)
    with file.open("rb", buffering=0) as stream:
        return _outline(stream, file, size=os.fstat(stream.fileno()).st_size)


def _outline(stream: RawIOBase | BufferedIOBase, file: Path, size: int | None) -> Outline | None:
    if not FILE_ID.to_bytes(4, "big").startswith(stream.read(4)):
        return None
    blocks = set()
    depth = 0
    role = None
    is_later_part = False
    named = numbered = None
    for kind, content in _tags(stream, size):
        number = int.from_bytes(content[:4], "big")
        if kind == BLOCK_START:
            blocks.add(number)
            depth += 1
        elif kind == BLOCK_END:
            role = None
            depth -= 1
        elif kind == REF_ROLE:
            role = number
            is_later_part |= role == ROLE_PREV_FILE
        elif kind == REF_FILE_NAME and role == ROLE_NEXT_FILE:
            named = file.parent / content.decode("latin-1")
        elif kind == REF_FILE_NUM and role == ROLE_NEXT_FILE:
            numbered = _part_numbered(file, number)
    is_whole = bool(blocks) and depth <= 0
    return Outline(frozenset(blocks), is_whole, is_later_part, named or numbered)


def _tags(stream: RawIOBase | BufferedIOBase, size: int | None) -> Iterator[tuple[int, bytes]]:
    """The kind of each tag up to the end of the file, and the content of a few short ones."""
    position = 0
    visited = set()
    may_skip = True
    while position >= 0 and position not in visited:
        visited.add(position)
        stream.seek(position)
        header = stream.read(_HEADER.size)
        if len(header) < _HEADER.size:
            return
        kind, _, n_bytes, link = _HEADER.unpack(header)
        if n_bytes < 0:
            return
        yield kind, stream.read(min(n_bytes, _LONGEST_NAME)) if kind in _TAGS_TO_READ else b""
        stride = _HEADER.size + n_bytes
        if kind == DATA_BUFFER and link == NEXT_SEQ and size is not None and may_skip:
            # A recording is thousands of equal buffers, so go to one of the last if it is there.
            may_skip = False
            far = position + max(0, (size - position) // stride - 2) * stride
            stream.seek(far)
            if stream.read(_HEADER.size) == header:
                position = far
        position = position + stride if link == NEXT_SEQ else link


def _part_numbered(file: Path, number: int) -> Path:
    """MEGIN's systems name the parts x.fif, x-1.fif, x-2.fif, and store only the number."""
    stem, _, extension = file.name.partition(".")
    return file.parent / f"{_PART_NUMBER.sub('', stem)}-{number}.{extension}"
