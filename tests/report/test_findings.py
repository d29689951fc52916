"""The sentences hold the tables' numbers, put the planned tests first, and claim no more."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import PLAIN, QUESTION, analyse, person

from erpfast._report.figures.interaction import cell_means
from erpfast._report.findings import is_significant, results_text
from erpfast._report.wording import number, p_value

FACTORS = {"factors": {"kind": {name: [name] for name in "abc"}}}


@pytest.fixture(scope="module")
def result():
    """Only "a" has a response, and it is larger in the group y."""
    everyone = {}
    for seed in range(10):
        group = pd.DataFrame({"group": ["xy"[seed % 2]] * 24})
        effect = 8 + 14 * (seed % 2)
        everyone[f"{seed}"] = person(seed, "abc" * 8, effect, noise=2, metadata=group)
    plan = QUESTION | PLAIN | FACTORS | {"statistics": {"between": "group"}}
    return analyse(plan, everyone)[0]


def test_effects_and_contrasts_come_before_the_conditions(result):
    planned, others = results_text(result._group).split("\n\n")
    row = result.effects.set_index("effect").loc["kind:group"]
    assert (
        "showed a significant interaction of kind and group (n = 10), "
        f"F({round(row.df1, 1):g}, {round(row.df2, 1):g}) = {number(row.F)}, wild bootstrap "
        f"p {p_value(row.p)}, Holm-corrected p {p_value(row.p_holm)}"
    ) in planned
    assert "differed between a and b:" in planned
    assert "did not differ significantly between b and c:" in planned
    assert "amplitude of effect was" in planned
    assert "amplitude of b was" in others
    assert "amplitude of b was" not in planned
    assert planned.count("from 200 to 400 ms") == 1


def test_only_a_significant_result_differed(result):
    compared = result.statistics.query("comparison != 'zero'")
    is_below = compared[["p", "p_holm"]].max(axis=1) < 0.05
    assert 0 < is_below.sum() < len(compared)
    assert results_text(result._group).count("differed") == is_below.sum()
    assert not is_significant({"p": 0.03, "p_holm": 0.06})


def test_the_interaction_plot_has_each_cells_mean(result):
    scores = result.measures.query("condition != 'effect'")
    expected = scores.pivot_table("value", "condition", "group")
    means, half_widths = cell_means(result._group.models[0])
    np.testing.assert_allclose(means, expected)
    of_y = scores.query("group == 'y'").pivot(index="subject", columns="condition", values="value")
    centred = of_y.sub(of_y.mean(axis=1), axis=0)
    np.testing.assert_allclose(
        half_widths[:, 1], stats.t.ppf(0.975, 4) * stats.sem(centred) * (3 / 2) ** 0.5
    )
