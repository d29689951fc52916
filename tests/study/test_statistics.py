"""Tests over people against SciPy, and who counts in them."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close
from scipy import stats
from studies import (
    PLAIN,
    QUESTION,
    WINDOW,
    analyse,
    people,
    person,
    plain_effect,
    values_of,
)

from erpfast._stats.group_tests import holm

PLAN = QUESTION | PLAIN
GROUPS = dict(zip((f"{i:02}" for i in range(1, 13)), "xxxyyyyzzzzz", strict=True))


@pytest.fixture(scope="module")
def three_groups(tmp_path_factory):
    """The result, and each group's effects by MNE."""
    table = tmp_path_factory.mktemp("groups") / "people.tsv"
    spelled = GROUPS | {"02": "X"}
    table.write_text("id\tgroup\n" + "".join(f"{name}\t{g}\n" for name, g in spelled.items()))
    sizes = {"x": 2, "y": 6, "z": 12}
    everyone = {name: person(int(name), effect=sizes[group]) for name, group in GROUPS.items()}
    plan = PLAN | {"data": {"participants": table}, "statistics": {"between": "Group"}}
    effects = pd.Series({name: plain_effect(epochs) for name, epochs in everyone.items()})
    return analyse(plan, everyone)[0], dict(list(effects.groupby(GROUPS)))


