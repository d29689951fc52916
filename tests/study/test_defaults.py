"""With nothing set, a study gives the right number or refuses, and its outputs can be shared."""

import datetime
import shutil
import unicodedata

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close
from studies import (
    FILES,
    PLAIN,
    QUESTION,
    TIMES,
    analyse,
    as_epochs,
    command,
    people,
    person,
    read_table,
    save_people,
    values_of,
    write_study,
)

import erpfast

PLAN = QUESTION | PLAIN


def continuous(marks, signal=None, seconds=60):
    """Noise of 0.1 µV on Cz and Pz at 100 Hz, beside a signal in µV."""
    data = np.random.default_rng(0).normal(0, 0.1, (2, 100 * seconds))
    info = mne.create_info(["Cz", "Pz"], 100, "eeg")
    raw = mne.io.RawArray(1e-6 * (data + (0 if signal is None else signal)), info)
    onsets, names = zip(*marks, strict=True)
    return raw.set_annotations(mne.Annotations(onsets, 0, names))


def test_one_question_has_one_answer(tmp_path):
    epochs = person(1).apply_baseline()
    epochs.get_data(copy=False)[:, 2] *= 50
    epochs.info["bads"] = ["Pz"]
    save_people(tmp_path, {"01": epochs})
    with pytest.warns(RuntimeWarning, match="never used: Pz"):
        table = erpfast.measure(epochs, (0.2, 0.4), picks=["Cz", "Pz"], contrast=("a", "b"))
    result, _ = analyse(write_study(tmp_path, FILES, QUESTION, clean={"bad_channels": False}))
    options = ["--measure", "P3:mean_amplitude:0.2:0.4:Cz,Pz", "--contrast", "a", "b"]
    file, folder = tmp_path / "sub-01-epo.fif", tmp_path / "out"
    assert command("average", file, "-o", folder, "--no-report", *options) == 0
    alone = erpfast.measure(epochs, (0.2, 0.4), picks="Cz", contrast=("a", "b"))
    for values in (table.value, result.measures.value, read_table(folder / "measures.csv").value):
        assert_close(values, alone.value, 1e-6)


@pytest.mark.parametrize("is_stated", [True, False])
@pytest.mark.parametrize("window", [None, [0, 0.5]])
def test_epochs_keep_the_baseline_that_they_have(is_stated, window):
    epochs = person(1).apply_baseline((-0.1, -0.06))
    expected = 1e6 * epochs["a"].copy().crop(0.2, 0.4).get_data(["Cz", "Pz"]).mean()
    if not is_stated:  # as in a file from EEGLAB, which also rounds
        epochs = as_epochs(1e6 * epochs.get_data().astype("f4").astype(float), "ab" * 12)
    result, _ = analyse(PLAN | {"epochs": {"window": window}}, {"01": epochs})
    assert values_of(result, "a").item() == pytest.approx(expected, abs=1e-5)


def test_a_mean_of_zero_over_the_whole_epoch_is_no_baseline():
    trials = 1e6 * person(1).get_data()
    centred = as_epochs(trials - trials.mean(axis=2, keepdims=True), "ab" * 12)
    result, _ = analyse(PLAN, {"01": centred, "02": person(1)})
    assert_close(*values_of(result, "a"), 1e-9)


def test_a_baseline_before_another_event(tmp_path):
    """The level steps up by 7 µV at each word, and the press adds 3. One press has no word."""
    words = np.arange(4, 56, 4.0)
    presses = words + np.linspace(0.6, 1.2, len(words)).round(2)
    seconds = np.arange(6000) / 100
    signal = sum(7.0 * (seconds > word + 0.05) for word in words)
    signal += sum(3.0 * (np.abs(seconds - press - 0.3) < 0.15) for press in presses)
    marks = [(2, "press"), *((t, "word") for t in words), *((t, "press") for t in presses)]
    continuous(marks, signal).save(tmp_path / "01_raw.fif")
    plan = PLAIN | {
        "data": {"files": tmp_path / "{subject}_raw.fif", "events": ["press"]},
        "epochs": {"window": [-0.2, 0.5], "band": [0, 0], "baseline_event": "word"},
        "measures": QUESTION["measures"],
    }
    result, said = analyse(plan)
    assert result.measures.n_trials.item() == len(words)
    assert result.measures.value.item() == pytest.approx(10, abs=0.05)
    assert "1 of 14 trials have no usable 'word'" in said


def test_two_events_on_one_sample_count_once_in_a_condition(tmp_path):
    marks = [(t, name) for t in range(2, 50, 4) for name in ("tone", "flash")]
    continuous(marks).save(tmp_path / "01_raw.fif")
    plan = {
        "data": {"files": tmp_path / "{subject}_raw.fif"},
        "epochs": {"window": [-0.2, 0.5]},
        "conditions": {"tone": {"events": "tone"}, "either": {"events": ["tone", "flash"]}},
    }
    assert analyse(plan | PLAIN)[0].quality.n_used.tolist() == [12, 12]


def test_few_trials_or_a_vast_error_leave_a_person_out_of_the_tests():
    everyone = people(6) | {"few": person(7, "aaab" * 3), "loud": person(8, noise=40)}
    result, said = analyse(PLAN, everyone)
    row = result.statistics.set_index("condition").loc["effect"]
    assert row.n_subjects == 6
    assert row["mean"] == pytest.approx(values_of(result)[:6].mean())
    for text in (row.left_out, said):
        assert "min_trials is 4" in text
        assert "max_error is 5" in text


