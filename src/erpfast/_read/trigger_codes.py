"""From the levels on one trigger line to the codes that were sent.

Each bit of a level is an input with a wire of its own. So bits may arrive a little apart, some may
rest high, and two devices may hold their codes at once.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from .._core.types import Array
from .guards import listed

Event = tuple[int, int]  # a sample and a code

_LOW_BYTE = 0xFF  # a parallel port; button boxes are wired to the inputs above it
_WORD_BITS = (8, 16, 32, 64)
_SETTLING_SECONDS = 1e-3  # programs hold a code for longer than this
_RESTING_SHARE_OF_TIME = 0.75
_RESTING_SHARE_OF_STEPS = 0.4  # a line that rests between all its pulses has 0.5
_MOST_CHANCE_STEPS = 5  # three pulses that overlap; more without a rest need another reason
_ASK_FOR_MASK = "To read the levels as they are, give the bits to keep as the option mask."


@dataclass(frozen=True)
class Steps:
    """A line as the samples at which its level changes, and the level from each on."""

    starts: Array
    levels: Array
    n_times: int

    @classmethod
    def of(cls, samples: Array, levels: Array, n_times: int) -> Steps:
        is_change = np.ones(len(levels), bool)
        is_change[1:] = levels[1:] != levels[:-1]
        return cls(samples[is_change], levels[is_change], int(n_times))

    @property
    def lengths(self) -> Array:
        return np.diff(self.starts, append=self.n_times)

    def with_levels(self, levels: Array) -> Steps:
        return Steps.of(self.starts, levels, self.n_times)

    def level_at(self, samples: Array) -> Array:
        return self.levels[np.maximum(np.searchsorted(self.starts, samples, "right") - 1, 0)]


def decode(line: Steps, sfreq: float, mask: int | None) -> tuple[list[Event], list[str]]:
    """The events in order, and notes. The level at which the line starts is no event."""
    settling = max(1, round(_SETTLING_SECONDS * sfreq))
    line, notes = _unsigned(line)
    if mask is not None:
        line, settling_notes = _settled(line.with_levels(line.levels & mask), settling)
        rises = np.flatnonzero(np.diff(line.levels) > 0) + 1
        return _as_events(line.starts[rises], line.levels[rises]), notes + settling_notes

    if unused := int(np.bitwise_and.reduce(line.levels)) & ~_LOW_BYTE:
        line = line.with_levels(line.levels & ~unused)
        notes.append(
            f"the bits of {unused} rest high throughout, and are no part of the codes. "
            + _ASK_FOR_MASK
        )
    parts = [line]
    if _has_two_devices(_settled(line, settling)[0]):
        parts = [line.with_levels(line.levels & bits) for bits in (_LOW_BYTE, ~_LOW_BYTE)]
        notes.append(
            "codes on the lowest 8 bits overlap with codes held on the higher ones, so the two "
            "were read apart. " + _ASK_FOR_MASK
        )
    events = []
    for part in parts:
        part, settling_notes = _settled(part, settling)
        part, resting_notes = _from_rest(part)
        found, burst_notes = _read_bursts(part)
        events += [event for event in found if event[0] > line.starts[0]]
        notes += settling_notes + resting_notes + burst_notes
    return sorted(events), notes


def _as_events(samples: Array, codes: Array) -> list[Event]:
    return list(zip(samples.tolist(), codes.tolist(), strict=True))


def _unsigned(line: Steps) -> tuple[Steps, list[str]]:
    """A code with its top bit set is negative in a signed word."""
    lowest, highest = int(line.levels.min()), int(line.levels.max())
    if lowest >= 0:
        return line, []
    bits = next(n for n in _WORD_BITS if -(1 << n - 1) <= lowest and highest < 1 << n - 1)
    bits = min(bits, 32)
    note = f"negative levels such as {lowest} were read as unsigned codes of {bits} bits."
    return line.with_levels(line.levels % (1 << bits)), [note]


def _settled(line: Steps, settling: int) -> tuple[Steps, list[str]]:
    """Give a brief level the value of the next, if its bits are on their way there."""
    levels = line.levels.tolist()
    is_passing = np.zeros(len(levels), bool)
    before = levels[0]
    for step in (np.flatnonzero(line.lengths[1:-1] <= settling) + 1).tolist():
        if not is_passing[step - 1]:
            before = levels[step - 1]
        level, after = levels[step], levels[step + 1]
        is_passing[step] = level != 0 and not (level ^ before) & (level ^ after)
    if not is_passing.any():
        return line, []
    settled = np.flatnonzero(~is_passing)
    following = settled[np.searchsorted(settled, np.arange(len(levels)))]
    note = (
        f"{np.count_nonzero(is_passing)} levels were too brief to be codes, and were taken as "
        "transitions in which some bits changed before the others."
    )
    return line.with_levels(line.levels[following]), [note]


def _has_two_devices(line: Steps) -> bool:
    """Whether levels with bits in both bytes mostly begin or end with one byte's alone."""
    low, high = line.levels & _LOW_BYTE, line.levels & ~_LOW_BYTE
    padded = np.r_[0, line.levels, 0]
    is_staggered = np.zeros(len(low), bool)
    for neighbour in (padded[:-2], padded[2:]):
        is_staggered |= (neighbour == low) | (neighbour == high)
    has_both = (low != 0) & (high != 0)
    return bool(has_both.any() and is_staggered[has_both].mean() > 0.5)


