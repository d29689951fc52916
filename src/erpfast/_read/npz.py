"""NumPy archives, with the arrays data and times, and whatever else describes the trials."""

import math
import zipfile
from pathlib import Path

import mne
import numpy as np

from .._core.event_names import as_whole_number
from .._core.flags import warn
from .._core.types import Array
from .._mne.trial_table import find_neighbours
from .arrays import build_epochs, fit_time_axis, flag_other_rate, leave_out, number_events
from .contents import Channel, EpochContents
from .guards import COPY_AGAIN, Unusable, check_size, listed
from .options import ReadOptions

_KNOWN = ("data", "times", "sfreq", "ch_names", "ch_types", "condition")
_LARGEST_RATE_ERROR = 0.05  # more than this is not rounding
_NUMBERS = "fiu"  # NumPy's kinds


def read(file: Path, options: ReadOptions) -> EpochContents:
    arrays, pickled = _read_arrays(file)
    if missing := {"data", "times"} - arrays.keys():
        raise Unusable(
            f"it lacks {' and '.join(sorted(missing))}. Save data and times with np.savez."
        )
    data = arrays["data"]
    if data.ndim == 2:
        raise Unusable(
            f"its data has shape {data.shape}, as an average has. "
            "It needs (trials, channels, times)."
        )
    if data.ndim != 3 or data.dtype.kind not in _NUMBERS or not data.size:
        raise Unusable(
            f"its data must be real (trials, channels, times); got {data.dtype} {data.shape}."
        )
    n_trials, n_channels, n_times = data.shape

    def vector(key: str, default: Array) -> Array:
        values = arrays.get(key, default)
        if values.shape != default.shape:
            raise Unusable(
                f"its {key} has shape {values.shape}, but data of shape {data.shape} needs "
                f"{len(default)}."
            )
        return values

    names = _as_names(vector("condition", np.full(n_trials, "all")))
    ch_names = _as_names(vector("ch_names", np.arange(1, n_channels + 1)))
    ch_types = _as_names(vector("ch_types", np.full(n_channels, "eeg")))
    if unknown := set(ch_types) - set(mne.io.get_channel_type_constants()):
        raise Unusable(f"its ch_types must be MNE's, such as 'eeg'; got {listed(sorted(unknown))}.")

    stated_rate = float(arrays["sfreq"].item()) if "sfreq" in arrays else None
    axis = fit_time_axis(vector("times", np.empty(n_times)), stated_rate)
    if stated_rate is not None and not math.isclose(
        axis.sfreq, stated_rate, rel_tol=_LARGEST_RATE_ERROR
    ):
        raise Unusable(
            f"its times must be in seconds, and 1 / sfreq apart, with sfreq={stated_rate:g}."
        )

    info = mne.create_info(ch_names, axis.sfreq, ch_types)
    event_id = number_events(names, by_code=False)
    samples = np.arange(n_trials) * n_times
    columns = _columns(arrays, names)
    epochs = build_epochs(data, info, axis.start, names, event_id, samples, columns)
    flag_other_rate(axis, stated_rate, "sfreq")
    leave_out(epochs, {})
    if pickled:
        warn("not read", f"{listed(pickled)} are pickled, which is unsafe, and were not read.")
    return EpochContents(epochs, [Channel(kind) for kind in ch_types])


def _as_names(values: Array) -> list[str]:
    names = values.astype(str).tolist()
    return [as_whole_number(name) for name in names] if values.dtype.kind == "f" else names


def _columns(arrays: dict[str, Array], names: list[str]) -> dict[str, Array]:
    """The further arrays that have one value for each trial, or one for all."""
    columns = {}
    for key, values in arrays.items():
        if key not in _KNOWN and values.shape in ((), (len(names),)):
            column = np.broadcast_to(values, len(names))
            columns[key] = column.astype(str) if column.dtype.kind == "S" else column
    if "onset" not in columns and "run" not in columns:
        return columns
    onsets = columns.get("onset", np.full(len(names), np.nan))
    if onsets.dtype.kind not in _NUMBERS:
        return columns
    runs = columns.get("run", np.zeros(len(names)))
    return find_neighbours(np.array(names, object), onsets.astype(float), runs) | columns


def _read_arrays(file: Path) -> tuple[dict[str, Array], list[str]]:
    """The arrays that can be of use, and the names of further ones that are pickled."""
    npy = np.lib.format
    try:
        archive = zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        with file.open("rb") as stream:
            if stream.read(2) == b"PK":
                raise Unusable(f"it is truncated. {COPY_AGAIN}") from None
        raise Unusable("it is damaged, or was not saved with np.savez.") from None

    arrays = {}
    pickled = []
    with archive:
        for entry in archive.infolist():
            key = entry.filename.removesuffix(".npy")
            if key == entry.filename:
                continue
            with archive.open(entry) as member:
                is_version_1 = npy.read_magic(member) == (1, 0)
                read_header = (
                    npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
                )
                shape, _, dtype = read_header(member)
                if key not in _KNOWN and (len(shape) > 1 or dtype.names):
                    continue
                if key not in _KNOWN and dtype.hasobject:
                    pickled.append(key)
                    continue
                _check_array(key, shape, dtype, entry.file_size)
                member.seek(0)
                arrays[key] = npy.read_array(member, allow_pickle=False)
    return arrays, pickled


def _check_array(key: str, shape: tuple[int, ...], dtype: np.dtype, n_bytes: int) -> None:
    if dtype.hasobject:
        raise Unusable(
            f"its {key} is pickled, which is unsafe to open. Save it as numbers or with dtype=str."
        )
    check_size(*shape)
    check_size(math.prod(shape) * dtype.itemsize / 8)  # long text takes more room than a number
    if math.prod(shape) * dtype.itemsize > n_bytes:
        raise Unusable(f"its {key} is truncated: it declares shape {shape} in {n_bytes:,} bytes.")
