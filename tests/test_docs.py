"""The examples in the README and the docs run as written."""

import re
import shlex
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from file_writers import write_table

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
    write_children(Path("children"))
    yield {"epochs": epochs}
    plt.close("all")


def write_children(root):
    """A BIDS folder like the tutorial's: each child sees digits, and has chosen one of them."""
    rng, info = np.random.default_rng(0), mne.create_info(["Fz", "Cz", "Pz"], 100, "eeg")
    for child in ("sub-01", "sub-02", "sub-03"):
        stem = root / child / "eeg" / f"{child}_task-digits"
        stem.parent.mkdir(parents=True)
        mne.io.RawArray(1e-5 * rng.standard_normal((3, 5000)), info).save(f"{stem}_eeg.fif")
        rows = (f"{2 + 1.5 * i}|0|digit/{i % 3 + 1}|{i % 3 + 1}" for i in range(30))
        write_table(Path(f"{stem}_events.tsv"), "onset|duration|trial_type|value", *rows)
    write_table(root / "participants.tsv", "participant_id|chosen", "01|1", "02|3", "03|2")
    (root / "dataset_description.json").write_text("{}")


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
    assert {key for key in keys if not re.search(rf"[`\n]\[?{key}[`.\] ]|[{{,] {key} =", page)} == set()


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*$", PAGES[0].read_text("utf-8"), re.M)
    assert command in (ROOT / ".ci" / "run").read_text("utf-8")