def test_a_noisier_group_is_judged_by_its_own_errors():
    def member(seed, group, noise):
        return person(seed, noise=noise, metadata=pd.DataFrame({"group": [group] * 24}))

    accented = [unicodedata.normalize(form, "Contrôle") for form in ("NFC", "NFD")]
    everyone = {f"c{i}": member(i, [*accented, "contrôle"][i % 3], 4) for i in range(6)}
    everyone |= {f"p{i}": member(10 + i, "patient", 40) for i in range(3)}
    table = analyse(PLAN | {"statistics": {"between": "group"}}, everyone)[0].statistics
    assert set(table.n_subjects) == {9}
    assert set(table.comparison) == {"zero", "contrôle - patient"}


def save_runs(folder, *tables):
    for run, table in enumerate(tables, 1):
        person(run, metadata=pd.DataFrame(table)).save(folder / f"01_{run}-epo.fif")
    conditions = {"fast": {"events": "a", "where": "rt < 1"}}
    return PLAIN | {"data": {"files": folder / "{subject}_{run}-epo.fif"}, "conditions": conditions}


def test_a_column_is_the_same_in_any_letter_case(tmp_path):
    result, _ = analyse(save_runs(tmp_path, {"rt": [0.5] * 24}, {"RT": [0.5] * 24}))
    assert result.quality.n_used.tolist() == [24]


@pytest.mark.parametrize(
    ("second", "message"),
    [({"time": [0.5] * 24}, "run 2 has no column 'rt'"), ({"rt": ["0,5"] * 24}, "stored as text")],
)
def test_a_run_never_drops_out_of_a_query(tmp_path, second, message):
    try:
        cause = analyse(save_runs(tmp_path, {"rt": [0.5] * 24}, second))[0].failures["01"]
    except ValueError as error:
        cause = str(error)
    assert message in cause


def test_a_run_without_a_condition_is_named(tmp_path):
    _, said = analyse(save_runs(tmp_path, {"rt": [0.5] * 24}, {"rt": [500] * 24}))
    assert "run 2 has no trials of 'fast'" in said


def test_one_recording_under_two_names_is_named():
    _, said = analyse(PLAN, people(2) | {"copy": person(1)})
    assert "copy: it holds the same data as 01" in said


def test_the_median_is_that_of_the_conditions_events():
    rt = np.where(np.arange(24) % 2, 100.0, np.arange(24))
    plan = {"conditions": {"fast": {"events": "a", "where": "rt < median(rt)"}}}
    result, _ = analyse(plan | PLAIN, {"01": person(1, metadata=pd.DataFrame({"rt": rt}))})
    assert result.quality.n_used.tolist() == [6]


def test_microvolts_are_refused_until_their_unit_is_stated():
    everyone = {"01": as_epochs(1e12 * person(1).get_data(), "ab" * 12)}
    assert 'unit = "uV"' in analyse(PLAN, everyone)[0].failures["01"]
    stated, _ = analyse(PLAN | {"data": {"unit": "uV"}}, everyone)
    assert_close(stated.measures.value, analyse(PLAN, people(1))[0].measures.value, 1e-9)


def test_a_moved_project_runs_from_its_own_files(tmp_path):
    (first := tmp_path / "first").mkdir()
    save_people(first, people(2))
    assert command("run", write_study(first, FILES, PLAN), "-o", first / "out", "--no-report") == 0
    second = shutil.move(first, tmp_path / "second")
    save_people(second, people(3))
    assert list(analyse(second / "out" / "plan.toml")[0].evokeds) == ["01", "02", "03"]


def test_no_output_tells_who_a_participant_is(tmp_path):
    folder = tmp_path / "Wardfolder"
    folder.mkdir()
    for name in ("01", "02"):
        raw = continuous([(t, "ab"[t % 2]) for t in range(2, 50)], 0.1 * int(name) * TIMES.sum())
        raw.set_meas_date(datetime.datetime(2021, 3, 17, tzinfo=datetime.UTC))
        birthday = datetime.date(1983, 7, 19)
        raw.info["subject_info"] = {"last_name": "Lastname", "birthday": birthday}
        raw.info["device_info"] = {"type": "amplifier", "serial": "Serialnumber"}
        raw.info["experimenter"] = raw.info["description"] = "Experimenter"
        raw.save(folder / f"{name}_raw.fif")
        stamps = [f"2021-03-17 10:{minute:02}:00" for minute in range(48)]
        log = pd.DataFrame({"participant": "Lastname", "clock": stamps, "load": range(48)})
        log.to_csv(folder / f"{name}.csv", index=False)
    (folder / "03_raw.fif").write_text("damaged")
    rows = "".join(f"Lastname,{name},1983-07-19,left\n" for name in ("01", "02", "03"))
    (folder / "people.txt").write_text(f"name,participant_id,born,hand\n{rows}")
    data = {"files": str(folder / "{subject}_raw.fif"), "log": "{subject}.csv"}
    data |= {"participants": str(folder / "people.txt"), "keep_columns": ["hand"]}
    study = write_study(folder, PLAN, data=data, epochs={"window": [-0.1, 0.5]})
    assert command("run", study, "-o", folder / "out") == 1

    secrets = ["Lastname", "Serialnumber", "Experimenter", "Wardfolder", "1983-07", "2021-03"]
    for path in filter(lambda path: path.is_file(), (folder / "out").rglob("*")):
        assert [word for word in secrets if word.encode() in path.read_bytes()] == [], path
    for path in (folder / "out").glob("*.fif"):
        info = mne.read_evokeds(path, 0).info
        assert (info["meas_date"], info["subject_info"]) == (None, None)
    assert {"load", "hand"} <= set(read_table(folder / "out" / "trials.csv"))


def test_compare_takes_a_study_file(tmp_path, capsys):
    save_people(tmp_path, people(2, channels=["Cz", "Pz"], events="a" * 12))
    assert command("compare", write_study(tmp_path, FILES), "--trials", 4) == 0
    assert "geometric means over 2 people" in capsys.readouterr().out
