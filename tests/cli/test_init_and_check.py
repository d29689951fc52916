import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from studies import (
    FILES,
    QUESTION,
    command,
    people,
    person,
    read_table,
    save_people,
    write_study,
)

from erpfast._cli.guess_layout import guess_layout


def switched_on(text, *starts):
    return re.sub(f"(?m)^# (?={'|'.join(map(re.escape, starts))})", "", text)


def test_init_lists_what_it_found_and_its_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("raw").mkdir()
    metadata = pd.DataFrame({"load": [12, 4, 8] * 8, "rt": [0.2 + i / 100 for i in range(24)]})
    events = ['say "a"', "b\n[x]", "b\n[x]"] * 8
    save_people(Path("raw"), people(6, events=events, metadata=metadata))
    Path("raw/participants.csv").write_text(
        "Name;id;Group;born\n"
        + "".join(f"Ann {i};{i};{'old' if i < 4 else 'young'};1980-01-02\n" for i in range(1, 7))
    )
    assert command("init", "raw") == 0
    text = Path("study.toml").read_text("utf-8")
    data = {"files": "raw/sub-{subject}-epo.fif", "participants": "raw/participants.csv"}
    assert tomllib.loads(text)["data"] == data
    for fact in [
        "Found 6 subjects: 01, 02, 03",
        r'"say \"a\"": 8',
        "load: 4, 8, 12",
        "rt: from 0.2 to 0.43",
        "Group (the participant's): 'old', 'young'",
        "eeg: Fz, Cz, Pz, Oz, C3, C4",
    ]:
        assert fact in text
    assert not re.search(f"Ann|1980|{re.escape(str(tmp_path))}", text)
    assert command("run", "study.toml", "--no-report") == 0
    assert read_table("results/quality.csv").n_used.tolist() == [8, 16] * 6

    examples = ['"say', '"b', "difference", "[measures", "score", "window", "channels", "polarity"]
    examples += ["baseline =", "reference", "reject", "min_trials", "between", "everywhere"]
    Path("study.toml").write_text(switched_on(text, *examples), "utf-8")
    assert command("run", "study.toml", "--no-report") == 0
    last = read_table("results/statistics.csv").iloc[-1]
    assert (last.condition, last.comparison, last.n_subjects) == ("difference", "old - young", 6)


def test_init_replaces_nothing_and_needs_recordings(tmp_path, capsys):
    study = tmp_path / "study.toml"
    assert command("init", tmp_path, "-o", study) == 1
    assert "holds no recording" in capsys.readouterr().err
    save_people(tmp_path, people(1))
    study.write_text("mine")
    assert command("init", tmp_path, "-o", study) == 1
    assert "would be lost" in capsys.readouterr().err
    assert study.read_text() == "mine"


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        (["S01.edf", "S02.edf", "S01-ave.fif"], "{subject}.edf"),
        (["n_a1_run1.set", "n_a1_run2.set", "n_b2_run1.set"], "n_{subject}_run{run}.set"),
        (["anna/eeg/task.bdf", "ben/eeg/task.bdf"], "{subject}/eeg/task.bdf"),
        (["sub-1_ses-a.set", "sub-2_ses-b.set"], "sub-{subject}_ses-{session}.set"),
        (["S001R04.edf", "S001R08.edf", "S002R04.edf"], "{subject}R{run}.edf"),
        (["pilot-epo.fif"], "{subject}-epo.fif"),
    ],
)
def test_the_pattern_of_a_folder(tmp_path, names, pattern):
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(b"x")
    assert guess_layout([tmp_path], tmp_path).data == {"files": pattern}


def test_init_on_a_real_bids_folder(shared, tmp_path):
    assert command("init", shared / "studies" / "children", "-o", tmp_path / "study.toml") == 0
    text = (tmp_path / "study.toml").read_text("utf-8")
    assert tomllib.loads(text)["epochs"] == {"window": [-0.2, 0.8], "band": [0.1, 30]}
    assert "chosen (the participant's)\n" in text


def test_check_counts_trials(tmp_path, capsys):
    noisy = person(2, "aab" * 4)
    noisy.get_data(copy=False)[:3, 0, 20] = 1e-3
    save_people(tmp_path, {"01": person(1), "02": noisy, "03": person(3, "b" * 5)})
    study = write_study(tmp_path, FILES, QUESTION, epochs={"reject": 200, "min_trials": 4})
    assert command("check", study) == 0
    shown, said = capsys.readouterr()
    assert [re.split(r"  +", line) for line in shown.splitlines()[:4]] == [
        ["subject", "a", "b"],
        ["01", "12", "12"],
        ["02", "6 of 8", "3 of 4"],
        ["03", "0", "5"],
    ]
    assert "02: 'b' has too few trials (3, and min_trials is 4)" in said
    assert "03: it has no trials of 'a'" in said

    (tmp_path / "sub-04-epo.fif").touch()
    assert command("check", study) == 1
    assert "error: 04: it is empty" in capsys.readouterr().err
    assert command("check", write_study(tmp_path, FILES, contrasts={"d": {"c": 1}})) == 1
    assert "no event 'c'" in capsys.readouterr().err
