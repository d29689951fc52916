"""Which trigger channels to read, and how they combine. trigger_codes.py decodes each line."""

import re

import mne
import numpy as np

from .._core.types import Array
from .contents import Markers, RawContents
from .guards import Unusable, listed
from .trigger_codes import Steps, decode

_SUM_CHANNELS = ("STI101", "STI 014")  # MEGIN's, and MNE's for other systems: all lines as one code
_BIOSEMI_CHANNEL = "status"
_BIOSEMI_TRIGGERS = 0xFFFF  # the bits above these hold the amplifier's state
_BIOSEMI_RESTART = 1 << 16  # goes high when saving starts, and when it goes on after a pause
_MOST_LINES = 32
_LARGEST_CODE = 1 << 32
_CODE_TOLERANCE = 0.25  # a format that scales its values stores a code only roughly
_LARGEST_SHARE_OF_CHANGES = 0.5  # of the samples; a line that changes more often is analogue
_LARGEST_SHARE_BETWEEN_LEVELS = 0.02  # of the samples, for a voltage that is either low or high
_MICRO = 1e6  # exporters take codes for volts, and write them as microvolts
_EXPORT_TOLERANCE = 0.002
_NUMBERED_NAME = re.compile(r"(.*?)([0-9]+)")


def trigger_channels(info: mne.Info) -> list[str]:
    kinds = zip(info.ch_names, info.get_channel_types(), strict=True)
    return [name for name, kind in kinds if kind == "stim"]


def find_triggers(
    contents: RawContents, channel: str | None, mask: int | None
) -> tuple[Markers, list[str]]:
    """The events on this channel or, by default, on the recording's trigger channels."""
    names = [channel] if channel else trigger_channels(contents.info)
    found = {name: _as_line(name, values) for name, values in _read(contents, names).items()}
    lines = {name: line for name, line in found.items() if line and len(line.levels) > 1}
    notes = []

    if total := next((name for name in _SUM_CHANNELS if name in lines), None):
        if unread := [name for name in lines if name != total and not _is_binary(lines[name])]:
            notes.append(
                f"the triggers were read from {total!r}, and not from {listed(unread)}. To read "
                "one of those, give it as the option source."
            )
        lines = {total: lines[total]}
    else:
        if analogue := [name for name, line in found.items() if line is None]:
            notes.append(f"{listed(analogue)} hold an analogue signal, not trigger codes.")
        lines, joining_notes = _join_binary_lines(lines, names)
        notes += joining_notes

    events = {}
    for name, line in lines.items():
        events[name], line_notes = decode(line, contents.info["sfreq"], mask)
        notes += [f"on {name}, {note}" for note in line_notes]
    return _merge(events), notes


def find_restarts(contents: RawContents) -> Array:
    """The samples at which a BioSemi recording goes on after a pause."""
    names = [name for name in trigger_channels(contents.info) if name.lower() == _BIOSEMI_CHANNEL]
    for values in _read(contents, names).values():
        status = np.nan_to_num(values).round().astype(np.int64)
        if status.min() >= 0 and not _is_sign_extension(status):
            return np.flatnonzero(np.diff(status & _BIOSEMI_RESTART) > 0) + 1
    return np.empty(0, int)


def _read(contents: RawContents, names: list[str]) -> dict[str, Array]:
    if not names:
        return {}
    rows = [contents.info.ch_names.index(name) for name in names]
    scales = np.broadcast_to(contents.scales, contents.info["nchan"])
    values = contents.read(0, contents.n_times, rows) * scales[rows, None]
    return dict(zip(names, values, strict=True))


def _is_sign_extension(status: Array) -> bool:
    """MNE keeps 17 bits of a negative 16-bit code, so that its sign shows twice."""
    return bool(((status >> 16 & 1) == (status >> 15 & 1)).all())


