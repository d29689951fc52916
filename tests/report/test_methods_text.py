"""The methods text is true of everyone."""

import numpy as np
import pytest
from helpers import run_python
from studies import PLAIN, QUESTION, analyse, people, person

from erpfast._report.methods import methods_text

UNCLEANED = {"clean": {"bad_channels": False, "eyes": False, "rate": False}}


def methods_of(plan, everyone):
    return str(methods_text(analyse(plan, everyone)[0]._group))


def test_people_who_differ_are_counted():
    everyone = people(4)
    everyone["01"].crop(-0.05, 0.45)
    everyone["02"].info["bads"] = ["Oz"]
    everyone["03"].filter(None, 20, method="iir")
    text = methods_of(QUESTION | PLAIN | UNCLEANED, everyone)
    for fact in [
        "ran from −100 to 500 ms in 3 participants and from −50 to 450 ms in 1 participant.",
        "The mean from −50 to 0 ms was subtracted as the baseline in 1 participant.",
        "The files record a low-pass at 20 Hz in 1 participant,",
        "The data had 6 EEG channels, sampled at 100 Hz.",
        "left out, for that participant alone, in 1 participant: 02 (Oz).",
        "weighted participants equally (n = 3)",
        "They left out 01, because its times",
        "No correction was made here for blinks",
    ]:
        assert fact in text


def test_it_tells_of_trials_that_the_files_no_longer_hold():
    everyone = people(3)
    for epochs in everyone.values():
        spans = np.sort(np.ptp(epochs.get_data(), axis=2).max(axis=1))
        epochs.drop_bad(reject={"eeg": spans[17:19].mean()})
    text = methods_of(QUESTION | PLAIN, everyone)
    assert "18 trials had been rejected earlier, beside the 54 in the conditions" in text
    assert "18 for an amplitude limit. " in text
    assert "No further amplitude limit was applied." in text


def test_it_cites_only_what_was_used():
    latency = QUESTION["measures"]["P3"] | {"score": "area_latency", "fraction": 0.25}
    plan = QUESTION | {"measures": {"early": latency}, "estimate": {"bootstraps": 20}}
    text, references = methods_of(plan, people(4)).split("References")
    assert "adaptive mean, " in text
    assert "the positive 25% area latency from 200 to 400 ms over the mean of Cz and Pz." in text
    assert "is that of its difference wave" in text
    assert "t-tests" not in text
    assert [line.split(",")[0][:4] for line in references.split("\n") if line] == ["Luck", "MNE-"]


def test_a_line_break_in_a_name_starts_no_paragraph():
    text = methods_of(PLAIN, {"01": person(1, ["a\n\nb", "c"] * 6)})
    assert "were: a b, 6; c, 6." in text


def test_the_texts_need_no_matplotlib():
    pytest.importorskip("mne", "1.13")  # earlier ones load it themselves
    loaded = run_python("import sys, erpfast._report.files; print(*sys.modules)")
    assert "matplotlib" not in loaded.split()
