"""Tables with a row for each sample: a time stamp, a column for each channel, and markers."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from .._core.flags import warn
from .._core.labels import label_name
from .._core.types import Array
from .._mne.montage import is_standard_name
from .channels import kind_by_name
from .contents import Channel, Markers, RawContents, array_reader
from .guards import Unusable, listed
from .options import ReadOptions
from .tables import read_numbers
from .time_stamps import fit_clock
from .units import volts_per

_MAX_BYTES = 2_000_000_000
_TIME = re.compile(r"(?i)(lsl|unix)?[ _]?time")
_MARKER = re.compile(r"(?i)mark|trig|stim|event")
_ABOUT_MARKERS = re.compile(r"(?i).*(index|date|duration|markertype)")
_NUMBERED_INPUT = re.compile(
    r"(?i)(eeg|exg|e|ch|chan|channel|electrode|exg channel|eeg channel)?[ _.-]?\d+"
)
_NAME_AND_UNIT = re.compile(r"(?s)^(?:EEG\.|RAW_)?(.+?)\s*(?:[(\[](.*)[)\]])?$")
_LONGEST_PERIOD = 0.05  # seconds. With a longer step between the stamps, they have a smaller unit.


def read(file: Path, options: ReadOptions) -> RawContents:
    table = read_numbers(file, options.encoding, _MAX_BYTES)
    clocks = list(filter(_TIME.match, table))
    marking = [name for name in table if _MARKER.match(name) or name == options.source]
    if not clocks or not marking:
        raise Unusable(
            "a table of samples needs a column of time stamps, such as 'time', and one of markers, "
            f"such as 'marker' or the one in the option source. It has {listed(table)}, so it is "
            "damaged or no recording."
        )
    clock = fit_clock(_seconds(table[clocks[0]]))
    signals = table.drop(columns=clocks + marking).dropna(axis=1, how="all")
    parts = [_NAME_AND_UNIT.findall(name)[0] for name in signals]
    is_eeg = [is_standard_name(name) or bool(_NUMBERED_INPUT.fullmatch(name)) for name, _ in parts]
    names, channels, columns = [], [], []
    for (name, unit), is_named, (_, values) in zip(parts, is_eeg, signals.items(), strict=True):
        if values.dtype.kind in "if":
            is_other = any(is_eeg) and not is_named and not kind_by_name(name)
            names.append(name)
            channels.append(Channel("misc" if is_other else None, unit, volts_per(unit) or 1))
            columns.append(values.to_numpy(float))
        elif is_named:
            odd = values[pd.to_numeric(values, "coerce").isna() & values.notna()]
            raise Unusable(f"its channel {name!r} has the value {odd.iloc[0]!r}. It is damaged.")
    if not names:
        raise Unusable("it has no column of numbers that could be a channel.")
    if others := [name for name, ch in zip(names, channels, strict=True) if ch.kind == "misc"]:
        warn("not EEG", f"by their names, {listed(others)} were not taken as EEG.")
    return RawContents(
        info=mne.create_info(names, clock.sfreq, "eeg"),
        n_times=len(table),
        read=array_reader(np.array(columns)),
        scales=np.array([channel.applied for channel in channels]),
        channels=channels,
        markers=_markers(table, marking, options.source),
        breaks=clock.breaks,
        sources=marking,
    )


def _seconds(stamps: pd.Series) -> Array:
    if stamps.dtype.kind not in "if":
        dates = pd.to_datetime(stamps, format="ISO8601")
        return (dates - dates.iloc[0]).dt.total_seconds().to_numpy()
    values = (stamps - stamps.iloc[0]).to_numpy(float)
    lag = max(1, len(values) // 20)
    step = np.median(values[lag:] - values[:-lag]) / lag if len(values) > 1 else 0
    unit = next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if step * unit <= _LONGEST_PERIOD), 1)
    return values * unit


def _markers(table: pd.DataFrame, marking: list[str], source: str | None) -> Markers:
    """A marker begins where the column changes to something other than blank or 0."""
    found = {}
    for column in [source] if source in marking else marking:
        codes, values = pd.factorize(table[column])
        names = np.array([*(label_name(value).strip() for value in values.tolist()), ""], object)
        is_marker = ~np.isin(names, ("", "0", "0.0"))
        rows = np.flatnonzero((np.diff(codes, prepend=-1) != 0) & is_marker[codes])
        if len(rows) and (column == source or not _ABOUT_MARKERS.fullmatch(column)):
            found[column] = Markers.of(names[codes[rows]], rows)
    if len(found) > 1:
        warn(
            "events interpreted",
            f"it has markers in {listed(found)}, and the first was read. For another, give it as "
            "the option source.",
        )
    return next(iter(found.values()), Markers.of())
