"""FieldTrip's raw structure, with a cell for each trial, and its timelock structure with trials."""

import re
from pathlib import Path

import mne
import numpy as np

from .._core.labels import label_name
from .._core.types import Array, Window
from .arrays import (
    LONGEST_EPOCH,
    TIME_TOLERANCE,
    build_epochs,
    fit_time_axis,
    flag_other_rate,
    leave_out,
    number_events,
)
from .channels import kind_by_name, kind_by_type
from .contents import Channel, EpochContents, Markers, RawContents, array_reader
from .guards import HOLDS_AVERAGES, Unusable, check_size, listed
from .matlab import Struct, as_list, as_number, as_rows, as_scalar, as_text, read_variables
from .options import ReadOptions
from .positions import from_nose_first, in_metres, place_electrodes
from .units import volts_per

_UNUSED_FIELDS = ("previous", "cfg", "orig", "tra", "balance")
# FieldTrip's type of sensor gives MNE's type of channel, and the name of its coil.
_MEG_SENSORS = {
    "megmag": ("mag", "FIFFV_COIL_POINT_MAGNETOMETER"),
    "meggrad": ("mag", "FIFFV_COIL_AXIAL_GRAD_5CM"),
    "megaxial": ("mag", "FIFFV_COIL_AXIAL_GRAD_5CM"),
    "megplanar": ("grad", "FIFFV_COIL_VV_PLANAR_T1"),
    "refmag": ("ref_meg", "FIFFV_COIL_MAGNES_REF_MAG"),
    "refgrad": ("ref_meg", "FIFFV_COIL_MAGNES_REF_GRAD"),
    "refplanar": ("ref_meg", "FIFFV_COIL_MAGNES_REF_GRAD"),
    "megref": ("ref_meg", "FIFFV_COIL_MAGNES_REF_MAG"),
    "ref": ("ref_meg", "FIFFV_COIL_MAGNES_REF_MAG"),
}
# For files that do not give the types: the names of MEGIN's and CTF's head sensors.
_HEAD_SENSORS = {
    "megmag": re.compile(r"MEG ?\d{3}1"),
    "megplanar": re.compile(r"MEG ?\d{3}[23]"),
    "meggrad": re.compile(r"M[LRZ][CFOPT]\d\d(-\d+)?"),
}
# CTF's and 4D's reference sensors. Names like these also occur in EEG, so they count only in MEG.
_REFERENCE_SENSOR = re.compile(r"(B[GPR][123]|[GPQR][123][123])(-\d+)?|M[CLR]?[xyz]a?A|G[xyz]{2}A")
_ELECTRODE = re.compile(r"EEG.*|(Fp|AF|F[CT]?|C|T|[CT]P|PO?|O|I)(z|[1-9]|10)", re.IGNORECASE)
_SMALL_MEG_UNITS = {"fT": 1e-15, "pT": 1e-12, "fT/m": 1e-15, "fT/cm": 1e-13, "fT/mm": 1e-12}
_NOSE_FIRST = ("ctf", "4d", "bti", "eeglab", "als")  # coordinate systems whose x points forwards


def read(file: Path, options: ReadOptions) -> EpochContents | RawContents:
    variables = read_variables(file, _UNUSED_FIELDS, options.encoding)
    struct = _choose_struct(variables, options.source)
    labels = [as_text(label) for label in as_list(struct["label"])]
    data, times, is_short = _trials(struct, len(labels), options.window)
    stated_rate = as_number(next(iter(as_list(struct.get("fsample"))), None))
    rate = stated_rate if stated_rate > 0 else None
    if len(data) == 1 and len(times) > 1:
        rate = rate or (len(times) - 1) / np.ptp(times)  # a recording's times are no milliseconds
    axis = fit_time_axis(times, rate)
    flag_other_rate(axis, rate, "fsample")

    sensors = _meg_sensors(struct, labels)
    channels = _channels(struct, labels, sensors)
    info = mne.create_info(labels, axis.sfreq, [ch.kind or "eeg" for ch in channels])
    _place_sensors(info, struct, labels, sensors)
    meg_units = _by_label(struct, "grad", "chanunit")
    for row, label in enumerate(labels):
        if factor := _SMALL_MEG_UNITS.get(meg_units.get(label, "")):
            data[:, row] *= factor

    if len(data) == 1:
        if times[0] < 0 and np.ptp(times) < LONGEST_EPOCH:
            raise Unusable(HOLDS_AVERAGES)
        return RawContents(
            info=info,
            n_times=len(times),
            read=array_reader(data[0]),
            channels=channels,
            markers=_markers(variables, struct),
            sources=["event"],
        )
    columns = _trialinfo(struct, len(data))
    names = [label_name(code) for code in columns[0].tolist()] if columns else ["1"] * len(data)
    event_id = number_events(names, by_code=True)
    epochs = build_epochs(data, info, axis.start, names, event_id, np.arange(len(data)), columns)
    uncovered = {} if is_short is None else {f"do not cover the window {options.window}": is_short}
    leave_out(epochs, uncovered)
    return EpochContents(epochs, channels, is_cut_to_window=bool(uncovered))


