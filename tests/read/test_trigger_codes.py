"""The decoding of one line. ERPFAST_FUZZ sets how many random lines each property is tried on."""

import os

import mne
import numpy as np
import pytest
from file_writers import trigger_line

from erpfast._read.contents import RawContents
from erpfast._read.guards import Unusable
from erpfast._read.trigger_codes import Steps, decode
from erpfast._read.triggers import find_triggers

SEEDS = range(int(os.environ.get("ERPFAST_FUZZ", 150)))


def decoded(line, sfreq=250, mask=None):
    line = np.asarray(line, np.int64)
    return decode(Steps.of(np.arange(len(line)), line, len(line)), sfreq, mask)


def as_raw(lines, names):
    return mne.io.RawArray(np.array(lines, float), mne.create_info(names, 250, "stim"))


@pytest.mark.parametrize(
    ("levels", "events", "told"),
    [
        ([0, 5, 0, 3, 0], [(1, 5), (3, 3)], ""),
        ([255, 0, 5, 0, 5, 0], [(2, 5), (4, 5)], ""),
        ([0, 4, 5, 4, 0], [(1, 4), (2, 1)], "overlap"),
        ([0, 1, 5, 4, 0], [(1, 1), (2, 4)], "overlap"),
        ([0, 1, 0, 4, 5, 0], [(1, 1), (3, 4), (4, 1)], "overlap"),
        ([0, 1, 0, 5, 4, 0], [(1, 1), (3, 1), (3, 4)], "overlap"),
        ([0, 4, 5, 6, 4, 0], [(1, 4), (2, 1), (3, 2)], "overlap"),
        ([0, 1, 3, 0], [(1, 1), (2, 3)], "no rest between"),
        ([0, 20, 7, 0], [(1, 20), (2, 7)], "no rest between"),
        ([0, 1, 3, 2, 1, 3, 1, 2], list(enumerate([1, 3, 2, 1, 3, 1, 2], 1)), "no rest between"),
        ([0, 256, 257, 0], [(1, 256), (2, 1)], "read apart"),
        ([0, 1, 0, 256, 0, 257, 0], [(1, 1), (3, 256), (5, 257)], ""),
        ([0, -32767, 0, 1, 0], [(1, 32769), (3, 1)], "unsigned codes of 16 bits"),
        ([0, -56, 0, 1, 0], [(1, 200), (3, 1)], "unsigned codes of 8 bits"),
        ([0, 1 - 2**31, 0], [(1, 2**31 + 1)], "unsigned codes of 32 bits"),
        ([-256, -255, -256, -254, -256], [(1, 1), (3, 2)], "rest high"),
        ([240, 241, 240, 242, 240], [(1, 1), (3, 2)], "rests at 240"),
        ([254, 255, 254, 255, 254], [(1, 255), (3, 255)], "rests at 254"),
    ],
)
def test_levels_of_equal_length(levels, events, told):
    found, notes = decoded(np.repeat(levels, 10))
    assert found == [(10 * step, code) for step, code in events]
    assert told in " ".join(notes)
    assert bool(notes) == bool(told)


SENT = [(100, 1), (300, 2), (500, 3), (700, 1)]


def test_lines_that_rest_high():
    line = trigger_line(SENT)
    assert decoded(line ^ 255)[0] == SENT
    assert decoded(np.where(line, line, 255))[0] == SENT
    button = trigger_line([(280, 256), (900, 256)], width=40) ^ 0xFF00
    assert decoded(line | button)[0] == sorted([*SENT, (280, 256), (900, 256)])


def test_long_pulses_are_not_taken_for_a_rest():
    sent = [(10 + 200 * i, code) for i, code in enumerate([1, 1, 1, 1, 3, 1, 1, 1, 1, 1])]
    assert decoded(trigger_line(sent, width=185)) == (sent, [])


def test_pulses_of_one_sample_are_codes():
    sent = [(100, 1), (102, 3), (104, 1), (105, 2), (107, 4)]
    assert decoded(trigger_line(sent, width=1))[0] == sent


