"""Queries against pandas. ERPFAST_FUZZ sets how many random ones each property is tried on."""

import os
import random

import numpy as np
import pandas as pd
import pytest

from erpfast._study.query import MAX_DEPTH, MAX_LENGTH, Query, QueryError

SEEDS = range(int(os.environ.get("ERPFAST_FUZZ", 150)))
TABLE = {
    "event": np.array(["go", "stop", "go", "1_1", "11", "a&b"], object),
    "rt": np.array([0.3, np.nan, 0.9, 0.5, 0.1, 0.5]),
    "load": np.array([1, 2, 3, 1, 2, 4]),
    "is hit": np.array([True, False, True, True, False, False]),
}


def rows(text, table=TABLE):
    return np.flatnonzero(Query.parse(text).select(table, 6)).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("event == 'go' & rt < 0.5 | load == 4", [0, 5]),
        ("0.2 < rt <= 0.5", [0, 3, 5]),
        ("rt != rt", [1]),
        ("event == 'a&b'", [5]),
        ("event == 11", [4]),
        ("event not in ['go', 11]", [1, 3, 5]),
        ("load == [1, '4']", [0, 3, 5]),
        ("`is hit` and not load % 2 == 0", [0, 2, 3]),
        ("~`is hit`\n  and rt * 1000 > 400", [5]),
        ("9 ** 9 ** 9 ** 9 > load", [0, 1, 2, 3, 4, 5]),
    ],
)
def test_examples(text, expected):
    assert rows(text) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("event = 'go'", "write =="),
        ("event > 3 or 'go' > 3", "stored as text"),
        ("load", "not true or false"),
        ("load in rt", "needs a list"),
        ("[1] < load", "can only stand beside"),
        ("", "cannot be read"),
        ("x" * (MAX_LENGTH + 1), "over 10,000"),
        ("not " * MAX_DEPTH + "rt > 1", "over 50 levels"),
        ("(" * 4000 + "1" + ")" * 4000, "nested"),
        ("-" * 9000 + "1", "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes(text, cause):
    with pytest.raises(QueryError, match=cause):
        rows(text)


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "__import__('pathlib').Path('made').touch()",
        "event.str.startswith('g')",
        "rt.values == 1",
        "rt[0] == 1",
        "[open('made', 'w') for x in [1]]",
        "(lambda: open('made', 'w'))()",
        "f\"{open('made', 'w')}\" == event",
        "(x := 1) == load",
        "@open('made', 'w')",
        "1 if rt else 0",
        "rt > 1; open('made', 'w')",
    ],
)
def test_a_query_never_runs_code(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(QueryError, match=r"never runs code|cannot be read"):
        Query.parse(text)
    assert not list(tmp_path.iterdir())


def random_number(rng, depth):
    if not depth or rng.random() < 0.5:
        return rng.choice(["rt", "load"])
    right = rng.choice([random_number(rng, depth - 1), "2", "0.5", "3"])
    return f"({random_number(rng, depth - 1)} {rng.choice('+-*')} {right})"


def random_query(rng, depth=3):
    if depth and rng.random() < 0.7:
        a, b = random_query(rng, depth - 1), random_query(rng, depth - 1)
        joined = f"{a} {rng.choice(['and', 'or', '&', '|'])} {b}"
        return rng.choice([joined, f"({joined})", f"(not ({a}))", f"~({a})"])
    number, order = random_number(rng, 2), rng.choice(["<", "<=", ">", ">=", "==", "!="])
    return rng.choice(
        [
            f"{number} {order} {rng.choice(['0.5', '1', '2', 'load'])}",
            f"0.3 <= {number} < 3",
            f"event {rng.choice(['==', '!='])} {rng.choice(['go', 'stop', 'a&b'])!r}",
            f"event {rng.choice(['in', 'not in'])} ['go', '11']",
            f"load {rng.choice(['in', 'not in'])} [1, 4]",
            "`is hit`",
        ]
    )


def test_random_queries_select_what_pandas_selects():
    frame = pd.DataFrame(TABLE)
    for seed in SEEDS:
        text = random_query(random.Random(seed))
        assert rows(text) == frame.query(text, engine="python").index.tolist(), text


@pytest.mark.filterwarnings("ignore:.*invalid (escape|.* literal)")
def test_any_text_gives_trials_or_a_clear_error():
    words = [*"()[],+-*/%<>~&|`'\"\\.\n\0#@é", "==", "**", "//", "!=", "in", "not", "and", "or"]
    words += ["event", "rt", "load", "`is hit`", "'go'", "''", "1", "0", "1e999", "9" * 400]
    words += ["True", "None", "1j", "b'x'", "[]", "()", "'\\d'", "'\ud800'"]
    n_selected = 0
    for seed in SEEDS:
        rng = random.Random(seed)
        for _ in range(10):
            tokens = random_query(rng, 1).split()
            for _ in range(rng.randint(1, 3)):
                place = rng.randrange(len(tokens))
                tokens[place : place + rng.randint(0, 1)] = [rng.choice(words)]
            try:
                query = Query.parse(" ".join(tokens))
                assert all(isinstance(value, str) for _, value in query.values)
                if set(query.columns) <= TABLE.keys():
                    selected = query.select(TABLE, 6)
                    assert (selected.dtype, selected.shape) == (bool, (6,))
                    n_selected += 1
            except QueryError as error:
                assert str(error).endswith(".")
    assert n_selected > len(SEEDS) / 5