def _as_line(name: str, values: Array) -> Steps | None:
    """None if the channel holds neither codes nor a voltage that is either low or high."""
    n_times = len(values)
    if name.lower() != _BIOSEMI_CHANNEL and values.max() > _MICRO / 2:
        codes = values / _MICRO
        values = codes if np.allclose(codes, np.round(codes), 0, _EXPORT_TOLERANCE) else values
    samples = np.flatnonzero(np.abs(values) < _LARGEST_CODE)  # across NaN, the level holds
    values = values[samples]
    levels = np.round(values).astype(np.int64)
    if len(values) and (
        np.abs(values - levels).max() > _CODE_TOLERANCE or np.ptp(levels) == 0 < np.ptp(values)
    ):
        share = (values - values.min()) / (np.ptp(values) or 1)
        if np.mean(np.abs(share - 0.5) < 1 / 6) > _LARGEST_SHARE_BETWEEN_LEVELS:
            return None
        levels = (share > 0.5) * max(1, round(np.median(values[share > 0.5])) if share.any() else 1)
    if name.lower() == _BIOSEMI_CHANNEL:
        levels = np.where(levels < 0, levels, levels & _BIOSEMI_TRIGGERS)
    line = Steps.of(samples, levels, n_times)
    return None if len(line.levels) > _LARGEST_SHARE_OF_CHANGES * n_times else line


def _is_binary(line: Steps) -> bool:
    return len(np.unique(line.levels)) == 2 and bool((line.levels == 0).any())


def _join_binary_lines(
    lines: dict[str, Steps], all_names: list[str]
) -> tuple[dict[str, Steps], list[str]]:
    """Channels that each switch between 0 and the same level are the bits of one code."""
    binary = {name: line for name, line in lines.items() if _is_binary(line)}
    if len(binary) < 2 or len({np.abs(line.levels).max() for line in binary.values()}) > 1:
        return lines, []
    coded = {name: line for name, line in lines.items() if name not in binary}
    starts = np.unique(np.concatenate([line.starts for line in binary.values()]))
    if any(np.isin(starts, line.starts).all() for line in coded.values()):
        return coded, []  # one channel holds their sum already

    others = [name for name in all_names if name not in (*coded, *_SUM_CHANNELS)]
    bits = _bit_numbers(list(binary), others)
    if max(bits[name] for name in binary) >= _MOST_LINES:
        raise Unusable(
            f"it has over {_MOST_LINES} binary trigger channels, too many for one code. Give one "
            f"of {listed(binary)} as the option source."
        )
    levels = np.zeros(len(starts), np.int64)
    for name, line in binary.items():
        levels |= (line.level_at(starts) != 0).astype(np.int64) << bits[name]
    joined = Steps.of(starts, levels, next(iter(binary.values())).n_times)
    weights = ", ".join(f"{name!r} as {1 << bits[name]}" for name in binary)
    note = (
        f"its binary trigger channels were added up to one code, with {weights}. To read one "
        "alone, give it as the option source."
    )
    return {"the binary channels": joined} | coded, [note]


def _bit_numbers(binary: list[str], others: list[str]) -> dict[str, int]:
    """By the numbers in their names, as for STI001 to STI016, or else by their order.

    Lines that stay silent count too, so that a code does not depend on which others were sent.
    """
    matches = {name: match for name in others if (match := _NUMBERED_NAME.fullmatch(name))}
    stems = {matches[name][1] if name in matches else name for name in binary}
    series = {name: int(match[2]) for name, match in matches.items() if {match[1]} == stems}
    numbers = [series[name] for name in binary if name in series]
    if len(set(numbers)) < len(binary) or max(numbers) > _MOST_LINES:
        return {name: place for place, name in enumerate(others)}
    first = min(1, *series.values())
    return {name: number - first for name, number in series.items()}


def _merge(events: dict[str, list[tuple[int, int]]]) -> Markers:
    """Where two channels use one code for different events, the channel becomes a tag."""
    channel_of: dict[tuple[int, int], str] = {}
    for channel, found in events.items():
        for event in found:
            channel_of.setdefault(event, channel)
    uses = {(code, channel) for (_, code), channel in channel_of.items()}
    is_shared = len(uses) > len({code for code, _ in uses})
    ordered = sorted(channel_of)
    names = [f"{channel_of[event]}/{event[1]}" if is_shared else str(event[1]) for event in ordered]
    return Markers.of(names, [sample for sample, _ in ordered])