def _markers(variables: Struct, struct: Struct) -> Markers:
    """What ft_read_event gives, saved as the variable event. Its samples count from 1."""
    rows = as_rows(variables.get("event"), "sample")
    first = np.ravel(struct.get("sampleinfo", 1))[0]
    names = [as_text(row.get("value")) or as_text(row.get("type")) for row in rows]
    return Markers.of(names, [as_number(row["sample"]) - first for row in rows])


def _choose_struct(variables: Struct, source: str | None) -> Struct:
    structs = {k: v for k, v in variables.items() if isinstance(v, dict) and "label" in v}
    names = sorted(name for name, struct in structs.items() if {"trial", "time"} <= struct.keys())
    if not names and any({"avg", "individual"} & struct.keys() for struct in structs.values()):
        raise Unusable(HOLDS_AVERAGES)
    if not names and {"EEG", "srate"} & variables.keys():
        raise Unusable("it holds an EEGLAB data set. Rename it to end in .set.")
    if not names:
        raise Unusable(
            "it must hold one FieldTrip structure with the fields trial, time and label, as from "
            "ft_preprocessing; it has none."
        )
    is_continuous = not isinstance(structs[names[0]]["trial"], list)  # source may be a channel
    chosen = None if is_continuous and source not in names else source
    chosen = chosen or (names[0] if len(names) == 1 else "data")
    if chosen not in names:
        raise Unusable(
            f"it must hold one FieldTrip structure with trials, or one called {chosen!r}; it has "
            f"{listed(names)}. Name one in the option source."
        )
    return structs[chosen]


def _trials(
    struct: Struct, n_channels: int, window: Window | None
) -> tuple[Array, Array, Array | None]:
    """The trials as one array, their times and, if they had to be cut, which are too short."""
    trials, times = struct["trial"], struct["time"]
    dimord = as_text(struct.get("dimord"))
    if dimord.startswith("subj"):
        raise Unusable(HOLDS_AVERAGES)
    if np.iscomplexobj(trials[0]):
        raise Unusable("its trials are complex numbers. Save them before the Hilbert transform.")
    if not isinstance(trials, list):  # a timelock structure, or a single trial
        data = np.reshape(trials, (-1, n_channels, np.size(times))).astype(float)
        return data, np.ravel(times), None
    first = np.ravel(times[0])
    step = np.ptp(first) / (len(first) - 1)
    tolerance = TIME_TOLERANCE * step
    if all(np.size(own) == len(first) and np.abs(own - first).max() <= tolerance for own in times):
        return np.array(trials, float).reshape(len(trials), n_channels, len(first)), first, None
    if window is None:
        raise Unusable(
            "its trials differ in length or start. Give a window to cut them to, or cut them alike "
            "with ft_redefinetrial."
        )

    start, stop = np.round((np.array(window) - first[0]) / step).astype(int)
    check_size(len(trials), n_channels, stop + 1 - start)
    data = np.full((len(trials), n_channels, stop + 1 - start), np.nan)
    is_short = np.ones(len(trials), bool)
    for number, (trial, own) in enumerate(zip(trials, times, strict=True)):
        shift = round((np.ravel(own)[0] - first[0]) / step)
        if np.abs(own - first[0] - (shift + np.arange(np.size(own))) * step).max() > step / 2:
            raise Unusable("its trials differ in their sampling rate. Resample them alike.")
        if shift <= start and stop - shift < np.size(own):
            data[number] = np.reshape(trial, (n_channels, -1))[:, start - shift : stop + 1 - shift]
            is_short[number] = False
    return data, first[0] + np.arange(start, stop + 1) * step, is_short


