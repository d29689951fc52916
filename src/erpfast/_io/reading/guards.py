"""Checks that MNE's readers leave out: letter case, missing companions, truncation and size."""

import math
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

MAX_VALUES = 1 << 31
# A FIF tag starts with its kind, type, size and link: here a role of 2 (next), then a file name.
_NEXT_PART = re.compile(rb"\0{3}\x73\0{3}\x03.{8}\0{3}\x02\0{3}\x76\0{3}\x0a(.{4}).{4}", re.DOTALL)


class Unusable(Exception):
    """A fault of the file, worded to follow its name."""


def check_size(*shape: float) -> None:
    if not math.prod(shape) <= MAX_VALUES:
        raise Unusable(
            f"it declares {' × '.join(f'{n:,.0f}' for n in shape)} values, over the limit of "
            f"{MAX_VALUES:,}. If that is right, split or decimate the recording."
        )


def check_length(file: Path, expected: int) -> None:
    if (size := file.stat().st_size) < expected:
        raise Unusable(
            f"the data are truncated: {file.resolve().name} has {size:,} bytes, and the header "
            f"declares {expected:,}. Copy or export it again."
        )


def header_field(header: Path, key: str) -> str | None:
    """A value from a BrainVision header, which may be in UTF-8 or a Windows code page."""
    with header.open("rb") as file:
        match = re.search(rb"(?im)^%b\s*=\s*(.*?)\s*$" % key.encode(), file.read(1 << 20))
    try:
        return match.group(1).decode() if match else None
    except UnicodeDecodeError:
        return match.group(1).decode("latin-1") if match else None


@contextmanager
def canonical(file: Path, suffix: str) -> Iterator[Path]:
    """Yield the file, or a mirror in which it and its companions have the names MNE looks for."""
    if file.stat().st_size == 0:
        raise Unusable("the file is empty. Copy or export it again.")
    stem = file.name[: -len(suffix)]
    wanted = {stem + suffix: file}
    if suffix == ".set":
        wanted |= _companion(file, stem + ".fdt", stem)
    elif suffix == ".vhdr":
        for key in ("DataFile", "MarkerFile"):
            name = header_field(file, key)
            if name and Path(name).name == name:
                found = _companion(file, name, stem)
                if not found:
                    raise FileNotFoundError(
                        f"its {key}, {name}, is missing. Put it in the same folder."
                    )
                wanted |= found
    if all(name == source.name for name, source in wanted.items()):
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        for name, source in wanted.items():
            try:
                Path(folder, name).symlink_to(source.resolve())
            except OSError:  # Windows allows few users to make links
                shutil.copyfile(source, Path(folder, name))
        yield Path(folder, stem + suffix)


def _companion(file: Path, name: str, stem: str) -> dict[str, Path]:
    """Find a file by its name in any case, or as renamed along with its header."""
    if file.with_name(name).is_file():
        return {name: file.with_name(name)}
    siblings = {sibling.name.lower(): sibling for sibling in file.parent.iterdir()}
    found = siblings.get(name.lower()) or siblings.get((stem + Path(name).suffix).lower())
    return {name: found} if found else {}


def next_part(file: Path) -> Path | None:
    """The file in which a split FIF file goes on. The last tags of each part name the next."""
    if file.suffix.lower() != ".fif":
        return None
    try:
        with file.open("rb") as stream:
            stream.seek(max(0, file.stat().st_size - 1024))
            tail = stream.read()
    except OSError:
        return None  # reading it will say why
    if (match := _NEXT_PART.search(tail)) is None:
        return None
    name = tail[match.end() :][: int.from_bytes(match[1], "big")]
    return file.parent / re.split(r"[\\/]", name.decode("latin-1"))[-1]


def check_edf(file: Path, bytes_per_sample: int) -> None:
    """MNE reads what there is of a truncated EDF or BDF file, with a warning at most."""
    with file.open("rb") as stream:
        header = stream.read(256)
        n_records, n_signals = _edf_number(header[236:244]), _edf_number(header[252:256])
        check_length(file, 256 * (n_signals + 1))
        stream.seek(256 + 216 * n_signals)
        per_record = sum(_edf_number(stream.read(8)) for _ in range(n_signals))
    check_size(max(n_records, 1), per_record)
    check_length(file, 256 * (n_signals + 1) + n_records * per_record * bytes_per_sample)


def _edf_number(field: bytes) -> int:
    return int(field.split(b"\0")[0])


def check_brainvision(header: Path) -> None:
    name = header_field(header, "DataFile")
    width = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}.get(
        header_field(header, "BinaryFormat") or ""
    )
    if name and width and header_field(header, "DataFormat") == "BINARY":
        data, n_channels = header.parent / name, int(header_field(header, "NumberOfChannels") or 1)
        whole_samples = -(-data.stat().st_size // (width * n_channels))
        n_samples = int(header_field(header, "DataPoints") or whole_samples)
        check_size(n_channels, n_samples)
        check_length(data, n_samples * n_channels * width)


def check_hdf5(file: Path) -> None:
    """MATLAB v7.3 files are HDF5, in which a small file can declare a vast array."""
    import h5py

    def visit(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset):
            check_size(*(item.shape or ()))

    if h5py.is_hdf5(file):
        with h5py.File(file, "r") as contents:
            contents.visititems(visit)
