"""Whole studies give what a script in MNE and SciPy gives."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close
from scipy import stats
from studies import (
    CHANNELS,
    PLAIN,
    QUESTION,
    SFREQ,
    WINDOW,
    analyse,
    people,
    person,
    plain_effect,
    save_people,
    trial_scores,
    values_of,
    write_study,
)

import erpfast


def assert_t_test(row, expected):
    interval = expected.confidence_interval()
    np.testing.assert_allclose(
        [row.t, row.df, row.p, row.ci_low, row.ci_high],
        [expected.statistic, expected.df, expected.pvalue, *interval],
        rtol=1e-6,
    )


def continuous(rng):
    """A minute with digits from 1 to 3, and a few large artifacts."""
    signal = 5e-6 * rng.standard_normal((len(CHANNELS), 60 * SFREQ))
    signal[0, rng.integers(60 * SFREQ, size=8)] += 4e-4
    raw = mne.io.RawArray(signal, mne.create_info(CHANNELS, SFREQ, "eeg"))
    digits = rng.permutation(np.arange(54) % 3 + 1).astype(str)
    return raw.set_annotations(mne.Annotations(np.arange(3, 57), 0, digits))


@pytest.mark.parametrize(
    ("reference", "baseline"), [("average", (-0.1, 0)), (["C3", "C4"], (-0.2, 0.0)), (["Oz"], None)]
)
def test_continuous_runs_from_filter_to_t_test(rng, tmp_path, reference, baseline):
    chosen, expected, waves, counts = {"01": 1, "02": 3, "03": 2}, [], [], []
    for name, digit in chosen.items():
        runs = []
        for run in (1, 2):
            raw = continuous(rng)
            raw.save(tmp_path / f"{name}_run{run}_raw.fif", fmt="double")
            raw.filter(1, 30).set_eeg_reference(reference)
            options = {"tmin": -0.2, "tmax": 0.5, "baseline": baseline, "reject": {"eeg": 1e-4}}
            runs.append(mne.Epochs(raw, preload=True, **options).set_annotations(None))
        epochs = mne.concatenate_epochs(runs)
        is_chosen = epochs.events[:, 2] == epochs.event_id[str(digit)]
        wave = mne.combine_evoked([epochs[m].average() for m in (is_chosen, ~is_chosen)], [1, -1])
        waves.append(wave.data)
        expected.append(1e6 * wave.copy().crop(*WINDOW).get_data(["Cz", "Pz"]).mean())
        counts += [is_chosen.sum(), (~is_chosen).sum()]
    (tmp_path / "people.csv").write_text("id,chosen\nsub-03,2\nsub-01,1\nsub-02,3\n")
    cutting = {"window": [-0.2, 0.5], "band": [1, 30], "baseline": baseline or False}
    study = write_study(
        tmp_path,
        QUESTION,
        PLAIN,
        data={"files": "{subject}_run{run}_raw.fif", "participants": "people.csv"},
        epochs=cutting | {"reference": reference, "reject": 100},
        conditions={"a": {"where": "event == chosen"}, "b": {"where": "event != chosen"}},
    )
    result, _ = analyse(study)

    assert_close(values_of(result), expected, 1e-9)
    assert_close(result.evokeds["02"]["effect"].data, waves[1], 1e-9)
    assert_close(result.grand["effect"].data, np.mean(waves, axis=0), 1e-9)
    assert result.quality.n_used.tolist() == counts
    assert result.quality.n_found.tolist() == [36, 72] * 3
    assert sum(counts) < 3 * 108
    assert values_of(result, column="chosen").to_dict() == chosen
    assert_t_test(result.statistics.iloc[-1], stats.ttest_1samp(expected, 0))


def test_errors_and_intervals_of_the_plain_mean_are_those_of_a_t_test():
    everyone = people(3)
    result, _ = analyse(QUESTION | {"estimate": {"method": "mean", "bootstraps": 4000}}, everyone)
    for name, epochs in everyone.items():
        a, b = trial_scores(epochs, "a"), trial_scores(epochs, "b")
        row = result.measures.set_index(["subject", "condition"]).loc[name, "effect"]
        welch = stats.ttest_ind(a, b, equal_var=False)
        assert [row.ci_low, row.ci_high, row.p] == pytest.approx(
            [*welch.confidence_interval(), welch.pvalue], rel=1e-4
        )
        assert row.sme == pytest.approx(np.sqrt((a.var() + b.var()) / len(a)), rel=0.06)


@pytest.mark.parametrize("method", ["adaptive", "trimmed"])
def test_a_person_gets_what_the_library_gives_them(method):
    epochs = person(1)
    before = epochs.get_data()
    result, _ = analyse(QUESTION | {"estimate": {"method": method}}, {"x": epochs})
    np.testing.assert_array_equal(epochs.get_data(), before)
    options = {"picks": ["Cz", "Pz"], "method": method, "contrast": ("a", "b")}
    alone = erpfast.measure(epochs.apply_baseline(), WINDOW, **options)
    columns = ["value", "ci_low", "ci_high"]
    assert_close(result.measures[columns], alone[columns], 1e-6)
    assert set(result.measures.method) == {method}


def test_an_interaction_of_conditions_with_tags_and_queries():
    events = ["a/left", "a/right", "b/left", "b/right"] * 6
    delays = pd.DataFrame({"rt": np.linspace(0.2, 0.9, 24)})
    epochs = person(1, events, metadata=delays)
    conditions = {
        f"{tag}_{speed}": {"events": tag, "where": query}
        for tag in "ab"
        for speed, query in {"fast": "rt < 0.5", "slow": "not rt < 0.5"}.items()
    }
    weights = {"a_fast": 1, "a_slow": -1, "b_fast": -0.5, "b_slow": 0.5}
    plan = QUESTION | PLAIN | {"conditions": conditions, "contrasts": {"effect": weights}}
    means = [trial_scores(epochs[q], tag).mean() for tag in "ab" for q in ("rt < 0.5", "rt >= 0.5")]
    result, _ = analyse(plan, {"x": epochs})
    assert values_of(result)["x"] == pytest.approx(np.dot(means, list(weights.values())))


def test_sessions_stay_apart_and_never_count_as_more_people(tmp_path):
    sessions = {"pre": people(4), "post": people(3, effect=-8)}
    for session, everyone in sessions.items():
        save_people(tmp_path, {f"{name}_{session}": own for name, own in everyone.items()})
    data = {"files": "sub-{subject}_{session}-epo.fif"}
    result, _ = analyse(write_study(tmp_path, QUESTION, PLAIN, data=data))
    rows = result.statistics.query("condition == 'effect'").set_index("session")
    for session, everyone in sessions.items():
        effects = [plain_effect(epochs) for epochs in everyone.values()]
        assert rows.n_subjects[session] == result.grand[f"{session}/a"].nave == len(everyone)
        assert_t_test(rows.loc[session], stats.ttest_1samp(effects, 0))
    assert set(result.evokeds["04"]) == {"pre/a", "pre/b", "pre/effect"}

    one, _ = analyse(write_study(tmp_path, QUESTION, PLAIN, data=data | {"session": "post"}))
    assert one.statistics.t.iloc[-1] == rows.t["post"]


def test_runs_are_joined_by_channel_name_and_can_be_queried(tmp_path):
    first, second = person(1), person(2, "ba" * 5)
    shuffled = second.copy().reorder_channels(CHANNELS[::-1]).drop_channels("Fz")
    save_people(tmp_path, {"x_run2": first, "x_run10": shuffled.rename_channels(str.upper)})
    conditions = {"a": {"events": "a"}, "b": {"events": "b", "where": "run == 10"}}
    data = {"files": "sub-{subject}_run{run}-epo.fif"}
    result, said = analyse(write_study(tmp_path, QUESTION, PLAIN, data=data, conditions=conditions))
    a = np.r_[trial_scores(first, "a"), trial_scores(second, "a")]
    assert values_of(result)["x"] == pytest.approx(a.mean() - trial_scores(second, "b").mean())
    assert "runs lack the channels Fz" in said


def test_the_test_everywhere_is_that_of_the_difference_waves(tmp_path):
    everyone = people(12, noise=2)
    (tmp_path / "people.csv").write_text(
        "id,group\n" + "".join(f"{name},{'xy'[int(name) % 2]}\n" for name in everyone)
    )
    plan = QUESTION | PLAIN | {"data": {"participants": tmp_path / "people.csv"}}
    plan["statistics"] = {"everywhere": "cluster", "between": "group"}
    result, _ = analyse(plan, everyone)
    waves = [
        mne.combine_evoked(epochs.apply_baseline().average(by_event_type=True), [1, -1])
        for epochs in everyone.values()
    ]
    for comparison, groups in {"zero": [waves], "x - y": [waves[1::2], waves[::2]]}.items():
        expected = erpfast.stats.permutation_test(*groups, correction="cluster").clusters
        found = result.clusters[result.clusters.comparison == comparison]
        assert_close(
            found[["start", "stop", "mass", "p"]], expected[["start", "stop", "mass", "p"]]
        )
    assert result.clusters.p[0] == 2 / 2**12
    assert result.clusters.start[0] < 0.3 < result.clusters.stop[0]


def test_a_bad_channel_is_interpolated_for_the_test_everywhere():
    channels = [*CHANNELS, "P3", "P4", "F3", "F4"]
    everyone = people(7, channels=channels)
    plan = QUESTION | PLAIN | {"statistics": {"everywhere": "max"}}
    plan |= {"clean": {"bad_channels": False}}  # so that the map has to interpolate
    tables = []
    for junk in (1.0, -3.0):
        everyone["01"].info["bads"] = ["C3"]
        everyone["01"].get_data(copy=False)[::2, 4, 20:] = junk
        tables.append(analyse(plan, everyone)[0].clusters)
    pd.testing.assert_frame_equal(*tables)
    assert any("C3" in names for names in tables[0].channels)


@pytest.mark.parametrize(("flat", "n_used"), [({}, 12), ({"flat": True}, 11)])
def test_without_cleaning_a_flat_trial_is_kept_as_in_mne_and_named(flat, n_used):
    everyone = people(2)
    everyone["01"].get_data(copy=False)[0, CHANNELS.index("Oz")] = 0
    off = {"clean": {"bad_channels": False, "eyes": False, "rate": False} | flat}
    result, said = analyse(QUESTION | PLAIN | off, everyone)
    assert result.quality.n_used[0] == n_used
    assert ("'Oz': flat at times" in said) == (not flat)


@pytest.mark.parametrize(
    ("name", "pair", "channel", "window", "mean", "t"),
    [
        ("erpcore_n400", ("unrelated", "related"), "CPz", (0.3, 0.5), -8.20, -10.9),
        ("uci_match", ("nomatch", "match"), "P8", (0.22, 0.3), 4.63, 6.04),
    ],
)
def test_real_studies(shared, name, pair, channel, window, mean, t):
    effects = []
    for path in sorted((shared / "studies" / name).glob("sub-*.npz")):
        with np.load(path) as file:
            times, events = file["times"], file["condition"]
            trials = 1e6 * file["data"][:, list(file["ch_names"]).index(channel)].astype(float)
        if times[0] < 0:
            trials = mne.baseline.rescale(trials, times, (None, 0))
        start, stop = np.round(np.multiply(window, 128))  # as MNE crops data at 128 Hz
        inside = (128 * times >= start - 0.5) & (128 * times <= stop + 0.5)
        a, b = (trials[events == event][:, inside].mean() for event in pair)
        effects.append(a - b)
    plan = {
        "data": {"files": shared / "studies" / name / "sub-{subject}.npz"},
        "contrasts": {"effect": {pair[0]: 1, pair[1]: -1}},
        "measures": {"m": {"window": window, "channels": channel}},
        "epochs": {"max_error": False},
        "clean": {"bad_channels": False, "eyes": False, "rate": False},
    }
    result, _ = analyse(plan | PLAIN)
    row = result.statistics.iloc[-1]
    assert_close(values_of(result), effects, 1e-6)
    assert_t_test(row, stats.ttest_1samp(effects, 0))
    assert (row["mean"], row.t) == pytest.approx((mean, t), rel=0.005)


def test_the_childrens_p300_needs_no_rejection(shared):
    plan = {
        "data": {"bids": shared / "studies" / "children"},
        "epochs": {"window": [-0.2, 1.0], "band": [0.1, 30]},
        "conditions": {"a": {"where": "value == chosen"}, "b": {"where": "value != chosen"}},
        "contrasts": QUESTION["contrasts"],
        "measures": {"P300": {"window": [0.3, 0.6], "channels": "Pz"}},
    }
    row = analyse(plan)[0].statistics.iloc[-1]
    assert row.n_subjects == 11
    assert 12 < row["mean"] < 16
