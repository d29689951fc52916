"""Slopes and trials.csv in a study."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close
from scipy import stats
from studies import (
    FILES,
    QUESTION,
    TIMES,
    WINDOW,
    analyse,
    command,
    people,
    read_table,
    save_people,
    trial_scores,
    values_of,
    write_study,
)

import erpfast
from erpfast._study import analysis
from erpfast._study.plan import load_plan

UNCLEANED = {"clean": {"bad_channels": False, "eyes": False}, "estimate": {"bootstraps": 200}}
PLAN = QUESTION | UNCLEANED | {"slopes": {"speed": {"column": "rt"}}}
BUMP = ((TIMES > 0.15) & (TIMES < 0.45))[None]


def with_rt(n_people, slope=20.0, **options):
    """Trials of "a" are slower, so that a fit without their own intercept goes wrong."""
    everyone = people(n_people, **options)
    for seed, epochs in enumerate(everyone.values()):
        is_a = epochs.events[:, 2] == 1
        rt = np.random.default_rng(seed).uniform(0.3, 0.7, len(epochs)) + 0.3 * is_a
        epochs.get_data(copy=False)[:] += 1e-6 * slope * rt[:, None, None] * BUMP
        epochs.metadata = pd.DataFrame({"rt": rt, "is_a": 1.0 * is_a, "block": 1, "word": "cat"})
    return everyone


def test_a_slope_is_a_wave_with_measures_errors_tests_and_a_map():
    everyone = with_rt(7)
    everyone["02"].get_data(copy=False)[3] *= 300
    plan = PLAN | {"statistics": {"everywhere": "max"}}
    result, _ = analyse(plan, everyone)
    fit = erpfast.regress(everyone["02"].apply_baseline(), ["event", "rt"])
    assert_close(result.evokeds["02"]["speed"].data, fit.coefficients["rt"].data, 1e-9)

    values, smes = (values_of(result, "speed", column) for column in ("value", "sme"))
    assert np.abs((values - 20) / smes).max() < 3.5 and smes.max() < 4
    (row,) = result.statistics.query("condition == 'speed'").itertuples()
    assert (row.unit, row.t) == ("µV per rt", pytest.approx(stats.ttest_1samp(values, 0).statistic))
    clusters = result.clusters.query("contrast == 'speed'")
    assert clusters.peak_time.between(0.15, 0.45).all() and len(clusters)


def test_missing_values_cost_only_that_slope():
    everyone = with_rt(4)
    whole, _ = analyse(QUESTION | UNCLEANED, everyone)
    everyone["01"].metadata.loc[:4, "rt"] = np.nan
    everyone["02"].metadata["rt"] = 0.5
    everyone["03"].metadata = None
    result, said = analyse(
        PLAN | {"slopes": {"speed": {"column": "rt", "conditions": "b"}}}, everyone
    )
    assert list(values_of(result, "speed", "n_trials")) == [10, 0, 0, 12]
    assert "'rt' is constant" in said and "no value of 'rt'" in said
    for column in ("value", "sme"):
        assert_close(values_of(result, column=column), values_of(whole, column=column))
    assert result.statistics.query("condition == 'speed'").n_subjects.item() == 2


@pytest.mark.parametrize(
    ("column", "message"),
    [("block", "is constant"), ("word", "holds text"), ("is_a", "repeats the conditions")],
)
def test_check_refuses_a_column_by_name(tmp_path, capsys, column, message):
    save_people(tmp_path, with_rt(2))
    study = write_study(tmp_path, FILES, PLAN, slopes={"speed": {"column": column}})
    assert command("check", study) == 1
    said = capsys.readouterr().err
    assert "[slopes] speed" in said and f"'{column}' {message}" in said


@pytest.mark.parametrize("slope", [0, 20])
def test_the_image_shows_the_slope_and_not_the_conditions(slope):
    group = analysis.analyse(load_plan(PLAN, with_rt(5, slope, effect=20)))
    found = group.slope_images["", "speed"]
    assert (found.n_people, found.channels, found.unit) == (5, "Cz Pz", "µV")
    assert (np.diff(found.values) > 0).all()
    shown = np.polyfit(found.values, found.image[:, 30:51].mean(axis=1), 1)[0]
    assert shown == pytest.approx(slope, abs=2.5)


@pytest.mark.parametrize(
    "estimate",
    [
        {},
        {"method": "mean"},
        {"method": "median"},
        {"baseline_regression": [-0.1, 0]},
        {"denoiser": "wiener", "bootstraps": 10},
    ],
    ids=str,
)
def test_the_trials_weighted_mean_is_the_score(estimate):
    everyone = with_rt(2)
    everyone["01"].get_data(copy=False)[0, :, 20:] += 1e-3
    result, _ = analyse(PLAN | {"estimate": {"bootstraps": 200} | estimate}, everyone)
    scores = result.measures.set_index(["subject", "condition"])
    groups = result.trials.groupby(["subject", "condition"])
    assert list(groups.size()) == [12] * 4
    for key, rows in groups:
        gap = np.average(rows.value, weights=rows.weight) - scores.value[key]
        assert abs(gap) < scores.sme[key] / 2
    if estimate.get("method") == "mean":
        assert (result.trials.weight == 1).all()
    elif not estimate:
        assert result.trials.weight[0] < 1e-3


def test_trials_csv_has_each_trials_columns_but_nothing_personal(tmp_path):
    everyone = with_rt(2)
    for epochs in everyone.values():
        steps = np.arange(24)
        epochs.metadata = epochs.metadata.assign(
            value=steps, when=[f"2021-03-04 10:{i:02}" for i in steps], testDate=44259 + steps / 999
        )
    save_people(tmp_path, everyone)
    (tmp_path / "people.csv").write_text("participant_id,weight,name\n01,70,Ann\n02,80,Bob\n")
    measures = QUESTION["measures"] | {
        "late": {"window": WINDOW, "channels": "Oz", "on": "b"},
        "peak": {"window": WINDOW, "channels": "Oz", "score": "peak_amplitude"},
    }
    data = FILES["data"] | {"participants": "people.csv", "keep_columns": ["weight"]}
    factors = {"kind": {"first": ["a"], "second": ["b"]}}
    study = write_study(tmp_path, PLAN, data=data, measures=measures, factors=factors)
    texts = []
    for _ in range(2):  # the second comes from the cache
        assert command("run", study, "-o", tmp_path / "out", "--no-report") == 0
        texts.append((tmp_path / "out" / "trials.csv").read_text())
    assert texts[0] == texts[1]
    assert "speed" in [e.comment for e in mne.read_evokeds(tmp_path / "out" / "sub-02-ave.fif")]
    table = read_table(tmp_path / "out" / "trials.csv")
    assert not {"when", "testDate", "name", "word"} & set(table)
    assert table.groupby("measure").size().to_dict() == {"P3": 48, "late": 24}
    rows = table.query("subject == '02' and measure == 'P3' and condition == 'b'")
    assert_close(rows.value, trial_scores(everyone["02"], "b"), 1e-9)
    assert_close(rows.rt, everyone["02"].metadata.rt[1::2], 1e-9)
    assert list(rows.trial - 1) == list(rows.trial_value) == list(range(1, 24, 2))
    assert (set(rows.kind), set(rows.participant_weight)) == ({"second"}, {80})


def test_the_n400_follows_reaction_time(shared):
    plan = {
        "data": {"files": str(shared / "studies" / "erpcore_n400" / "sub-{subject}.npz")},
        "slopes": {"speed": {"column": "rt"}},
        "measures": {"N400": {"window": [0.3, 0.5], "channels": "CPz", "on": "speed"}},
    }
    assert -8 < analyse(plan)[0].statistics.t.item() < -6
