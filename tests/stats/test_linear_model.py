"""Factorial designs for scores and maps, against published results, statsmodels and SciPy."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close
from scipy import stats

from erpfast._stats.design import Design, DesignError, Effect
from erpfast._stats.linear_model import f_test, pairs, slope, wild_bootstrap
from erpfast.stats import permutation_test

# O'Brien and Kaiser (1985), Psychological Bulletin 97, table 7: 3 phases of 5 hours, a digit each.
PUBLISHED_SCORES = """
    control M 124213253223244   control M 445342235345641   control M 565774575476976
    control F 547542235344534   control F 346436786343643   A M 7879999a899ab96
    A M 55645778a889b98         A F 235322486566756         A F 334644564154754
    B M 445346768888978         B M 334235475456865         B M 678639ab9687a87
    B F 5568646686778a8         B F 223125675267863         B F 223446679777867
    B F 457547786778a87
"""
# F, df1, df2 and p, of type III with Greenhouse and Geisser's correction, as R's afex gives them.
PUBLISHED_TESTS = {
    "treatment": (3.94, 2, 10, 0.055),
    "gender": (3.66, 1, 10, 0.085),
    "treatment:gender": (2.86, 2, 10, 0.104),
    "phase": (16.13, 1.60, 15.99, 0.0),
    "phase:treatment": (4.85, 3.20, 15.99, 0.013),
    "phase:gender": (0.28, 1.60, 15.99, 0.709),
    "phase:treatment:gender": (0.64, 3.20, 15.99, 0.612),
    "hour": (16.69, 1.84, 18.41, 0.0),
    "hour:treatment": (0.09, 3.68, 18.41, 0.979),
    "hour:gender": (0.45, 1.84, 18.41, 0.628),
    "hour:treatment:gender": (0.62, 3.68, 18.41, 0.641),
    "phase:hour": (1.18, 3.60, 35.96, 0.335),
    "phase:hour:treatment": (0.35, 7.19, 35.96, 0.930),
    "phase:hour:gender": (0.93, 3.60, 35.96, 0.449),
    "phase:hour:treatment:gender": (0.74, 7.19, 35.96, 0.646),
}
WITHIN = {"side": ["left", "right"], "load": ["1", "2", "3"]}


def every_test(values, design, rng):
    return {effect.name: f_test(values, design, effect, rng) for effect in design.effects}


def test_a_published_mixed_design(rng):
    treatment, gender, digits = (PUBLISHED_SCORES.split()[start::3] for start in range(3))
    values = np.array([[int(digit, 16) for digit in person] for person in digits], float)
    within = {"phase": ["pre", "post", "later"], "hour": list("12345")}
    design = Design.of(16, within, {"treatment": treatment, "gender": gender}, {})
    found = {
        name: (*np.round([test.F, test.df1, test.df2], 2), round(test.p_classical, 3))
        for name, test in every_test(values, design, rng).items()
    }
    assert found == PUBLISHED_TESTS


def test_repeated_measures_are_statsmodels(rng):
    anova = pytest.importorskip("statsmodels.stats.anova")
    values = rng.normal(size=(9, 6))
    table = pd.DataFrame(product(range(9), *WITHIN.values()), columns=["subject", *WITHIN])
    fit = anova.AnovaRM(table.assign(y=values.ravel()), "y", "subject", list(WITHIN)).fit()
    for name, test in every_test(values, Design.of(9, WITHIN, {}, {}), rng).items():
        f, df1, df2, _ = fit.anova_table.loc[name]
        assert_close([test.F, test.df1, test.df2], [f, test.epsilon * df1, test.epsilon * df2])
        assert test.p == test.p_classical
        found = permutation_test(values.reshape(-1, 1, 1), design=table, contrast=name).statistic
        assert found.item() ** (2 if df1 == 1 else 1) == pytest.approx(f)


def test_groups_and_a_covariate_are_statsmodels(rng):
    api = pytest.importorskip("statsmodels.api")
    between = {"group": list("aaaabbbbbcccccccccccc"), "sex": list("fm" * 11)[:21]}
    values, age = rng.normal(size=(21, 6)), rng.uniform(20, 70, 21)
    design = Design.of(21, WITHIN, between, {"age": age})
    found = every_test(values, design, rng)
    for within, y in [((), values.mean(1)), (("side",), values @ np.repeat([1, -1], 3) / 3)]:
        table = pd.DataFrame(between | {"age": age - age.mean(), "y": y})
        fit = api.formula.ols("y ~ C(group, Sum) * C(sex, Sum) + age", table).fit()
        expected = api.stats.anova_lm(fit, typ=3)
        terms = [(), ("group",), ("sex",), ("group", "sex"), ("age",)]
        for term, (squares, df, f, p) in zip(terms, expected.to_numpy(), strict=False):
            if test := found.get(Effect(within, term).name):
                assert_close([test.F, test.df1, test.df2, test.p_classical], [f, df, 14, p])
                assert test.partial_eta_squared == pytest.approx(squares / (squares + fit.ssr))
        test = slope(values, design, Effect(within, ("age",)))
        assert_close([test.mean, test.mean / test.t], [fit.params["age"], fit.HC2_se["age"]])


def test_two_groups_get_welchs_test_and_pairs_are_t_tests(rng):
    values, labels = rng.normal(size=(20, 6)), np.repeat(["a", "b"], [6, 14])
    found = every_test(values, Design.of(20, WITHIN, {"group": labels}, {}), rng)
    sides = values @ np.repeat([1, -1], 3)
    assert_close(found["side:group"].p, stats.ttest_ind(sides[:6], sides[6:], equal_var=False)[1])
    assert found["load:group"].test == "wild bootstrap"

    loads = dict(zip("123", values.reshape(20, 2, 3).mean(axis=1).T, strict=True))
    for first, second, test in pairs(values, Design.of(20, WITHIN, {}, {}), "load"):
        expected = stats.ttest_rel(loads[first], loads[second])
        assert_close(test[1:6], [*expected.confidence_interval(), expected[0], 19, expected[1]])
    labels = np.repeat(list("abc"), [4, 7, 9])
    for *names, test in pairs(values, Design.of(20, WITHIN, {"group": labels}, {}), "group"):
        expected = stats.ttest_ind(*(values[labels == n].mean(1) for n in names), equal_var=False)
        assert_close(test[3:6], [expected.statistic, expected.df, expected.pvalue])


@pytest.mark.parametrize("effect", [("group",), ("age",)])
def test_a_small_noisy_group_gives_few_false_positives(rng, effect):
    design = Design.of(40, WITHIN, {"group": ["a"] * 10 + ["b"] * 30}, {"age": rng.random(40)})
    values = rng.normal(size=(40, 6, 1500))
    values[:10] *= 2
    hypothesis = design.hypothesis(Effect(("load",), effect))
    assert 0.03 < np.mean(wild_bootstrap(values, hypothesis, rng, 200) <= 0.05) < 0.075


def test_a_very_small_group_gets_a_caution(rng):
    x = rng.normal(size=(15, 1, 1))
    with pytest.warns(RuntimeWarning, match="group of 3 is compared with one of 12"):
        permutation_test(x[:3], x[3:])


def test_the_order_of_levels_and_the_unit_do_not_matter(rng):
    values, design = rng.normal(size=(12, 6)), Design.of(12, WITHIN, {"g": list("abc" * 4)}, {})
    other = 1e-15 * values[:, [5, 3, 4, 2, 0, 1]] + 1e-13
    for effect in design.effects:
        assert_close(
            f_test(other, design, effect, rng)[:-1], f_test(values, design, effect, rng)[:-1], 1e-9
        )


def test_scores_without_spread_have_no_test(rng):
    design = Design.of(8, {}, {"group": list("ab" * 4)}, {})
    assert np.isnan(f_test(np.tile([[0.1], [0.3]], (4, 1)), design, design.effects[0], rng).p)


@pytest.mark.parametrize(
    ("between", "covariates", "message"),
    [
        ({"g": "aaaabbbb", "s": "ffmmffff"}, {}, "Nobody has g = 'b' and s = 'm'"),
        ({"g": "aaaaaaab"}, {}, "Only one person has g = 'b'"),
        ({"g": "aaaaaaaa"}, {}, "g has only the level 'a'"),
        (
            {"g": "aaaabbbb", "s": "fmfmfmfm"},
            {"x": [1] * 4 + [3] * 4},
            "x is fully explained by g,",
        ),
        ({}, {"x": range(8), "y": range(0, 16, 2)}, "y is fully explained by x"),
        ({}, {"x": [0.1] * 8}, "x is the same for everyone"),
        ({}, {"x": [0] * 7 + [1]}, "decides a coefficient alone"),
    ],
)
def test_a_design_that_cannot_be_fitted_is_refused(between, covariates, message):
    with pytest.raises(DesignError, match=message):
        Design.of(8, {}, between, {name: np.array(x, float) for name, x in covariates.items()})


@pytest.mark.parametrize("correction", ["tfce", "cluster", "max"])
def test_each_way_to_state_a_map_gives_the_same_test(rng, correction):
    x, labels = rng.normal(size=(11, 3, 9)), ["a"] * 4 + ["b"] * 7
    matrix = np.c_[np.ones(11), np.arange(11) < 4]
    x[:4, 1] += 2
    for tail in (0, -1):
        options = {"correction": correction, "tail": tail}
        expected = permutation_test(x[:4], x[4:], **options)
        for model in (
            {"design": labels},
            {"design": pd.DataFrame({"group": labels}), "contrast": "group"},
            {"design": matrix, "contrast": [0, 1]},
            {"design": pd.DataFrame(matrix), "contrast": [[0, 3]]},
        ):
            test = permutation_test(x, **model, **options)
            assert_close(test.statistic, expected.statistic)
            assert_close(test.null, expected.null)
    mean = permutation_test(x, design=np.ones(11), contrast=[1], correction=correction)
    assert_close(mean.p, permutation_test(x, correction=correction).p)


def test_a_map_finds_an_interaction_in_rows_of_any_order(rng):
    table = pd.DataFrame(product(range(24), *WITHIN.values()), columns=["subject", *WITHIN])
    table["group"] = np.where(table.subject < 10, "patient", "control")
    x = rng.normal(size=(len(table), 2, 20))
    x[(table.group == "patient") & (table.load == "2"), 1, 5:10] += 3
    x[:, 0, 0] = 0.1
    order = rng.permutation(len(table))
    options = {"design": table.iloc[order], "correction": "cluster", "n_permutations": 500}
    test = permutation_test(x[order], contrast="group:load", **options)
    assert test.settings[:5] == ("F", "cluster", pytest.approx(stats.f.ppf(0.95, 2, 44)), 0, (24,))
    assert test.clusters.loc[0, ["start", "stop", "channels"]].tolist() == [5, 9, (1,)]
    assert test.clusters.mass[0] == pytest.approx(test.null[0])
    assert test.p.min() < 0.01 < permutation_test(x[order], contrast="side", **options).p.min()
    assert test.statistic[0, 0] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contrast": [1]}, "contrast goes with a design"),
        ({"design": np.ones(8), "b": np.ones((8, 1, 1))}, "takes the place of b"),
        ({"design": np.ones((8, 2))}, "must have a weight for each"),
        ({"design": np.ones((8, 2)), "contrast": [0, 1]}, "column 1 is 0, or a combination"),
        ({"design": np.ones((7, 1)), "contrast": [1]}, "a row for each of 8"),
        ({"design": np.ones((8, 1)), "contrast": [1, 0]}, "each of design's 1 columns"),
        ({"design": np.ones((8, 1)), "contrast": [0]}, "row 0 is 0"),
        ({"design": [np.nan] * 8, "contrast": [1]}, "finite"),
        ({"design": {"age": [*range(7), None]}}, "age has None in row 7"),
        ({"design": {"age": range(8)}, "contrast": "Age"}, "one of 'age', 'intercept'"),
        ({"design": {"age": range(8)}, "statistic": "trimmed"}, "takes no design"),
        ({"design": list("aabbccdd"), "tail": 1}, "3 degrees of freedom"),
        ({"design": {"subject": list("11223344"), "c": list("ababaaab")}}, "3 has 2 rows with c"),
    ],
)
def test_a_bad_design_is_refused(rng, options, message):
    with pytest.raises(ValueError, match=message):
        permutation_test(rng.normal(size=(8, 1, 1)), **options)