def _from_rest(line: Steps) -> tuple[Steps, list[str]]:
    """The same line, with 0 where it rests."""
    distinct, places, visits = np.unique(line.levels, return_inverse=True, return_counts=True)
    durations = np.bincount(places, line.lengths)
    longest = durations.argmax()
    floor = int(np.bitwise_and.reduce(distinct))
    is_dominant = durations[longest] > _RESTING_SHARE_OF_TIME * durations.sum()
    if is_dominant and visits[longest] == visits.max() > 1:
        rest = int(distinct[longest])
    elif np.mean(line.levels == floor) >= _RESTING_SHARE_OF_STEPS:
        rest = floor
    else:
        rest = 0
    if rest == 0 or len(distinct) == 1:
        return line, []

    # Either the inputs that differ from the rest are the code, or a program writes its codes in
    # place of the resting level. Experimenters prefer small codes.
    differing = line.levels ^ rest
    written = np.where(line.levels == rest, 0, line.levels)
    is_square_wave = len(distinct) == 2 and not is_dominant  # either level could be the rest
    if is_square_wave or (distinct[0] > 0 and written.max() < differing.max()):
        note = f"the line rests at {rest}, so that level is no event."
        return line.with_levels(written), [note]
    note = f"the line rests at {rest}, so a code is the bits that differ from that. {_ASK_FOR_MASK}"
    return line.with_levels(differing), [note]


def _read_bursts(line: Steps) -> tuple[list[Event], list[str]]:
    """A burst is the steps from one rest to the next. Most are a single pulse."""
    steps = _as_events(line.starts, line.levels)
    bursts = [list(burst) for is_on, burst in groupby(steps, lambda step: step[1] != 0) if is_on]
    pulses = {burst[0][1] for burst in bursts if len(burst) == 1}
    events = []
    sums: Counter[int] = Counter()
    successors: Counter[int] = Counter()
    for burst in bursts:
        overlapping = _as_overlapping(burst, pulses) if len(burst) > 1 else None
        if overlapping is None:
            events += burst
            successors.update(level for _, level in burst[1:])
        else:
            events += overlapping
            sums.update({level for _, level in burst} - {code for _, code in overlapping})
    notes = []
    if sums:
        notes.append(
            f"the levels {listed(sorted(sums))} are codes that overlap, and were read as the "
            f"separate codes. {_ASK_FOR_MASK}"
        )
    if successors:
        notes.append(
            f"{successors.total()} times, one of the codes {listed(sorted(successors))} follows "
            "while another is held, with no rest between. Each was taken as an event. If they are "
            "sums of codes that overlap, give the bits to keep as the option mask."
        )
    return events, notes


def _as_overlapping(burst: list[Event], pulses: set[int]) -> list[Event] | None:
    """The codes whose overlap gives these steps, or None if each level is a code of its own.

    The levels 4, 5, 4 are a code 1 during a code 4. The levels 4, 5 are a code 4 and then a 5,
    unless the line has pulses of 1 elsewhere, and none of 5.
    """
    events: list[Event] = []
    held: dict[int, int] = {}  # when each code that is still on began
    has_evidence = False
    for (_, before), (sample, level) in pairwise([(0, 0), *burst]):
        ended, begun = before & ~level, level & ~before
        for code in [code for code in held if code & ended]:
            start = held.pop(code)
            if remainder := code & ~ended:
                # Only part of it ends. So it was two codes that began at once, or it is no sum.
                if code in pulses or not {remainder, code & ended} & pulses:
                    return None
                held[remainder] = start
            events.append((start, code & ended))
        if held and ended and not begun:
            has_evidence = True
        if held and begun in pulses and level not in pulses:
            has_evidence = True
        if begun:
            held[begun] = sample
    events += [(start, code) for code, start in held.items()]

    if len(burst) > _MOST_CHANCE_STEPS:
        # A program that leaves each code on until the next also makes long bursts.
        levels = np.array([level for _, level in burst])
        has_pedestal = np.mean(levels == np.bitwise_and.reduce(levels)) >= _RESTING_SHARE_OF_STEPS
        has_evidence &= bool(has_pedestal) or all(code in pulses for _, code in events)
    return events if has_evidence else None
