"""``erpfast init``: look at the data, and write a commented study file."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path

import numpy as np

from .._core.event_names import default_conditions
from .._core.labels import is_missing, label_name
from .._core.optional import require
from .._core.progress import progress
from .._core.recording import Channels
from .._group.plan import StudyPlan
from .._group.results import Failure
from .._group.study import inspect_subject
from .._group.writing import write_whole
from .._mne.picks import find_channel
from .._read import ReadOptions
from .._report.wording import counted, spread
from .._stats.scores import SCORES
from .guess_layout import Layout, guess_layout
from .listener import Listener
from .study import load

_SUBJECTS_READ = 12
_VALUES_SHOWN = 8
_NUMBERS_SHOWN = 10
_EVENTS_SHOWN = 60
_WINDOW = (-0.2, 0.8)
_BAND = (0.1, 30)
_USUAL_CHANNELS = ("Pz", "CPz", "Cz")
_WIDTH = 98


@dataclass(frozen=True)
class _Sample:
    """What a few subjects hold."""

    counts: list[dict[str, int]]  # each one's trials, by event
    columns: dict[str, list[object]]
    channels: Channels
    times: tuple[float, float]
    sfreq: float
    is_continuous: bool


def write_study_file(
    data: Sequence[Path], target: Path, reading: ReadOptions, tell: Listener
) -> None:
    if target.exists():
        raise FileExistsError(
            f"{target} exists, and would be lost. Remove it, or choose another with -o."
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"{target}: its folder does not exist. Make it, or choose another with -o."
        )
    layout = guess_layout(data, target.parent)
    paths = {k: str(target.parent / v) if k != "task" else v for k, v in layout.data.items()}
    plan = load({"data": paths})
    reading = replace(reading, window=reading.window or _WINDOW, for_study=True)
    sample = _look(replace(plan, analysis=replace(plan.analysis, reading=reading)), tell)
    parts = (
        _data(layout, plan, reading),
        _epochs(sample, reading),
        _conditions(sample, plan),
        _rest(sample, plan),
    )
    text = "\n\n".join("\n".join(part) for part in parts)
    write_whole(target, f"{text}\n".encode(errors="replace"))


def _look(plan: StudyPlan, tell: Listener) -> _Sample:
    subjects = plan.subjects[:: -(-len(plan.subjects) // _SUBJECTS_READ)]
    counts, first = [], None
    columns: dict[str, list[object]] = {}
    with progress(len(subjects), "Reading") as advance:
        for subject in subjects:
            prepared = inspect_subject(subject, plan)
            advance(1)
            if isinstance(prepared, Failure):
                tell("warning", f"{subject.title}: {prepared.cause}")
                continue
            recording = prepared.recording
            counts.append({name: len(rows) for name, rows in recording.events.items()})
            for name, values in recording.table.items():
                columns.setdefault(name, []).extend(values.tolist())
            if first is None:
                first = prepared
                for note in recording.notes:
                    tell("warning", f"{subject.title}: {note}")
    if first is None:
        raise ValueError("no recording could be read, so no study file was written.")
    times, sfreq = first.recording.times, first.recording.sfreq
    assert times is not None and sfreq is not None
    return _Sample(
        counts,
        columns,
        first.recording.channels,
        (times[0], times[-1]),
        sfreq,
        first.was_continuous,
    )


def _value(value: object) -> str:
    """In TOML, on one line."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return require("tomli_w").dumps({"v": value}).removeprefix("v = ").strip()


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _comment(text: str, indent: str = "") -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    first, later = f"# {indent}", f"#   {indent}"
    return textwrap.wrap(
        printable, _WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False
    )


def _summary(values: Iterable[object]) -> str:
    present = [value for value in values if not is_missing(value) and value != ""]
    if present and all(isinstance(value, Real) for value in present):
        ordered = np.unique(np.array(present)).tolist()
        texts = (label_name(n) if float(n).is_integer() else f"{n:.6g}" for n in ordered)
        numbers = list(dict.fromkeys(texts))
        is_long = len(numbers) > _NUMBERS_SHOWN
        return f"from {numbers[0]} to {numbers[-1]}" if is_long else ", ".join(numbers)
    distinct = Counter(map(label_name, present))
    shown = [repr(name) for name, _ in distinct.most_common(_VALUES_SHOWN)]
    return ", ".join(shown + ["..."] * (len(distinct) > _VALUES_SHOWN))