def _trialinfo(struct: Struct, n_trials: int) -> dict[int, Array]:
    """Its columns, numbered from 0."""
    table = struct.get("trialinfo", [])
    if isinstance(table, list) and len(table) in (0, n_trials):  # a cell array
        rows = [[as_scalar(cell) for cell in as_list(row)] for row in table]
        if len({len(row) for row in rows}) <= 1:
            return dict(enumerate(np.array(rows, object).T))
    elif isinstance(table, np.ndarray) and table.dtype.kind in "fiub":
        if not table.size:
            return {}
        if len(table) == n_trials:
            return dict(enumerate(table.reshape(n_trials, -1).T))
    raise Unusable(
        f"its trialinfo must be a matrix with a row for each of its {n_trials} trials. "
        "Make it one, with table2array if it is a table, or remove it."
    )


def _by_label(struct: Struct, part: str, field: str) -> dict[str, str]:
    """A field of hdr, grad or elec, which have their own lists of channels."""
    described = struct.get(part)
    if not isinstance(described, dict) or not {"label", field} <= described.keys():
        return {}
    labels, values = (map(as_text, as_list(described[key])) for key in ("label", field))
    return dict(zip(labels, values, strict=False))


def _meg_sensors(struct: Struct, labels: list[str]) -> dict[str, str]:
    """FieldTrip's type of each channel that is an MEG sensor."""
    in_grad = _by_label(struct, "grad", "label")
    stated = _by_label(struct, "hdr", "chantype") | _by_label(struct, "grad", "chantype")
    by_name = {
        label: sensor
        for sensor, pattern in _HEAD_SENSORS.items()
        for label in filter(pattern.fullmatch, labels)
    }
    is_meg = bool(in_grad or by_name)
    sensors = {}
    for label in labels:
        if stated.get(label) in _MEG_SENSORS and (is_meg or stated[label] != "ref"):
            sensors[label] = stated[label]
        elif label in by_name:
            sensors[label] = by_name[label]
        elif is_meg and _REFERENCE_SENSOR.fullmatch(label):
            sensors[label] = "megref"
        elif label in in_grad:
            sensors[label] = "megmag"
    return sensors


def _channels(struct: Struct, labels: list[str], sensors: dict[str, str]) -> list[Channel]:
    types = _by_label(struct, "hdr", "chantype")
    units = _by_label(struct, "hdr", "chanunit")
    in_elec = _by_label(struct, "elec", "label")
    channels = []
    for label in labels:
        kind = kind_by_type(types.get(label, ""))
        if label in sensors:
            kind = _MEG_SENSORS[sensors[label]][0]
        elif kind == "eeg" or (kind is None and label in in_elec):
            kind = None  # FieldTrip calls any unknown channel of an EEG system EEG
        elif kind is None and sensors and not _ELECTRODE.fullmatch(label):
            kind = kind_by_name(label) or "misc"  # an MEG system has dozens of other channels
        # The header describes the recording as it was, and users often change µV into V later.
        # Size tells those two apart, but not the rarer units.
        unit = units.get(label, "")
        channels.append(Channel(kind, unit if volts_per(unit) in (1e-3, 1e-9) else ""))
    return channels


def _place_sensors(
    info: mne.Info, struct: Struct, labels: list[str], sensors: dict[str, str]
) -> None:
    electrodes = _vectors(struct, "elec", ("chanpos", "elecpos", "pnt"))
    places = in_metres(_vectors(struct, "grad", ("chanpos",)))
    directions = _vectors(struct, "grad", ("chanori",))
    for label, channel in zip(labels, info["chs"], strict=True):
        if label in sensors:
            channel["coil_type"] = mne.io.constants.FIFF[_MEG_SENSORS[sensors[label]][1]]
        if label in sensors and label in places:
            direction = directions.get(label, np.zeros(3))
            length = np.linalg.norm(direction)
            axes = (
                mne.transforms.rotation3d_align_z_axis(direction / length) if length else np.eye(3)
            )
            channel["loc"] = np.r_[places[label], axes.T.ravel()]
            channel["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_HEAD
    place_electrodes(info, electrodes)


def _vectors(struct: Struct, part: str, fields: tuple[str, ...]) -> dict[str, Array]:
    """The first of these fields of elec or grad that has three coordinates for each label."""
    labels = _by_label(struct, part, "label")
    for field in fields:
        if labels and np.size(struct[part].get(field)) == 3 * len(labels):
            vectors = np.reshape(struct[part][field], (-1, 3)).astype(float)
            if as_text(struct[part].get("coordsys")).lower() in _NOSE_FIRST:
                vectors = from_nose_first(vectors)
            rows = zip(labels, vectors, strict=True)
            return {label: vector for label, vector in rows if np.isfinite(vector).all()}
    return {}
