"""A study with logs, from raw files to scores."""

import mne
import numpy as np
import pandas as pd
import pytest
from file_writers import write_brainvision

import erpfast

SFREQ, DELAY, N_WORDS = 100, 0.03, 24
PLAN = """
[data]
files = "{subject}_run{run}.*"
log = "{subject}_run{run}.csv"
log_events = ["S  1"]
delay = { "S  1" = 0.03 }
participants = "people.csv"
[clean]
bad_channels = false
eyes = false
rate = false
[epochs]
window = [-0.3, 0.3]
band = [0.5, 20]
baseline = [-0.2, 0]
baseline_event = "S  1"
[conditions]
error = { events = ["R  1"], where = "correct == 0" }
fast = { events = ["R  1"], where = "correct == 1 and previous_delay < onset" }
[estimate]
method = "mean"
bootstraps = 0
[measures.ERN]
window = [0, 0.1]
channels = ["C3"]
"""
LIMITS = {"01": 0.605, "02": 0.705}  # in the participants' column onset, which wins over the runs'


def write_run(stem, rng):
    """A fifth of the words get no response, so the log has more rows than there are responses."""
    words = 200 + 150 * np.arange(N_WORDS)
    rts = np.where(np.arange(N_WORDS) % 5, rng.integers(40, 80, N_WORDS), 0)
    correct = rng.permutation(N_WORDS) % 2
    signal = rng.normal(0, 3, (2, 4000))
    markers = [(at, "Stimulus/S  1") for at in words]
    for at, is_correct in zip((words + rts)[rts > 0], correct[rts > 0], strict=True):
        markers.append((at, "Response/R  1"))
        signal[:, at : at + 11] -= 10 * (1 - is_correct)
    write_brainvision(stem.with_suffix(".vhdr"), signal, sorted(markers))
    pd.DataFrame({"correct": correct}).to_csv(stem.with_suffix(".csv"), index=False)


def by_mne(path):
    raw = mne.io.read_raw(path, preload=True).filter(0.5, 20)
    events, _ = mne.events_from_annotations(raw, {"Stimulus/S  1": 1, "Response/R  1": 2})
    words, presses = events[events[:, 2] == 1], events[events[:, 2] == 2]
    words[:, 0] += round(DELAY * SFREQ)
    rows = np.searchsorted(words[:, 0], presses[:, 0]) - 1

    def means(at, start, stop):
        return 1e6 * mne.Epochs(raw, at, None, start, stop, None).get_data("C3").mean(axis=(1, 2))

    table = pd.read_csv(path.with_suffix(".csv")).iloc[rows]
    value = means(presses, 0, 0.1) - means(words, -0.2, 0)[rows]
    return table.assign(value=value, rt=(presses[:, 0] - words[rows, 0]) / SFREQ)


@pytest.mark.filterwarnings("ignore:.*have no rows in the log")
def test_a_response_locked_study_with_logs_equals_an_mne_script(tmp_path, rng):
    for subject in LIMITS:
        for run in 1, 2:
            write_run(tmp_path / f"{subject}_run{run}", rng)
    rows = "".join(f"{limit},{subject}\n" for subject, limit in LIMITS.items())
    (tmp_path / "people.csv").write_text(f"onset,subject\n{rows}")
    (tmp_path / "study.toml").write_text(PLAN)
    measures = erpfast.run_study(tmp_path / "study.toml").measures
    measures = measures.set_index(["subject", "condition"])

    for subject, limit in LIMITS.items():
        trials = pd.concat(map(by_mne, tmp_path.glob(f"{subject}_*.vhdr")))
        for condition, query in ("error", "correct == 0"), ("fast", f"correct == 1 & rt < {limit}"):
            ours, theirs = measures.loc[subject, condition], trials.query(query)["value"]
            assert ours["n_trials"] == len(theirs)
            assert ours["value"] == pytest.approx(theirs.mean(), abs=1e-3)


def test_a_log_that_lacks_a_row_is_named_without_its_date(tmp_path, rng):
    write_run(tmp_path / "01", rng)
    pd.read_csv(tmp_path / "01.csv")[1:].to_csv(tmp_path / "01_2021-02-01.csv")
    data = {"files": f"{tmp_path}/{{subject}}.vhdr", "log": f"{tmp_path}/{{subject}}_*.csv"}
    plan = {"data": data | {"log_events": ["S  1"]}, "epochs": {"window": [-0.3, 0.3]}}
    with pytest.raises(ValueError, match=r"_\*\.csv does not match .* 23 rows for 24 events"):
        erpfast.run_study(plan)