def _data(layout: Layout, plan: StudyPlan, reading: ReadOptions) -> Iterator[str]:
    names = list(dict.fromkeys(subject.name for subject in plan.subjects))
    yield "# A study for erpfast. Paths start at this file, and times are in seconds."
    yield "# Edit it, then run `erpfast check` and `erpfast run` on it. Lines with # are off."
    yield "format = 1\n\n[data]"
    yield from (f"{key} = {_value(value)}" for key, value in layout.data.items())
    for option in ("events", "source", "mask", "unit", "encoding"):
        if (value := getattr(reading, option)) is not None:
            yield f"{option} = {_value(value)}"
    if layout.other_tasks:
        yield from _comment(f"The other tasks are {', '.join(layout.other_tasks)}.")
    yield from _comment(f"Found {counted(len(names), 'subject')}: {', '.join(names)}")
    if sessions := sorted({subject.session for subject in plan.subjects if subject.session}):
        yield from _comment(
            f"Sessions are analysed apart: {', '.join(sessions)}. To take only one:"
        )
        yield f"# session = {_value(sessions[0])}"
    if not any(subject.properties for subject in plan.subjects):
        yield '# participants = "people.csv"  # a row for each subject, named in its first cell'
    yield f"# exclude = {_value(names[-1:])}"


def _epochs(sample: _Sample, reading: ReadOptions) -> Iterator[str]:
    start, stop = (round(float(time), 4) for time in sample.times)
    yield "[epochs]"
    if sample.is_continuous:
        yield f"# The recordings are continuous, at {sample.sfreq:g} Hz. These are usual values:"
        yield f"window = {_value(reading.window)}"
        band = [edge or 0 for edge in reading.band or _BAND]
        yield f"{'' if max(band) < sample.sfreq / 2 else '# '}band = {_value(band)}  # Hz"
    else:
        yield f"# The files hold epochs at {sample.sfreq:g} Hz. A window crops them."
        yield f"# window = {_value([start, stop])}"
    if start < 0:
        baseline, default = [max(start, _WINDOW[0]), 0], "all before time 0; false for none"
    else:
        baseline, default = [start, round(start + 0.05, 4)], "none, as nothing lies before time 0"
    yield f"# baseline = {_value(baseline)}  # by default {default}"
    yield '# reference = "average"  # or a list of channels; by default as recorded'
    yield "# reject = 200  # µV peak to peak; the adaptive mean needs no limit"
    yield "# min_trials = 6  # with fewer, a person is left out of that condition's tests"


def _conditions(sample: _Sample, plan: StudyPlan) -> Iterator[str]:
    events = list(dict.fromkeys(name for counts in sample.counts for name in counts))
    seen = (
        ""
        if len(sample.counts) == len(plan.subjects)
        else f", from a sample of {len(sample.counts)}"
    )
    yield f"# Events, and their trials for each subject{seen}:"
    for name in events[:_EVENTS_SHOWN]:
        yield from _comment(
            f"{_value(name)}: {spread([own.get(name, 0) for own in sample.counts])}", "  "
        )
    if len(events) > _EVENTS_SHOWN:
        yield f"#   and {len(events) - _EVENTS_SHOWN} more"
    yield "# Columns that `where` can use:"
    for name, values in sample.columns.items():
        if summary := _summary(values):
            yield from _comment(f"{name}: {summary}", "  ")
    for name in dict.fromkeys(name for subject in plan.subjects for name in subject.properties):
        summary = _summary(subject.properties.get(name) for subject in plan.subjects)
        yield from _comment(f"{name} (the participant's): {summary}", "  ")

    first, *others = default_conditions(events)
    second = others[0] if others else "later"
    query = f"event == {second!r}" if second in events else f"previous_event == {events[0]!r}"
    yield "\n[conditions]\n# While there is none here, each event is a condition."
    yield f"# {_key(first)} = {{ events = {_value([first])} }}"
    yield f"# {_key(second)} = {{ where = {_value(query)} }}"
    yield "\n[contrasts]\n# Any weights, on the conditions."
    yield f"# difference = {{ {_key(second)} = 1, {_key(first)} = -1 }}"


def _rest(sample: _Sample, plan: StudyPlan) -> Iterator[str]:
    channels = sample.channels
    for kind in dict.fromkeys(channels.types.tolist()):
        names = (
            name for name, own in zip(channels.names, channels.types, strict=True) if own == kind
        )
        yield from _comment(f"Channels of type {kind}: {', '.join(names)}")
    usual = (find_channel(name, channels.names) for name in _USUAL_CHANNELS)
    channel = next(filter(None, usual), channels.names[next(iter(channels.good), 0)])
    start, stop = sample.times
    window = (
        [0.3, 0.5] if start < 0.3 and stop > 0.5 else [round((start + stop) / 2, 3), round(stop, 3)]
    )
    yield "\n# Choose each window and its channels before you look at the effect."
    yield "# [measures.amplitude]"
    usual_score, *other_scores = SCORES
    yield f"# score = {_value(usual_score)}  # or {', '.join(other_scores)}"
    yield f"# window = {_value([float(edge) for edge in window])}\n# channels = {_value([channel])}"
    yield '# polarity = "negative"  # for peaks and latencies'
    yield '\n[estimate]\nmethod = "adaptive"  # "mean" is the plain mean\n\n[statistics]'
    columns = [*(name for subject in plan.subjects for name in subject.properties), *sample.columns]
    between = find_channel("group", list(dict.fromkeys(columns))) or "group"
    yield f"# between = {_value(between)}  # a column with one value for each subject"
    yield '# everywhere = "tfce"  # or "cluster" or "max": test contrasts at all channels and times'
