"""``erpfast init``: look at the data, and write a commented study file."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path

import mne
import numpy as np
import tomli_w

from .._clean.scalp import NOT_SCALP
from .._core.event_names import default_conditions
from .._core.flags import Flag, raise_flags
from .._core.labels import find_name, is_missing, label_name
from .._core.progress import progress
from .._core.types import Band, Window
from .._mne.info import positions_of
from .._mne.montage import with_montage
from .._read.runs import Continuous, Run
from .._stats.scores import SCORES
from .._study.channels import info_of
from .._study.columns import join_tables
from .._study.group import merge_flags
from .._study.inventory import table_of
from .._study.plan import Plan, in_study_file, make_plan
from .._study.runs import open_runs, run_names
from .._study.study_file import validate_settings
from .._study.subject import describe_failure
from .._study.writing import write_whole
from .guess_layout import Layout, guess_layout

_SUBJECTS_READ = 12
_VALUES_SHOWN = 8
_NUMBERS_SHOWN = 10
_EVENTS_SHOWN = 60
_FEWEST_SHARING = 3  # people who must share a value before it is shown
_WINDOW = (-0.2, 0.8)
_BAND = (0.1, 30)
_USUAL_CHANNELS = ("Pz", "CPz", "Cz")
_EYE_CHANNEL = re.compile(r".*EOG.*|[VH]EO[LRU]?|[LISR]O[12]", re.IGNORECASE)
_WIDTH = 98


@dataclass(frozen=True)
class _Sample:
    """What a few subjects hold."""

    first: Run
    counts: list[Counter[str]]  # each one's trials, by event
    columns: dict[str, list[object]]  # with those of their values that may be shown


def write_study_file(
    data: Sequence[Path],
    target: Path,
    reading: Mapping[str, object],
    window: Window | None,
    band: Band | None,
) -> None:
    """``reading`` holds keys of ``[data]``."""
    if target.exists():
        raise FileExistsError(
            f"{target} exists, and would be lost. Remove it, or choose another with -o."
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"{target}: its folder does not exist. Make it, or choose another with -o."
        )
    layout, window = guess_layout(data, target.parent), window or _WINDOW
    with in_study_file(str(data[0])):
        contents = {"data": {**layout.data, **reading}, "epochs": {"window": window}}
        plan = make_plan(validate_settings(contents), target.parent.resolve())
    sample = _look(plan)
    parts = (
        _data(layout, reading, plan),
        _channels(sample),
        _epochs(sample, window, band or _BAND),
        _conditions(sample, plan),
        _measures(sample, window),
        _estimate_and_statistics(sample, plan),
    )
    text = "\n\n".join("\n".join(part) for part in parts)
    write_whole(target, f"{text}\n".encode(errors="replace"))


def _look(plan: Plan) -> _Sample:
    subjects = plan.subjects[:: -(-len(plan.subjects) // _SUBJECTS_READ)]
    counts, first, flags = [], None, [*plan.flags]
    columns: dict[str, list[object]] = {}
    with progress(len(subjects), "Reading") as advance:
        for subject in subjects:
            try:
                runs, raised = open_runs(subject, plan.settings, frozenset())
            except Exception as error:
                flags.append(Flag("unread", describe_failure(error, subject).cause, subject.title))
            else:
                flags += [replace(flag, subject=subject.title) for flag in raised]
                first, tables = first or runs[0], list(map(table_of, runs))
                shown, _ = join_tables(tables, run_names(subject), (), sets_run=len(runs) > 1)
                counts.append(Counter(shown["event"].tolist()))
                for name in (*(str(name) for table in tables for name in table), "run"):
                    columns.setdefault(name, []).extend(shown.pop(name, np.empty(0)).tolist())
            advance(1)
    raise_flags(merge_flags(flags))
    if first is None:
        raise ValueError("no recording could be read, so no study file was written.")
    return _Sample(first, counts, columns)


def _value(value: object) -> str:
    """In TOML, on one line."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()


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


