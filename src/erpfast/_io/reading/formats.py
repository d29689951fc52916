"""One reader for each format. Each returns loaded Epochs, or a Raw that is not loaded yet."""

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.labels import encode_labels, label_name
from ..._base.notices import warn
from ..._base.optional import require
from ..._base.types import Array
from .guards import Unusable, check_brainvision, check_edf, check_hdf5, check_length, check_size

_AVERAGED = "it holds averages, not trials. Give the epochs or the recording that they came from."
_LARGEST_EEG = 0.05  # volts: typical EEG varies a thousand times less
_LONGEST_EPOCH = 60  # seconds


def _fif(file: Path) -> Any:
    mne = require("mne")
    try:
        return mne.read_epochs(file, proj=True, preload=True)
    except ValueError:
        kind = mne.what(file)
        if kind == "raw":
            return mne.io.read_raw_fif(file)
        if kind == "evoked" and mne.read_evokeds(file):
            raise Unusable(_AVERAGED) from None
        if kind not in ("unknown", "epochs", "evoked"):
            raise Unusable(
                f"it holds MNE's {kind} data, not trials. Give the epochs file."
            ) from None
        raise


def _eeglab(file: Path) -> Any:
    mne, read_mat = require("mne"), require("pymatreader").read_mat
    check_hdf5(file)
    try:
        return mne.read_epochs_eeglab(file)
    except Exception:
        # Find out why from the header, which is too slow to read twice for every sound file.
        header = read_mat(file)
        header = header.get("EEG", header)
        shape = [int(header[key]) for key in ("trials", "nbchan", "pnts")]
        check_size(*shape)
        if isinstance(name := header["data"], str):
            data = next(
                (f for f in (file.parent / name, file.with_suffix(".fdt")) if f.is_file()), None
            )
            if data is None:
                raise FileNotFoundError(
                    f"its data file, {name}, is missing. Put it in the same folder."
                ) from None
            check_length(data, 4 * int(np.prod(shape)))
        if shape[0] > 1:
            raise
        if header.get("xmin", 0) < 0:
            raise Unusable(_AVERAGED) from None
    return mne.io.read_raw_eeglab(file)


def _fieldtrip(file: Path) -> Any:
    mne, read_mat = require("mne"), require("pymatreader").read_mat
    check_hdf5(file)
    variables = read_mat(file, ignore_fields=["previous", "cfg"])
    structs = {k: v for k, v in variables.items() if isinstance(v, dict) and "label" in v}
    names = [name for name, struct in structs.items() if "trial" in struct]
    if not names and any("avg" in struct for struct in structs.values()):
        raise Unusable(_AVERAGED)
    if "data" not in names and len(names) != 1:
        raise Unusable(
            f"it must hold one FieldTrip structure with trials, or one called data; found {names}."
        )
    name = "data" if "data" in names else names[0]
    struct = structs[name]
    if np.ndim(struct["time"][0]) == 0:
        raise Unusable("it holds one trial. If that is a recording, cut it with ft_redefinetrial.")
    if len({(np.size(times), np.ravel(times)[0]) for times in struct["time"]}) > 1:
        raise Unusable(
            "its trials differ in length or start. Cut them alike with ft_redefinetrial."
        )
    n_trials = len(struct["trial"])
    table = struct.get("trialinfo", np.ones(n_trials))
    if not isinstance(table, np.ndarray) or table.dtype.kind not in "fiu" or len(table) != n_trials:
        raise Unusable(
            f"its trialinfo must be a matrix with a row for each of its {n_trials} trials. "
            "Make it one, or remove it."
        )
    codes = table.reshape(n_trials, -1)[:, 0]
    labels = np.array([label_name(code) for code in codes.tolist()])
    if isinstance(struct["label"], str):  # one channel, which MNE cannot read
        data, channel = np.array(struct["trial"])[:, None], np.array([struct["label"]])
        epochs = _from_arrays(data, struct["time"][0], None, channel, labels)
        epochs.metadata = require("pandas").DataFrame(table)
        return epochs
    del variables, structs, struct
    with np.errstate(invalid="ignore"):
        epochs = mne.read_epochs_fieldtrip(file, None, data_name=name)
    if not (np.abs(codes) < 2**31).all() or (codes % 1).any():  # MNE cuts them to whole numbers
        epochs.event_id, epochs.events[:, 2] = _number(labels)
    types = dict(zip(epochs.ch_names, epochs.get_channel_types(), strict=True))
    if not {"eeg", "mag", "grad"} & set(types.values()):  # no sensor positions to go by
        epochs.set_channel_types(
            {k: "eeg" for k, v in types.items() if v == "misc"}, on_unit_change="ignore"
        )
    return _in_volts(epochs)


