"""A study's factors, sessions, groups and covariates, from its files to its tables."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close
from scipy import stats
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
    save_people,
    write_study,
)

from erpfast.stats import permutation_test

P3 = {"measures": QUESTION["measures"]}
SIDE = {"left": ["a", "b", "c"], "right": ["d", "e", "f"]}
FACTORS = {
    "factors": {"side": SIDE, "load": {"low": ["a", "d"], "mid": ["b", "e"], "high": ["c", "f"]}}
}
SIX = "abcdef" * 5


def with_columns(everyone, **columns):
    for index, epochs in enumerate(everyone.values()):
        epochs.metadata = pd.DataFrame({n: [v[index]] * len(epochs) for n, v in columns.items()})
    return everyone


def wide(result, columns="condition"):
    return result.measures.pivot(index="subject", columns=columns, values="value")


def holm(p):
    ranks = stats.rankdata(p, method="ordinal")
    steps = p * (len(p) + 1 - ranks)
    return np.array([min(1, steps[ranks <= rank].max()) for rank in ranks])


def test_two_factors_give_their_effects_pairs_and_one_correction():
    everyone = people(9, events=SIX) | {"10": person(10, events="abcde" * 5 + "f")}
    result, said = analyse(QUESTION | PLAIN | FACTORS, everyone)
    effects, values = result.effects.set_index("effect"), wide(result).drop("10")
    assert effects.index.tolist() == ["side", "load", "side:load"]
    assert (effects.n_subjects == 9).all()
    assert effects.left_out["side"].startswith("10: f: too few trials")
    assert "10: left out of the model of P3: f: too few trials" in said
    sides = stats.ttest_rel(*(values[names].mean(axis=1) for names in SIDE.values()))
    assert_close(effects.loc["side", ["F", "p"]].tolist(), [sides.statistic**2, sides.pvalue])

    table = result.statistics
    pairs = table[table.effect == "load"].set_index("comparison")
    assert pairs.index.tolist() == ["low - mid", "low - high", "mid - high"]
    expected = stats.ttest_rel(values.a + values.d, values.c + values.f)
    assert pairs.p_uncorrected["low - high"] == pytest.approx(expected.pvalue)
    assert_close(pairs.p, holm(pairs.p_uncorrected.to_numpy()))
    assert_close(pairs.p_holm, np.maximum(pairs.p, effects.p_holm["load"]))
    family = pd.concat([effects, table[table.condition == "effect"]])
    assert_close(family.p_holm, holm(family.p.to_numpy()))
    assert table[table.condition == "a"].p_holm.isna().all()


def test_a_factor_that_is_left_out_is_averaged_over():
    result, _ = analyse(
        P3 | PLAIN | FACTORS | {"statistics": {"within": "side"}}, people(5, events=SIX)
    )
    expected = stats.ttest_rel(*(wide(result)[names].mean(axis=1) for names in SIDE.values()))
    assert result.effects.p.item() == pytest.approx(expected.pvalue)


def test_two_groups_count_once_in_the_correction():
    everyone = with_columns(people(9), group=list("xxxxyyyyy"))
    result, _ = analyse(QUESTION | PLAIN | {"statistics": {"between": "group"}}, everyone)
    rows, (effect,) = result.statistics.query("condition == 'effect'"), result.effects.itertuples()
    assert (effect.condition, effect.repeats_statistics) == ("effect", True)
    assert_close(rows.p_holm, holm(rows.p.to_numpy()))
    assert_close([effect.p, effect.p_holm], rows[["p", "p_holm"]].iloc[1])


def test_a_covariate_gives_its_slope_and_its_map():
    ages = np.arange(20.0, 50, 3)
    everyone = {f"{i}": person(i, effect=age) for i, age in enumerate(ages)}
    ages[0] = np.nan
    statistics = {"covariates": "age", "everywhere": "cluster"}
    result, said = analyse(
        QUESTION | PLAIN | {"statistics": statistics}, with_columns(everyone, age=ages)
    )
    (row,), line = result.effects.itertuples(), stats.linregress(ages[1:], wide(result).effect[1:])
    assert_close(
        [row.slope, row.p_classical, row.partial_eta_squared],
        [line.slope, line.pvalue, line.rvalue**2],
    )
    assert "0: left out of the models: it has no age" in said
    waves = [result.evokeds[f"{i}"]["effect"] for i in range(1, 10)]
    expected = permutation_test(waves, design=ages[1:], correction="cluster")
    assert_close(result.clusters.query("effect == 'age'").mass, expected.clusters.mass, 1e-6)
    assert expected.p.min() < 0.05


def test_sessions_cross_with_conditions_and_groups(tmp_path):
    for index in range(9):
        for session, effect in [("pre", 2), ("post", 14)][: 2 if index else 1]:
            epochs = person(100 * index + effect, effect=effect)
            epochs.save(tmp_path / f"{index}_{session}-epo.fif")
    (tmp_path / "people.csv").write_text(
        "subject,group\n" + "".join(f"{i},{'xy'[i % 2]}\n" for i in range(9))
    )
    plan = {
        "data": {"files": "{subject}_{session}-epo.fif", "participants": "people.csv"},
        "factors": {"kind": {"target": "a", "other": "b"}},
        "statistics": {"within": ["session", "kind"], "between": "group", "everywhere": "cluster"},
    }
    result, _ = analyse(write_study(tmp_path, P3, PLAIN, plan))
    effects, values = result.effects.set_index("effect"), wide(result, ["session", "condition"])[1:]
    change = values["post"] - values["pre"]
    expected = stats.ttest_ind(*((change.a - change.b)[i::2] for i in (0, 1)), equal_var=False)
    assert effects.p["session:kind:group"] == pytest.approx(expected.pvalue)
    assert effects.p_holm["session:kind"] < 0.01
    assert set(effects.left_out) == {"0: it has no results in session post"}
    best = result.clusters.query("effect == 'session:kind'").iloc[0]
    assert best.p < 0.05
    assert best.start < 0.3 < best.stop


def test_three_groups_get_an_f_map_and_pairs_that_are_corrected():
    everyone = {f"{i:02}": person(i, effect=20 * (i < 5)) for i in range(15)}
    with_columns(everyone, group=np.repeat(list("xyz"), 5))
    for shuffled, n_maps in [(False, 3), (True, 1)]:
        statistics = {"between": "group", "everywhere": "cluster", "shuffle_labels": shuffled}
        result, _ = analyse(QUESTION | PLAIN | {"statistics": statistics}, everyone)
        waves = [own["effect"] for own in result.evokeds.values()]
        alone = permutation_test(
            waves[:5], waves[5:10], correction="cluster", shuffle_labels=shuffled
        )
        lowest = result.clusters.groupby(["comparison", "statistic"]).p.min()
        assert lowest["x - y", "t"] == pytest.approx(n_maps * alone.p.min())
        assert lowest["group", "F"] < 0.05


def test_a_map_that_fails_costs_nothing_else(monkeypatch):
    def fail(info):
        raise RuntimeError("no triangles")

    monkeypatch.setattr("erpfast._study.maps.channel_adjacency", fail)
    plan = QUESTION | PLAIN | FACTORS | {"statistics": {"everywhere": "tfce"}}
    result, _ = analyse(plan, people(3, events=SIX))
    assert result.clusters.empty
    assert result.effects.p.notna().all()
    assert ["no triangles" in found.flags[0].text for found in result._group.maps] == [True] * 4


def test_peaks_that_differ_only_in_their_trials_do_not_differ():
    bump, everyone = 4 * np.exp(-0.5 * ((TIMES - 0.3) / 0.06) ** 2), {}
    for index, rng in enumerate(np.random.default_rng(0).spawn(24)):
        events = "a" * (8 if index < 12 else 80) + "b" * 80
        everyone[f"{index:02}"] = as_epochs(
            bump + 9 * rng.standard_normal((len(events), 1, 61)), events, ["Cz"]
        )
    peak = {"window": [0.1, 0.5], "channels": "Cz", "score": "peak_amplitude"}
    measures = {
        "top": peak,
        "bottom": peak | {"polarity": "negative"},
        "span": {"difference": ["top", "bottom"]},
        "half": peak | {"score": "area_latency"},
    }
    plan = QUESTION | PLAIN | {"measures": measures, "factors": {"kind": {"a": "a", "b": "b"}}}
    with_columns(everyone, group=np.repeat(["few", "many"], 12))
    equal, plain = (
        analyse(plan | {"statistics": {"between": "group", "equal_noise": is_on}}, everyone)[0]
        for is_on in (True, False)
    )
    peaks = "measure in ['top', 'span'] and "
    for table, rows in [
        ("effects", "effect == 'kind:group'"),
        ("statistics", "condition == 'a' and comparison != 'zero'"),
    ]:
        assert getattr(plain, table).query(peaks + rows).p.max() < 1e-3
        assert getattr(equal, table).query(peaks + rows).p.min() > 0.05
    how = equal.effects.groupby("measure").equalised_by.first()
    assert (how["span"], how["half"]) == ("matched noise", "jackknife")
    assert (
        equal.statistics.query(peaks + "condition == 'effect' and comparison == 'zero'")
        .ci_low.isna()
        .all()
    )
    assert equal.measures.equals(plain.measures)
    spans = equal.measures.query("measure == 'span' and condition == 'effect'")  # of pure noise
    assert (spans.ci_low > 0).mean() < 0.1

    blind = plan | {"estimate": {"bootstraps": 0}, "statistics": {"between": "group"}}
    result, said = analyse(blind, everyone)
    assert "Set [estimate] bootstraps above 0" in said
    assert result.statistics.query("measure == 'top'").p.isna().all()


EMPTY = {
    "conditions": {"a": {"events": "a"}, "b": {"events": "b"}, "c": {"where": "dose > 9"}},
    "factors": {"kind": {"one": "a", "two": "b", "three": "c"}},
}


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"statistics": {"between": ["group", "sex"]}}, "Nobody has group = 'y' and sex = 'm'"),
        (
            {"statistics": {"between": "group", "covariates": "dose"}},
            "dose is fully explained by group",
        ),
        ({"statistics": {"covariates": "sex"}}, "sex must be a number, and 01 has 'f'"),
        ({"statistics": {"within": "session"}}, "needs two or more sessions"),
        (EMPTY, "the cell kind = three is empty"),
    ],
)
def test_check_refuses_a_design_by_name(tmp_path, capsys, plan, message):
    columns = {"group": "xxxxyy", "sex": "ffmmff", "dose": [1, 1, 1, 1, 2, 2]}
    save_people(tmp_path, with_columns(people(6), **columns))
    assert command("check", write_study(tmp_path, FILES, QUESTION, plan)) != 0
    assert message in capsys.readouterr().err