def _data(layout: Layout, reading: Mapping[str, object], plan: Plan) -> Iterator[str]:
    names = list(dict.fromkeys(subject.name for subject in plan.subjects))
    yield "# A study for erpfast. Paths start at this file, and times are in seconds."
    yield "# Edit it, then run `erpfast check` and `erpfast run` on it. Lines with # are off."
    yield "format = 1\n\n[data]"
    yield from (f"{key} = {_value(value)}" for key, value in {**layout.data, **reading}.items())
    if layout.other_tasks:
        yield from _comment(f"The other tasks are {', '.join(layout.other_tasks)}.")
    yield from _comment(f"Found {len(names)} subject{'s' * (len(names) > 1)}: {', '.join(names)}")
    if sessions := sorted({subject.session for subject in plan.subjects if subject.session}):
        yield from _comment(f"The sessions are {', '.join(sessions)}. To take only one:")
        yield f"# session = {_value(sessions[0])}"
    if plan.participants.empty:
        yield '# participants = "people.csv"  # a row for each subject, named in participant_id'
    yield f'# exclude = {{ {_key(names[-1])} = "the reason" }}'


def _channels(sample: _Sample) -> Iterator[str]:
    info = info_of(sample.first)
    by_type: dict[str, list[str]] = {}
    for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True):
        by_type.setdefault(kind, []).append(name)
    eeg = by_type.get("eeg", [])
    yield "[channels]"
    for kind, names in by_type.items():
        yield from _comment(f"Channels of type {kind}: {', '.join(names)}")
    if eyes := [name for name in eeg if _EYE_CHANNEL.fullmatch(name)]:
        yield f"eog = {_value(eyes)}  # by their names, these lie beside the eyes"
    if external := [name for name in eeg if NOT_SCALP.fullmatch(name)]:
        yield "# By their names these are not scalp EEG, so the reference and maps omit them."
        yield f'# rename = {{ {_key(external[0])} = "M1" }}'
        yield f"# {'drop' if eyes else 'eog'} = {_value(external[1:] or external)}"
    scalp = [name for name in eeg if name not in (*eyes, *external)]
    placed = np.asarray(np.isfinite(positions_of(with_montage(info))).all(axis=1))
    if unplaced := [name for name in scalp if not placed[info.ch_names.index(name)]]:
        yield from _comment(f"No position is known for {', '.join(unplaced)}. Name their cap:")
        yield f"# montage = {_value(_likely_montage(scalp))}"
    if eeg:
        reference = sample.first.online_reference
        source = "as the files say" if reference else "if the files leave that electrode out"
        yield f"# online_reference = {_value(reference or 'FCz')}  # {source}"
        yield f"# bad = {_value(scalp[-1:])}  # known to be bad in everyone; or a table by subject"
    yield "\n[clean]\n# Bad channels are found and interpolated, and blinks are corrected."
    yield "# bad_channels = false\n# eyes = false"


def _likely_montage(names: Sequence[str]) -> str:
    """The smallest of MNE's caps that has the most of these names."""

    def fit(montage: str) -> tuple[int, int]:
        known = mne.channels.make_standard_montage(montage).ch_names
        return len(set(names) & set(known)), -len(known)

    return max(mne.channels.get_builtin_montages(), key=fit)


def _epochs(sample: _Sample, window: Window, band: Band) -> Iterator[str]:
    sfreq, (start, stop) = info_of(sample.first)["sfreq"], _span(sample, window)
    yield "[epochs]"
    if isinstance(sample.first, Continuous):
        yield f"# The recordings are continuous, at {sfreq:g} Hz. These are usual values:"
        yield f"window = {_value(window)}"
        edges = [edge or 0 for edge in band]
        yield f"{'' if max(edges) < sfreq / 2 else '# '}band = {_value(edges)}  # Hz"
    else:
        yield f"# The files hold epochs at {sfreq:g} Hz. A window crops them."
        yield f"# window = {_value([start, stop])}"
    baseline = [max(start, _WINDOW[0]), 0] if start < 0 else [start, round(start + 0.05, 4)]
    yield f"# baseline = {_value(baseline)}  # by default the file's, or else all before time 0"
    yield '# reference = "average"  # or a list of channels; by default as recorded'
    yield "# reject = 200  # µV peak to peak; the adaptive mean needs no limit"
    yield "# min_trials = 6  # with fewer, a person is left out of that condition's tests"


