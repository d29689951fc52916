"""The examples in the README and the docs run as written."""

import re
import shlex
import tomllib
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest

import erpfast
from erpfast._cli import main
from erpfast._study.settings import KEYS, Settings

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"```(python|console|toml)\n(.*?)```", re.DOTALL)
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
    write_raw_files(Path("raw"))
    yield {"epochs": epochs}
    plt.close("all")


def write_raw_files(root):
    """Like the tutorial's: a cue on the left or the right, which later goes off."""
    rng, names = np.random.default_rng(0), ["Fz", "Cz", "PO7", "PO8"]
    for person, run in product(("S01", "S02", "S03"), ("04", "08")):
        (root / person).mkdir(parents=True, exist_ok=True)
        data = 1e-5 * rng.standard_normal((4, 4000))
        raw = mne.io.RawArray(data, mne.create_info(names, 100, "eeg"))
        cues = mne.Annotations(2 + 1.5 * np.arange(24), 0, ["T1", "T0", "T2", "T0"] * 6)
        raw.set_annotations(cues).export(root / person / f"{person}R{run}.edf")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples(page, user_files):
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), user_files)
        elif language == "console":
            for line in code.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                assert (program, main(arguments)) == ("erpfast", 0)
        elif "data" in tomllib.loads(code):
            Path("study.toml").write_text(code, "utf-8")
        elif code.startswith("[measures"):  # an addition to that file
            with Path("study.toml").open("a", encoding="utf-8") as file:
                file.write(code)
        else:
            Settings.model_validate(tomllib.loads(code))


def test_the_api_page_lists_every_name():
    listed = re.findall(
        r"^::: erpfast\.(\w+)$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M
    )
    assert sorted(listed) == sorted(erpfast.__all__)


def test_the_manual_has_every_key_of_the_study_file():
    page = "".join(path.read_text("utf-8") for path in PAGES)
    keys = {key for names in KEYS.values() for key in names}
    shown = {key for key in keys if re.search(rf"[`\n]\[?{key}[`.\] ]|[{{,] {key} =", page)}
    assert keys - shown == set()


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*$", PAGES[0].read_text("utf-8"), re.M)
    assert command in (ROOT / ".ci" / "run").read_text("utf-8")
