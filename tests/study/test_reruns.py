"""A rerun redoes only what changed, and always ends where a fresh run would."""

import errno
import itertools
import os
import shutil
import sys
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from file_writers import make_raw, write_table
from studies import (
    FILES,
    QUESTION,
    as_epochs,
    command,
    people,
    person,
    read_table,
    results_in,
    save_people,
    write_study,
)

from erpfast._study import cache, runs, subject
from erpfast._study.folder import claimed

PLAN = FILES | QUESTION | {"estimate": {"bootstraps": 50}}
LATE = {"late": {"score": "peak_amplitude", "window": [0.3, 0.5], "channels": "Oz"}}


class Study:
    def __init__(self, folder, monkeypatch):
        self.folder, self.output, self.calls = folder, folder / "out", []
        save_people(folder, people(3))
        for module, name in [(runs, "read_file"), (subject, "estimate")]:
            monkeypatch.setattr(module, name, self._counted(name, getattr(module, name)))

    def _counted(self, name, function):
        def counted(*arguments, **options):
            self.calls.append(name)
            return function(*arguments, **options)

        return counted

    def status(self, output, **changes):
        return command("run", write_study(self.folder, PLAN | changes), "-o", output, "--no-report")

    def fresh(self, **changes):
        shutil.rmtree(self.folder / "fresh", ignore_errors=True)
        self.status(self.folder / "fresh", **changes)
        return results_in(self.folder / "fresh")

    def run(self, status=0, **changes):
        """Check the results against a fresh run's. Return how many were read, and fitted."""
        self.calls.clear()
        assert self.status(self.output, **changes) == status
        counts = Counter(self.calls)
        assert results_in(self.output) == self.fresh(**changes)
        return counts["read_file"], counts["estimate"]


@pytest.fixture
def study(tmp_path, monkeypatch):
    study = Study(tmp_path, monkeypatch)
    assert study.run() == (3, 3)
    return study


def test_an_unchanged_rerun_reads_and_fits_nobody(study):
    assert study.run() == (0, 0)


def test_one_person_more_changed_or_fewer(study):
    save_people(study.folder, {"00": person(4)})
    assert study.run() == (1, 1)
    file = study.folder / "sub-02-epo.fif"
    before = file.stat()
    save_people(study.folder, {"02": person(5)})
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))  # as cp -p would
    assert file.stat().st_size == before.st_size
    assert study.run() == (1, 1)
    file.write_bytes(b"damaged")
    assert study.run(status=1) == (1, 0)
    assert not (study.output / "sub-02-ave.fif").exists()
    file.unlink()
    assert study.run() == (0, 0)
    assert not list(study.output.rglob("sub-02*"))


