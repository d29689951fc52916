"""The examples in the README and the docs run as written."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import erpfast
from erpfast._cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"```(python|console)\n(.*?)```", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def user_files(tmp_path, monkeypatch):
    pytest.importorskip("eeglabio")
    monkeypatch.chdir(tmp_path)
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], 125, "eeg")
    events = np.c_[np.arange(24) * 125 + 25, np.zeros(24, int), np.arange(24) % 2 + 1]
    for person in (2, 1):
        data = erpfast.simulate.recording(n_trials=24, n_channels=4, snr=5, random_state=person)
        trials = data.trials[..., ::2]
        epochs = mne.EpochsArray(trials, info, events, -0.2, {"related": 1, "unrelated": 2})
        epochs.save(f"sub-0{person}-epo.fif")
    epochs.export("sub-01.set")
    raw = mne.io.RawArray(np.hstack([*trials, trials[0]]), info)
    raw.set_annotations(mne.annotations_from_events(events, 125)).save("sub-03_raw.fif")
    yield {"epochs": epochs}
    plt.close("all")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples(page, user_files):
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), user_files)
        else:
            program, *arguments = shlex.split(code.replace("\\\n", ""))
            assert (program, main(arguments)) == ("erpfast", 0)


def test_the_api_page_lists_every_name():
    listed = re.findall(
        r"^::: erpfast\.(\w+)$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M
    )
    assert sorted(listed) == sorted(erpfast.__all__)


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*$", PAGES[0].read_text("utf-8"), re.M)
    assert command in (ROOT / ".ci" / "run").read_text("utf-8")