def _span(sample: _Sample, window: Window) -> Window:
    if isinstance(sample.first, Continuous):
        return window
    start, stop = sample.first.epochs.times[[0, -1]].round(4).tolist()
    return start, stop


def _conditions(sample: _Sample, plan: Plan) -> Iterator[str]:
    events = list(dict.fromkeys(name for counts in sample.counts for name in sorted(counts)))
    is_sample = len(sample.counts) < len(plan.subjects)
    seen = f", from a sample of {len(sample.counts)}" * is_sample
    yield f"# Events, and their trials for each subject{seen}:"
    for name in events[:_EVENTS_SHOWN]:
        counts = sorted(of_subject[name] for of_subject in sample.counts)
        told = " to ".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
        yield from _comment(f"{_value(name)}: {told}", "  ")
    if len(events) > _EVENTS_SHOWN:
        yield f"#   and {len(events) - _EVENTS_SHOWN} more"
    yield "# Columns that `where` can use:"
    for name, values in sample.columns.items():
        yield from _comment(": ".join(filter(None, [name, _summary(values)])), "  ")
    for name, cells in plan.participants.items():
        # A value that few people have could tell who they are.
        shared = cells.dropna().value_counts()
        summary = _summary(shared.index) if shared.min() >= _FEWEST_SHARING else ""
        is_date = re.search(r"\d{4}|\d[-/.]\d+[-/.]\d", summary)
        yield from _comment(
            ": ".join(filter(None, [f"{name} (the participant's)", "" if is_date else summary])),
            "  ",
        )

    first, *others = default_conditions(events)
    second = others[0] if others else "later"
    query = f"event == {second!r}" if second in events else f"previous_event == {events[0]!r}"
    yield "\n[conditions]\n# While there is none here, each event is a condition."
    yield f"# {_key(first)} = {{ events = {_value([first])} }}"
    yield f"# {_key(second)} = {{ where = {_value(query)} }}"
    yield "\n[contrasts]\n# Any weights, on the conditions."
    yield f"# difference = {{ {_key(second)} = 1, {_key(first)} = -1 }}"
    yield "\n[factors]\n# For an analysis of variance: each level lists its conditions."
    yield f"# kind = {{ first = {_value([first])}, second = {_value([second])} }}"


def _measures(sample: _Sample, window: Window) -> Iterator[str]:
    info = info_of(sample.first)
    good = [info.ch_names[row] for row in mne.pick_types(info, meg=True, eeg=True)] or info.ch_names
    channel = next(filter(None, (find_name(name, good) for name in _USUAL_CHANNELS)), good[0])
    start, stop = _span(sample, window)
    inside = [0.3, 0.5] if start < 0.3 and stop > 0.5 else [round((start + stop) / 2, 3), stop]
    usual_score, *other_scores = SCORES
    yield "# Choose each window and its channels before you look at the effect."
    yield "# [measures.amplitude]"
    yield f"# score = {_value(usual_score)}  # or {', '.join(other_scores)}"
    yield f"# window = {_value(inside)}\n# channels = {_value([channel])}"
    yield '# polarity = "negative"  # for peaks and latencies'


def _estimate_and_statistics(sample: _Sample, plan: Plan) -> Iterator[str]:
    yield '[estimate]\nmethod = "adaptive"  # "mean" is the plain mean'
    if isinstance(sample.first, Continuous):
        yield "# For less noise, but only if nobody could know a trial's condition before time 0:"
        yield '# baseline_regression = "past"'
    between = find_name("group", [*plan.participants.columns, *sample.columns]) or "group"
    yield f"\n[statistics]\n# between = {_value(between)}  # a column that names groups"
    yield '# everywhere = "tfce"  # or "cluster" or "max": also test at all channels and times'