@pytest.mark.parametrize(
    ("changes", "n_redone"),
    [
        ({"measures": QUESTION["measures"] | LATE}, 3),
        ({"contrasts": {"effect": {"a": 2, "b": -1}}}, 3),
        ({"estimate": {"bootstraps": 60, "random_state": 1}}, 3),
        ({"epochs": {"min_trials": 13}}, 0),
        ({"statistics": {"everywhere": "max"}}, 0),
        ({"data": FILES["data"] | {"exclude": "01"}}, 0),
        ({"estimate": {"bootstraps": 0}}, 3),
        ({"estimate": {"method": "median"}}, 3),
        ({"estimate": {"baseline_regression": [-0.1, 0]}}, 3),
        ({"epochs": {"baseline": [-0.05, 0]}}, 3),
        ({"epochs": {"reference": "Fz"}}, 3),
        ({"epochs": {"reject": 26}}, 3),
        ({"channels": {"bad": ["Pz"]}}, 3),
        ({"channels": {"drop": ["Oz"]}}, 3),
        ({"conditions": {"a": {"events": "b"}, "b": {"events": "a"}}}, 3),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_change_of_plan(study, changes, n_redone):
    before = results_in(study.output)
    assert study.run(**changes) == (n_redone, n_redone)
    assert results_in(study.output) | {"plan.toml": ""} != before | {"plan.toml": ""}


def test_a_change_to_the_participants_table(study):
    table = study.folder / "people.csv"
    changes = {
        "data": FILES["data"] | {"participants": "people.csv", "keep_columns": "age"},
        "conditions": {"a": {"where": "event == target"}, "b": {"where": "event != target"}},
    }
    table.write_text("id,target,age\n1,a,20\n2,a,21\n3,b,22\n")
    assert study.run(**changes) == (3, 3)
    table.write_text("id,target,age\n1,a,20\n2,b,21\n3,b,22\n")
    assert study.run(**changes) == (1, 1)
    table.write_text("id,target,age\n1,a,20\n2,b,21\n3,b,99\n")
    assert study.run(**changes) == (0, 0)
    assert read_table(study.output / "measures-wide.csv").age.tolist() == [20, 21, 99]


def test_a_change_to_a_bids_table(tmp_path, monkeypatch):
    study, stem = Study(tmp_path, monkeypatch), "sub-01/eeg/sub-01_task-x"
    (tmp_path / stem).parent.mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    make_raw().save(tmp_path / f"{stem}_eeg.fif")
    plan = {"data": {"bids": "."}, "epochs": {"window": [-0.1, 0.2]}, "measures": {}}
    for events in ("abababab", "aaaaabbb"):
        rows = [f"{1 + index / 2}|0|{name}" for index, name in enumerate(events)]
        write_table(tmp_path / f"{stem}_events.tsv", "onset|duration|trial_type", *rows)
        assert study.run(**plan) == (1, 1)
        assert read_table(study.output / "quality.csv").n_used[0] == events.count("a")
    # The cleaned trials of continuous recordings are kept.
    assert study.run(**plan, estimate={"method": "mean"}) == (0, 1)
    assert study.run(**plan, clean={"rate": 50}) == (1, 1)


def test_a_newcomer_can_turn_a_tag_into_an_events_name(study):
    save_people(study.folder, people(3, events=["a/x", "a/y", "b"] * 8))

    def n_trials_of_a():
        study.run()
        rows = read_table(study.output / "quality.csv").set_index(["subject", "condition"])
        return rows.n_used["01", "a"]

    assert n_trials_of_a() == 16
    save_people(study.folder, {"04": person(4)})
    assert n_trials_of_a() == 0
    (study.folder / "sub-04-epo.fif").unlink()
    assert n_trials_of_a() == 16


def test_what_is_damaged_or_missing_is_made_again(study):
    folder = study.output / ".erpfast" / "cache"
    (folder / "sub-01.subjectresult").write_bytes(b"PK")
    entry = bytearray((folder / "sub-02.subjectresult").read_bytes())
    entry[-2] ^= 0x40
    (folder / "sub-02.subjectresult").write_bytes(entry)
    (study.output / "sub-03-ave.fif").unlink()
    assert study.run() == (2, 2)


def test_the_cache_builds_nothing_but_erpfasts_values():
    with pytest.raises(ValueError, match="not one of erpfast's"):
        cache._decode({"dataclass": ["os", "getcwd"], "fields": {}}, [])


def test_an_edited_output_is_set_aside(study, capsys):
    (study.output / "measures.csv").write_text("edited")
    assert study.status(study.output) == 0
    assert "measures.csv may have been edited" in capsys.readouterr().err
    assert (study.output / "earlier" / "1" / "measures.csv").read_text() == "edited"
    assert len(read_table(study.output / "measures.csv")) == 9


@pytest.mark.parametrize("name", ["sub-01-ave.fif", "quality.csv"])
def test_a_file_that_erpfast_did_not_write_is_never_replaced(study, capsys, name):
    (folder := study.folder / "mine").mkdir()
    (folder / name).write_text("mine")
    assert study.status(folder) == 1
    assert f"{name} was not written by erpfast" in capsys.readouterr().err
    assert [(path.name, path.read_text()) for path in folder.glob("[!.]*")] == [(name, "mine")]


def test_the_work_folder_can_be_deleted(study):
    before = results_in(study.output)
    shutil.rmtree(study.output / ".erpfast")
    assert study.status(study.output) == 0
    assert results_in(study.output).items() >= before.items()


def test_a_run_in_which_everyone_fails_leaves_the_last_results(study, capsys):
    before = results_in(study.output)
    assert study.status(study.output, epochs={"reject": 1e-4}) == 1
    assert "reject is in µV" in capsys.readouterr().err
    assert results_in(study.output) == before


def test_the_plan_as_it_was_run_gives_the_same_results(study, tmp_path):
    assert command("run", study.output / "plan.toml", "-o", tmp_path / "again", "--no-report") == 0
    assert results_in(tmp_path / "again") == results_in(study.output)


def test_a_users_own_files_are_kept_and_named_if_they_look_like_results(study, capsys):
    for name in ("notes.txt", "measures.csv"):
        (study.output / name).write_text("mine")
    assert study.status(study.output, measures={}) == 0
    assert "not brought up to date: measures.csv." in capsys.readouterr().err
    assert {(study.output / name).read_text() for name in ("notes.txt", "measures.csv")} == {"mine"}


def test_the_study_file_is_never_replaced(study, capsys):
    plan = study.output / "plan.toml"
    plan.write_text(text := plan.read_text().replace("bootstraps = 50", "bootstraps = 51"))
    assert command("run", plan, "-o", study.output, "--no-report") == 1
    assert "plan.toml is an input" in capsys.readouterr().err
    assert plan.read_text() == text


def fail_at(monkeypatch, step, error, names):
    """Make the step-th of these operations on files fail, and every one after it."""
    counter = itertools.count()

    def failing(function):
        def operation(*arguments, **options):
            if next(counter) >= step:
                raise error
            return function(*arguments, **options)

        return operation

    for owner, name in names:
        monkeypatch.setattr(owner, name, failing(getattr(owner, name)))


@pytest.mark.parametrize("step", range(0, 16, 3))
def test_a_full_disk_leaves_the_last_results_whole(study, monkeypatch, capsys, step):
    before, changes = results_in(study.output), {"estimate": {"method": "mean"}}
    with monkeypatch.context() as patch:
        full = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fail_at(patch, step, full, [(Path, "write_bytes"), (np, "save")])
        assert study.status(study.output, **changes) == 1
    assert "Make room" in capsys.readouterr().err
    assert results_in(study.output) == before
    study.run(**changes)


@pytest.mark.parametrize("step", [*range(0, 41, 5), 100])
def test_a_run_that_is_stopped_never_mixes_old_and_new_and_resumes(study, monkeypatch, step):
    changes = {"estimate": {"method": "mean"}, "data": FILES["data"] | {"exclude": "03"}}
    old, new = results_in(study.output), study.fresh(**changes)
    with monkeypatch.context() as patch:
        fail_at(patch, step, KeyboardInterrupt, [(Path, "replace"), (Path, "unlink")])
        status = study.status(study.output, **changes)
    left = results_in(study.output).items()
    assert left <= old.items() or left <= new.items()
    assert status == {0: 130, 100: 0}.get(step, status) in (0, 130)
    n_read, _ = study.run(**changes)
    assert n_read == max(0, 2 - step // 4)  # each person's two entries take two steps each


@pytest.mark.skipif(sys.platform == "win32", reason="it cannot lock a folder")
def test_a_second_run_into_one_folder_is_refused(study, capsys):
    before = results_in(study.output)
    with claimed(study.output):
        assert study.status(study.output, measures=LATE) == 1
    assert "another erpfast run is writing" in capsys.readouterr().err
    assert results_in(study.output) == before


def test_memory_grows_by_the_averages_and_not_by_the_trials(tmp_path, rng):
    trials = rng.standard_normal((800, 6, 61))
    metadata = pd.DataFrame({"load": rng.random(800)})
    save_people(tmp_path, {"0": as_epochs(trials, "ab" * 400, metadata=metadata)})
    study = write_study(tmp_path, PLAN, estimate={"method": "mean", "bootstraps": 10})

    def peak(n_people):
        for name in range(len(list(tmp_path.glob("*.fif"))), n_people):
            os.link(tmp_path / "sub-0-epo.fif", tmp_path / f"sub-{name}-epo.fif")
        tracemalloc.start()
        try:
            assert command("run", study, "-o", tmp_path / str(n_people), "--no-report") == 0
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # imports take memory too
    few = peak(8)
    assert (peak(24) - few) / 16 < trials.nbytes / 5
