"""EEGLAB data sets, continuous or epoched, with the data inside or in an .fdt file."""

import math
from pathlib import Path, PureWindowsPath

import mne
import numpy as np

from .._core.flags import warn
from .arrays import LONGEST_EPOCH, build_epochs, leave_out
from .channels import kind_by_type
from .contents import Channel, EpochContents, RawContents, Reader, array_reader, file_reader
from .eeglab_events import continuous_markers, describe_epochs
from .guards import (
    HOLDS_AVERAGES,
    Unusable,
    check_length,
    check_readable,
    check_size,
    find_beside,
    listed,
)
from .matlab import Struct, as_number, as_rows, as_text, read_variables
from .options import ReadOptions
from .positions import from_nose_first, place_electrodes

_UNUSED_FIELDS = (
    *("urevent", "urchanlocs", "chaninfo", "icaact", "dipfit", "etc", "EVENTLIST"),
    *("theta", "radius", "sph_theta", "sph_phi", "sph_radius", "sph_theta_besa", "sph_phi_besa"),
)
_NO_ELECTRODE = ("common", "average", "averef")  # values of the field ref
_MICROVOLT = 1e-6
_FDT_TYPE = np.dtype("<f4")


def read(file: Path, options: ReadOptions) -> EpochContents | RawContents:
    eeg = _find_data_set(read_variables(file, _UNUSED_FIELDS, options.encoding))
    n_trials, n_channels, n_times = (int(eeg.get(key, 1)) for key in ("trials", "nbchan", "pnts"))
    check_size(n_trials, n_channels, n_times)
    start = float(np.nan_to_num(as_number(eeg.get("xmin"))))
    sfreq = _rate(eeg, start, n_times)
    read_samples = _reader(file, eeg, (n_trials, n_channels, n_times))
    info, channels = _describe_channels(eeg, n_channels, sfreq)
    reference = as_text(eeg.get("ref"))
    electrode = (
        reference if reference.isalnum() and reference.lower() not in _NO_ELECTRODE else None
    )

    if n_trials == 1:
        if start < 0 and n_times / sfreq < LONGEST_EPOCH:
            raise Unusable(HOLDS_AVERAGES)
        markers, breaks = continuous_markers(eeg)
        return RawContents(
            info=info,
            n_times=n_times,
            read=read_samples,
            scales=_MICROVOLT,
            channels=channels,
            markers=markers,
            breaks=breaks,
            online_reference=electrode,
        )

    values = read_samples(0, n_trials * n_times).T.reshape(n_trials, n_times, n_channels)
    data = np.multiply(values.transpose(0, 2, 1), _MICROVOLT, dtype=float, order="C")
    trials = describe_epochs(eeg, n_trials, n_times, start, sfreq, options.events)
    event_id = {name: code for code, name in enumerate(dict.fromkeys(trials.names), 1)}
    samples = np.arange(n_trials) * n_times + max(0, round(-start * sfreq))
    epochs = build_epochs(data, info, start, trials.names, event_id, samples, trials.columns)
    leave_out(epochs, trials.rejected)
    return EpochContents(epochs, channels, electrode)


def _find_data_set(variables: Struct) -> Struct:
    """EEGLAB saves its fields in a structure called EEG or, since 2021, as separate variables."""
    if "ALLEEG" in variables and "EEG" not in variables:
        raise Unusable("it holds several data sets (ALLEEG). Save each with pop_saveset.")
    eeg = variables
    while isinstance(eeg.get("EEG"), dict):
        eeg = eeg["EEG"]
    if missing := {"data", "nbchan", "pnts"} - eeg.keys():
        raise Unusable(
            f"it lacks {listed(sorted(missing))}, so it is no EEGLAB data set. "
            "Save it with pop_saveset."
        )
    return eeg


def _rate(eeg: Struct, start: float, n_times: int) -> float:
    if (stated := as_number(eeg.get("srate"))) > 0:
        return stated
    if (duration := as_number(eeg.get("xmax")) - start) > 0:
        return (n_times - 1) / duration
    raise Unusable("it gives no sampling rate. Set EEG.srate, and save it again.")


def _reader(file: Path, eeg: Struct, shape: tuple[int, int, int]) -> Reader:
    """Of the trials end to end, in microvolts."""
    n_trials, n_channels, n_times = shape
    joined = (n_channels, n_trials * n_times)
    if isinstance(eeg["data"], str):
        data_file = _find_data_file(file, PureWindowsPath(eeg["data"]).name)
        n_bytes = math.prod(shape) * _FDT_TYPE.itemsize
        check_length(data_file, n_bytes)
        if (size := data_file.stat().st_size) >= n_bytes + n_channels * _FDT_TYPE.itemsize:
            raise Unusable(
                f"{data_file.name} has {size:,} bytes where {n_bytes:,} are declared, so it "
                "belongs to another data set. Save this one again."
            )
        return file_reader(data_file, _FDT_TYPE.str, joined, "F")
    values = np.asarray(eeg["data"])
    squeezed = tuple(n for n in (n_channels, n_times, n_trials) if n != 1)
    if values.squeeze().shape not in (squeezed, joined):
        raise Unusable(
            f"its data has shape {values.shape}, but it declares {n_channels} channels, "
            f"{n_times} points and {n_trials} trials. Run eeg_checkset, and save it again."
        )
    return array_reader(values.reshape(joined, order="F"))


def _find_data_file(file: Path, stated: str) -> Path:
    """The .fdt file with the data set's own name comes first, since users rename the two alike."""
    if stated.lower().endswith(".dat"):
        raise Unusable("its data are in EEGLAB's old .dat format. Save it again with pop_saveset.")
    named = find_beside(file, stated) if stated.lower().endswith(".fdt") else None
    data_file = find_beside(file, f"{file.stem}.fdt") or named
    if data_file is None:
        raise Unusable(
            f"its data file, {stated}, is missing. Put it in the same folder.", FileNotFoundError
        )
    check_readable(data_file, f"its data file {data_file.name}")
    if named is not None and named.name.lower() != data_file.name.lower():
        warn("renamed files", f"it names the data file {stated}, but {data_file.name} was read.")
    return data_file


def _describe_channels(
    eeg: Struct, n_channels: int, sfreq: float
) -> tuple[mne.Info, list[Channel]]:
    rows = as_rows(eeg.get("chanlocs"), "labels") or [{}] * n_channels
    if len(rows) != n_channels:
        raise Unusable(
            f"it has {n_channels} channels, but chanlocs describes {len(rows)}. "
            "Run eeg_checkset, and save it again."
        )
    names = [as_text(row.get("labels")) or f"EEG {i:03d}" for i, row in enumerate(rows)]
    kinds = [kind_by_type(as_text(row.get("type"))) for row in rows]
    info = mne.create_info(names, sfreq, [kind or "eeg" for kind in kinds])
    places = from_nose_first(np.array([[as_number(row.get(x)) for x in "XYZ"] for row in rows]))
    place_electrodes(info, dict(zip(info.ch_names, places, strict=True)))
    # Importers call every channel EEG, so that type says nothing.
    return info, [Channel(None if kind == "eeg" else kind, "uV", _MICROVOLT) for kind in kinds]