def test_the_settling_time_is_a_millisecond():
    line = np.repeat([0, 1, 3, 0], [50, 2, 20, 50])
    assert decoded(line, sfreq=2048)[0] == [(50, 3)]
    assert decoded(line, sfreq=256)[0] == [(50, 1), (52, 3)]


def test_a_mask_reads_the_levels_as_mne_does():
    line = trigger_line(SENT) | trigger_line([(280, 256)], width=40) | 0xF000
    for mask in (0xFFFF, 0xFF, 0x100):
        theirs = mne.find_events(as_raw([line], ["STI"]), mask=mask)
        assert decoded(line, mask=mask) == (list(map(tuple, theirs[:, ::2].tolist())), [])


def planted(rng, codes, *, skew):
    """Pulses well apart. With skew, each bit may rise or fall a sample late."""
    n_events = rng.integers(3, 30)
    width = rng.integers(4, 12)
    samples = 60 + np.cumsum(rng.integers(100, 200, n_events))
    events = list(zip(samples.tolist(), rng.choice(codes, n_events).tolist(), strict=True))
    line = trigger_line(events, width, samples[-1] + 200)
    for sample, code in events if skew else ():
        line[sample] = code & rng.integers(1 << 16) or code
        line[sample + width] = code & rng.integers(1 << 16)
    return events, line


def test_planted_codes_are_recovered_from_a_skewed_port_with_inputs_high():
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        n_bits = rng.integers(1, 17)
        events, line = planted(rng, rng.integers(1, 1 << n_bits, 6), skew=rng.random() < 0.7)
        if rng.random() < 0.5:
            line |= 0xFFFF >> n_bits << n_bits
        if rng.random() < 0.5 and np.any((line >= 0x8000) & (line < 0xFF80)):
            line = line.astype(np.uint16).view(np.int16)
        assert decoded(line)[0] == events, seed


def test_planted_codes_are_recovered_under_a_held_button():
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        n_bits = rng.integers(1, 9)
        button = 1 << int(rng.integers(n_bits, 16))
        events, line = planted(rng, rng.integers(1, 1 << n_bits, 4), skew=rng.random() < 0.5)
        presses = [
            (sample + int(rng.choice([-20, -8, 40])), button)
            for sample, _ in events
            if rng.random() < 0.5
        ]
        line |= trigger_line(presses, 36, len(line))
        if rng.random() < 0.5:
            line |= 0xFF00 & ~button
        assert decoded(line)[0] == sorted(events + presses), seed


def test_planted_codes_are_recovered_from_binary_channels():
    for seed in SEEDS[: len(SEEDS) // 3]:
        rng = np.random.default_rng(seed)
        events, line = planted(rng, rng.integers(1, 16, 6), skew=True)
        if np.bitwise_or.reduce(line).item().bit_count() > 1:
            raw = as_raw([5 * (line >> bit & 1) for bit in range(4)], [f"STI00{n}" for n in "1234"])
            found, _ = find_triggers(RawContents.from_raw(raw), None, None)
            assert list(zip(found.positions, map(int, found.names), strict=True)) == events, seed


def test_any_lines_give_events_at_their_steps_or_a_clear_error():
    odd = [0, 0, 1, 2, 3, 255, 256, 65535, -1, -32768, 2**31, -(2**31), 1e30, 0.5, np.nan, np.inf]
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        pool = [odd, range(4), range(-3, 600), rng.normal(0, 3, 5)][seed % 4]
        n_steps = rng.integers(1, 40)
        lengths = rng.choice([1, 1, 2, 3, 30], n_steps)
        names = ["STI 014", "Status", "STI001", "other"][seed % 3 :][: rng.integers(1, 4)]
        lines = [np.repeat(rng.choice(pool, n_steps), lengths) for _ in names]
        mask = [None, None, 255][rng.integers(3)]
        try:
            found, notes = find_triggers(RawContents.from_raw(as_raw(lines, names)), None, mask)
        except Unusable as error:
            assert "option" in str(error), seed
            continue
        assert set(found.positions) <= set(np.cumsum(lengths[:-1])), seed
        assert (np.diff(found.positions) >= 0).all(), seed
        assert all(int(name.rpartition("/")[2]) > 0 for name in found.names), seed
        assert all(note.endswith(".") for note in notes), seed
