"""XDF, in which Lab Streaming Layer keeps several streams, each with its own time stamps."""

from pathlib import Path
from typing import Any, TypeAlias

import mne
import numpy as np
import pyxdf

from .._core.flags import warn
from .._core.labels import label_name
from .channels import kind_by_type
from .contents import Channel, Markers, RawContents, array_reader
from .guards import Unusable, check_length, listed
from .options import ReadOptions
from .time_stamps import fit_clock

Stream: TypeAlias = dict[str, Any]


def read(file: Path, options: ReadOptions) -> RawContents:
    _check_whole(file)
    # pyxdf's own smoothing of the stamps would spread a short gap over the whole recording.
    streams, _ = pyxdf.load_xdf(file, dejitter_timestamps=False)
    named = [(_text(s["info"], "name"), s) for s in streams if len(s["time_stamps"])]
    signal = _choose_signal(named, options.source)
    if "footer" not in signal:
        warn("not closed", "its recorder was not stopped, or the file was cut short.")
    clock = fit_clock(signal["time_stamps"], float(_text(signal["info"], "nominal_srate")))

    data = signal["time_series"].T
    described = _child(_child(signal["info"], "desc"), "channels").get("channel", [])
    described = described if len(described) == len(data) else [{}] * len(data)
    names = [_text(channel, "label") or str(n) for n, channel in enumerate(described, 1)]
    kinds = [kind_by_type(_text(channel, "type")) for channel in described]
    channels = [
        Channel(None if kind == "eeg" else kind, _text(channel, "unit"))
        for kind, channel in zip(kinds, described, strict=True)
    ]

    marking = [(name, stream) for name, stream in named if not _is_signal(stream)]
    marking = [pair for pair in marking if pair[0] == options.source] or marking
    if len(marking) > 1:
        warn(
            "events interpreted",
            f"the markers of {listed(name for name, _ in marking)} were joined. To read one "
            "stream alone, give its name as the option source.",
        )
    texts = [label_name(np.asarray(row[0]).item()) for _, s in marking for row in s["time_series"]]
    times = np.array([time for _, stream in marking for time in stream["time_stamps"]])
    return RawContents(
        info=mne.create_info(names, clock.sfreq, "eeg"),
        n_times=data.shape[1],
        read=array_reader(data),
        channels=channels,
        markers=Markers.of(texts, clock.locate(times)),
        breaks=clock.breaks,
        sources=[name for name, _ in named],
    )


def _choose_signal(named: list[tuple[str, Stream]], source: str | None) -> Stream:
    signals = [(name, stream) for name, stream in named if _is_signal(stream)]
    is_eeg = [pair for pair in signals if _text(pair[1]["info"], "type").lower() == "eeg"]
    chosen = [pair for pair in signals if pair[0] == source] or is_eeg or signals
    if len(chosen) != 1:
        raise Unusable(
            f"it must hold one stream of EEG, and has {listed(dict(chosen)) or 'none'}. "
            "Of several, name one in the option source."
        )
    return chosen[0][1]


def _is_signal(stream: Stream) -> bool:
    info = stream["info"]
    return float(_text(info, "nominal_srate")) > 0 and _text(info, "channel_format") != "string"


def _child(element: Stream, tag: str) -> Any:
    """pyxdf gives each tag a list of its occurrences."""
    return (element.get(tag) or [None])[0] or {}


def _text(element: Stream, tag: str) -> str:
    return str(_child(element or {}, tag) or "").strip()


def _check_whole(file: Path) -> None:
    """pyxdf reads what there is. A chunk starts with the width of its length, and that length."""
    with file.open("rb") as stream:
        if stream.read(4) != b"XDF:":
            raise Unusable("it does not start as an XDF file does: it is damaged, or misnamed.")
        size = file.stat().st_size
        while width := stream.read(1):
            if width[0] not in (1, 4, 8):
                raise Unusable(f"it is damaged at byte {stream.tell():,}.")
            start = stream.tell() + width[0]
            end = stream.seek(
                min(start + int.from_bytes(stream.read(width[0]), "little"), 2 * size)
            )
            if end > size:
                check_length(file, end)