def _in_volts(epochs: Any) -> Any:
    """These formats do not say their unit, and MATLAB users keep EEG in microvolts."""
    electric = np.isin(epochs.get_channel_types(), ["eeg", "eog", "ecg"])
    data = epochs.get_data(copy=False)
    if electric.any() and (size := np.median(data[:20, electric].std(axis=2))) > _LARGEST_EEG:
        warn(f"its EEG varies by {size:.3g}, too much for volts, so it was read as microvolts.")
        data[:, electric] *= 1e-6
    return epochs


def _npz(file: Path) -> Any:
    arrays = {}
    with zipfile.ZipFile(file) as archive:
        for key in ("data", "times", "sfreq", "ch_names", "condition"):
            if f"{key}.npy" in archive.namelist():
                with archive.open(f"{key}.npy") as member:
                    arrays[key] = _npy(member, key, archive.getinfo(f"{key}.npy").file_size)
    if missing := {"data", "times"} - arrays.keys():
        raise Unusable(
            f"it lacks {' and '.join(sorted(missing))}. Save data and times with np.savez."
        )
    data, times = arrays["data"], arrays["times"]
    if data.ndim == 2:
        raise Unusable(
            f"its data has shape {data.shape}, as an average has. "
            "It needs (trials, channels, times)."
        )
    if data.ndim != 3 or data.dtype.kind not in "fiu" or not data.size:
        raise Unusable(
            f"its data must be real (trials, channels, times); got {data.dtype} {data.shape}."
        )
    names = arrays.get("ch_names", np.arange(1, data.shape[1] + 1))
    labels = arrays.get("condition", np.full(len(data), "all"))
    for key, values, n in zip(
        ("condition", "ch_names", "times"), (labels, names, times), data.shape, strict=True
    ):
        if values.shape != (n,):
            raise Unusable(
                f"its {key} has shape {values.shape}, but data of shape {data.shape} needs {n}."
            )
    sfreq = float(arrays["sfreq"].item()) if "sfreq" in arrays else None
    if sfreq is None and np.ptp(times) > _LONGEST_EPOCH:
        raise Unusable(
            f"its times run from {times[0]:g} to {times[-1]:g}, which looks like milliseconds. "
            "Give them in seconds or, if they are, save sfreq too."
        )
    return _from_arrays(data, times, sfreq, names, labels)


def _from_arrays(
    data: Array, times: Array, sfreq: float | None, names: Array, labels: Array
) -> Any:
    mne = require("mne")
    if sfreq is None:
        sfreq = (len(times) - 1) / np.ptp(times)
    if not np.allclose(np.diff(times) * sfreq, 1, atol=0.05):
        raise Unusable(f"its times must be in seconds, and 1 / sfreq apart, with sfreq={sfreq:g}.")
    event_id, codes = _number(labels)
    events = np.c_[np.arange(len(data)) * len(times), np.zeros_like(codes), codes]
    info = mne.create_info(names.astype(str).tolist(), sfreq, "eeg")
    # From a start between two samples, MNE may count one time too few. So shift it afterwards.
    start = round(float(times[0]) * sfreq) / sfreq
    epochs = mne.EpochsArray(data, info, events, start, event_id)
    if abs(start - times[0]) * sfreq > 1e-3:
        epochs.shift_time(float(times[0]), relative=False)
    return _in_volts(epochs)


def _number(labels: Array) -> tuple[dict[str, int], Array]:
    conditions, codes = encode_labels(labels.astype(str), len(labels), "condition")
    return {str(name): code for code, name in enumerate(conditions, 1)}, codes + 1


def _npy(member: Any, key: str, n_bytes: int) -> Any:
    npy = np.lib.format
    read_header = (
        npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = read_header(member)
    if dtype.hasobject:
        raise Unusable(
            f"its {key} is pickled, which is unsafe to open. Save it as numbers or with dtype=str."
        )
    check_size(*shape, *[dtype.itemsize / 8] * (dtype.itemsize > 8))
    if np.prod(shape) * dtype.itemsize > n_bytes:
        raise Unusable(f"its {key} is truncated: it declares shape {shape} in {n_bytes:,} bytes.")
    member.seek(0)
    return npy.read_array(member, allow_pickle=False)


def _brainvision(file: Path) -> Any:
    check_brainvision(file)
    return require("mne").io.read_raw_brainvision(file)


def _edf(file: Path) -> Any:
    check_edf(file, 2)
    return require("mne").io.read_raw_edf(file)


def _bdf(file: Path) -> Any:
    check_edf(file, 3)
    return require("mne").io.read_raw_bdf(file)


READERS: dict[str, Callable[[Path], Any]] = {
    ".fif": _fif,
    ".fif.gz": _fif,
    ".set": _eeglab,
    ".mat": _fieldtrip,
    ".npz": _npz,
    ".vhdr": _brainvision,
    ".edf": _edf,
    ".bdf": _bdf,
}