def test_against_zero(three_groups):
    result, groups = three_groups
    effects, row = pd.concat(groups), result.statistics.query("condition == 'effect'").iloc[0]
    test = stats.ttest_1samp(effects, 0)
    errors = values_of(result, column="sme")
    reliability = 1 - np.mean(errors**2) / effects.var()
    expected = {
        "n_subjects": 12,
        "mean": effects.mean(),
        "ci_low": test.confidence_interval().low,
        "ci_high": test.confidence_interval().high,
        "t": test.statistic,
        "df": 11,
        "p": test.pvalue,
        "effect_size": test.statistic / np.sqrt(12),
        "reliability": reliability,
        "rms_sme": np.sqrt(np.mean(errors**2)),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    # With that many more people, the mean's variance is what twice the trials would make it.
    halved = (effects.var() - np.mean(errors**2) / 2) / 12
    assert effects.var() / (12 + row.people_worth_double_trials) == pytest.approx(halved)


def test_each_pair_of_groups_gets_welchs_test_with_holms_correction(three_groups):
    result, groups = three_groups
    rows = result.statistics.query("condition == 'effect'").iloc[1:]
    assert rows.comparison.tolist() == ["x - y", "x - z", "y - z"]
    for row, (a, b) in zip(rows.itertuples(), combinations(groups.values(), 2), strict=True):
        welch = stats.ttest_ind(a, b, equal_var=False)
        d = stats.ttest_ind(a, b).statistic * np.sqrt(1 / len(a) + 1 / len(b))
        assert [row.t, row.df, row.p_uncorrected, row.ci_low, row.ci_high] == pytest.approx(
            [welch.statistic, welch.df, welch.pvalue, *welch.confidence_interval()]
        )
        assert (row.effect_size, row.n_subjects) == pytest.approx((d, len(a) + len(b)))
        errors = values_of(result, column="sme")[[*a.index, *b.index]]
        within = ((a.mean() - b.mean()) / d) ** 2
        assert row.reliability == pytest.approx(max(0, 1 - np.mean(errors**2) / within))
    ordered = rows.sort_values("p_uncorrected")
    stepped = np.maximum.accumulate(ordered.p_uncorrected * [3, 2, 1])
    assert_close(ordered.p, stepped)


def test_holms_correction_by_hand():
    corrected = holm(np.array([0.04, 0.01, np.nan, 0.03, 0.6, 0.7]))
    np.testing.assert_allclose(corrected, [0.12, 0.05, np.nan, 0.12, 1, 1])


def test_those_left_out_are_listed_with_the_reason():
    everyone = people(7)
    everyone["01"] = person(1, "aab" + "b" * 9)
    everyone["02"] = person(2, "b" * 12)
    everyone["03"].info["bads"] = ["Cz", "Pz"]
    everyone["04"].info["bads"] = ["Cz"]
    plan = PLAN | {"epochs": {"min_trials": 3}, "data": {"exclude": ["sub-7"]}}
    result, _ = analyse(plan, everyone)
    counted = [plain_effect(everyone["04"], channels=["Pz"])]
    counted += [plain_effect(everyone[name]) for name in ("05", "06")]
    rows = result.statistics.set_index("condition")
    assert rows.n_subjects.to_dict() == {"a": 3, "b": 5, "effect": 3}
    assert rows["mean"]["effect"] == pytest.approx(np.mean(counted))
    assert rows.left_out["effect"].split("; ") == [
        "07: excluded in the study file",
        "01: too few trials (2, and min_trials is 3)",
        "02: no trials of a",
        "03: Cz, Pz: bad or missing",
    ]
    assert "without Cz" in values_of(result, column="flag")["04"]
    assert values_of(result)["01"] == pytest.approx(plain_effect(everyone["01"]))
    assert {name: evoked.nave for name, evoked in result.grand.items()} == {
        "a": 4,
        "b": 6,
        "effect": 4,
    }


def test_someone_far_from_the_rest_is_flagged_and_still_counts():
    everyone = people(8) | {"loud": person(9, noise=40), "odd": person(10, effect=90)}
    result, _ = analyse(PLAN | {"epochs": {"max_error": False}}, everyone)
    flags = result.quality.query("condition == 'a'").set_index("subject").flag
    assert set(flags.index[flags != ""]) == {"loud", "odd"}
    assert "noise far from the other people's" in flags["loud"]
    assert "P3 of effect far from the other people's" in flags["odd"]
    assert result.statistics.n_subjects.tolist() == [10] * 3
    noise = result.quality.query("condition == 'b'").set_index("subject").noise
    assert noise[["01", "loud"]].tolist() == pytest.approx([4, 40], rel=0.05)


def test_peaks_and_latencies_get_no_test_against_zero():
    measure = {"score": "peak_latency", "window": WINDOW, "channels": "Pz"}
    result, _ = analyse(PLAN | {"measures": {"when": measure}}, people(5, effect=30, noise=0.1))
    row = result.statistics.iloc[-1]
    assert (row["mean"], row.unit) == (pytest.approx(300, abs=1), "ms")
    assert row.ci_low < row["mean"] < row.ci_high
    assert row[["t", "p", "effect_size"]].isna().all()


def test_a_result_does_not_depend_on_who_else_is_there():
    everyone = people(4)
    whole, _ = analyse(QUESTION, everyone)
    part, _ = analyse(QUESTION, {name: everyone[name] for name in ("03", "02")})
    for column in ("value", "sme"):
        own = values_of(part, column=column)
        assert own.to_dict() == values_of(whole, column=column)[own.index].to_dict()
    twins, _ = analyse(QUESTION, dict.fromkeys("xy", everyone["01"]))
    assert values_of(twins).nunique() == 1
    assert values_of(twins, column="sme").nunique() == 2


def test_trials_with_nan_are_left_out_and_counted():
    epochs = person(1)
    clean = plain_effect(epochs[2:])
    epochs.get_data(copy=False)[:2, 0, 5] = np.nan
    result, said = analyse(PLAN, {"x": epochs})
    assert values_of(result)["x"] == pytest.approx(clean)
    assert result.quality[["n_found", "n_used"]].to_numpy().tolist() == [[12, 11]] * 2
    assert "2 of 24 trials hold NaN" in said


def test_a_column_of_names_is_not_taken_for_groups():
    everyone = {str(i): person(i, "ab", metadata=pd.DataFrame({"age": [i, i]})) for i in range(21)}
    with pytest.raises(ValueError, match="21 values, and the limit is 20 groups"):
        analyse(PLAN | {"statistics": {"between": "age"}}, everyone)
