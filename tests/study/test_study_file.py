"""The plan is checked before any estimate. ERPFAST_FUZZ sets how many random plans are tried."""

import copy
import os
import random
import re
from pathlib import Path

import pandas as pd
import pytest
from studies import FILES, PLAIN, QUESTION, analyse, people, person, save_people, write_study

from erpfast._study import settings, study_file, subject
from erpfast._study.plan import MAX_SUBJECTS, load_plan

SEEDS = range(int(os.environ.get("ERPFAST_FUZZ", 150)))
PLAN = FILES | QUESTION | PLAIN


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    save_people(folder, people(2, metadata=pd.DataFrame({"load": [1, 2, 3] * 8, "group": "x"})))
    return folder


def measure(**changes):
    return {"measures": {"P3": QUESTION["measures"]["P3"] | changes}}


def rules(**conditions):
    return {"conditions": {"a": {"events": "a"}, "b": {"events": "b"}} | conditions}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "reads format 1"),
        ({"epoch": {}}, r"'epoch' is unknown. The nearest are \['epochs'"),
        ({"estimate": {"reject": 100}}, r"\[estimate\].*belongs under \[epochs\]"),
        ({"estimate": {"method": "adaptiv"}}, r"\[estimate\] method: .*'adaptive'.*'adaptiv'"),
        ({"estimate": {"bootstraps": 10**9}}, r"\[estimate\] bootstraps"),
        ({"epochs": {"reject": "200"}}, r"\[epochs\] reject: .*number; got '200'"),
        ({"epochs": {"window": [0.5, 0.1]}}, r"\[epochs\] window: .*order"),
        ({"epochs": {"window": [-100, 500]}}, "Times are in seconds"),
        ({"epochs": {"baseline": [-200, 0]}}, "Times are in seconds"),
        ({"epochs": {"reference": ["C5"]}}, r"\[epochs\] reference: .*no channel 'C5'.*'C[34z]'"),
        ({"data": {}}, "needs bids"),
        ({"data": {"files": "sub-01-epo.fif"}}, "must hold {subject}"),
        ({"data": {"files": "{subject}.set"}}, "nothing in .* matches"),
        ({"data": {"files": "{subject}-{day}"}}, "{day} is unknown"),
        ({"data": {"files": "{subject}*-epo.fif", "bids": "."}}, "both bids and files"),
        ({"data": {"bids": "."}}, "no recordings in sub-"),
        ({"data": FILES["data"] | {"exclude": ["03"]}}, "no subject '03'"),
        ({"data": FILES["data"] | {"exclude": [1, 2]}}, "leaves nobody"),
        ({"contrasts": {"d": {"a": 1, "bb": -1}}}, r"\[contrasts\] d: .*no event 'bb'.*'b'"),
        ({"contrasts": {"d": {"a": 0}}}, "weight that is not 0"),
        ({"contrasts": {"d": {"a": 1e308}}}, "largest weight must be from 0.001 to 1000"),
        (rules() | {"contrasts": {"d": {"a": 1, "c": -1}}}, "no condition 'c'"),
        (rules(effect={"events": "a"}), "a condition has that name too"),
        (rules(a={"events": "aa"}), r"\[conditions\] a: there is no event 'aa'"),
        (rules(c={"where": "Event != 'B'"}), "no event 'B'"),
        (rules(c={"where": "laod == 1"}), "no column 'laod'. The nearest are 'load'"),
        (rules(c={"where": "event == a"}), "put it in quotes"),
        (rules(c={"where": "load + 1"}), "not true or false"),
        (rules(c={"where": "load.max() > 1"}), r"\[conditions.c\] where: a query never runs code"),
        (rules(a={"where": "load == 1"}), "share trials"),
        (measure(channels=["Pzz"]), r"\[measures.P3\] channels: .*'Pzz'. The nearest are 'Pz'"),
        (measure(window=[200, 400]), r"\[measures.P3\].*Times are in seconds"),
        (measure(chanels=["Pz"]), r"'chanels' is unknown. The nearest are \['channels'"),
        ({"statistics": {"between": "grup"}}, "no participants column 'grup'.*'group'"),
        ({"statistics": {"between": "load"}}, "no participants column 'load'"),
        ({"statistics": {"everywhere": "tfce"}, "contrasts": {}}, "it tests contrasts"),
    ],
)
def test_a_mistake_is_placed_before_any_estimate(folder, monkeypatch, change, message):
    monkeypatch.setattr(subject, "estimate", lambda *_, **__: pytest.fail("it was estimated"))
    with pytest.raises(ValueError, match=rf"study\.toml.*{message}"):
        analyse(write_study(folder, PLAN | change), output=folder / "out")
    assert not (folder / "out").exists()


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (b"[data]\nfiles = raw", "not valid TOML.*line 2"),
        ("# Müller".encode("cp1252"), "not UTF-8"),
        (b"x = " + b"[" * 100_000, "nested too deeply|not valid TOML"),
        (b"#" * (study_file.MAX_BYTES + 1), "1,000,001 bytes"),
    ],
    ids=["syntax", "encoding", "nesting", "size"],
)
def test_a_file_that_cannot_be_read(tmp_path, contents, message):
    (tmp_path / "study.toml").write_bytes(contents)
    with pytest.raises(ValueError, match=message):
        load_plan(tmp_path / "study.toml")


def test_a_file_from_notepad_reads_the_same(folder):
    study = write_study(folder, PLAN)
    expected = load_plan(study)
    study.write_bytes(b"\xef\xbb\xbf" + study.read_bytes().replace(b"\n", b"\r\n"))
    assert load_plan(study).settings == expected.settings


@pytest.mark.parametrize(
    ("section", "entry"),
    [("conditions", {}), ("contrasts", {"a": 1}), ("measures", QUESTION["measures"]["P3"])],
)
def test_the_limit_on_entries(section, entry):
    entries = {f"n{index}": entry for index in range(settings.MAX_ENTRIES)}
    loaded = load_plan({section: entries}, {"x": person(1)}).settings
    assert getattr(loaded, section).keys() == entries.keys()
    with pytest.raises(ValueError, match=rf"\[{section}\].*at most 1000"):
        load_plan({section: entries | {"more": entry}}, {"x": person(1)})


def test_the_limit_on_subjects():
    with pytest.raises(ValueError, match="20,001 subjects, over the limit of 20,000"):
        load_plan({}, dict.fromkeys(range(MAX_SUBJECTS + 1), person(1)))


def test_the_limit_on_wildcards(tmp_path):
    with pytest.raises(ValueError, match="at most 8 fields and stars"):
        load_plan(write_study(tmp_path, data={"files": "{subject}" + "a*" * 8}))


def test_a_pattern_finds_subjects_sessions_and_runs(tmp_path):
    names = ["p1/p1_pre_r10 [x].set", "p1/p1_pre_r9 [x].set", "p2/p2_post_r1 [x].set"]
    for name in [*names, "p2/p1_pre_r1 [x].set"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    study = write_study(tmp_path, data={"files": "{subject}/{subject}_{session}_r{run} [x].set"})
    found = [(s.name, s.session, [r.name for r in s.files]) for s in load_plan(study).subjects]
    assert found == [("p1", "pre", ["9", "10"]), ("p2", "post", ["1"])]
    with pytest.raises(ValueError, match="same subject, session and run"):
        load_plan(write_study(tmp_path, data={"files": "{subject}/*.set"}))


@pytest.mark.parametrize(
    "text",
    [
        "id,age,group\n01,9.5,é x\n02,,y\n",
        "\ufeffid;age;group\r\nsub-01;9,5;é x\r\nsub-02;n/a;y\r\n",
        "participant_id\tage\tgroup\n\n2\tNA\ty\n\t\t\n1\t9.5\té x",
        'sep=,\nid, age, group,,\n"1.0", 9.5, "é x",,\nSUB-02, , y ,,\n,,,,\n',
        "Our people,,\n,,\nid,age,group\n01,9.5,é x\n02,,y\n02,,y\n03,1,z\n",
        "age,Subject,group\n9.5,01,é x\n,02,y\n",
        ",age,group\r01,9.5,é x\r02,NaN,y\r",
    ],
)
def test_the_participants_table_as_spreadsheets_save_it(folder, text):
    (folder / "people.csv").write_bytes(text.encode())
    data = FILES["data"] | {"participants": "people.csv", "keep_columns": ["age", "group"]}
    first, second = load_plan(write_study(folder, data=data)).subjects
    assert first.properties == {"age": 9.5, "group": "é x"}
    assert (pd.isna(second.properties["age"]), second.properties["group"]) == (True, "y")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,age\n01,9,5\n02,8\n", "values but no name"),
        ("id,age,age\n01,9,5\n", "column 'age' twice"),
        ("id,age\n01,9\n01,8\n", "second, different row, on line 3"),
        ("id,age\n1,9\nsub-01,8\n", "could be any of"),
        ("id,age\n,9\n01,8\n", "line 2 of people.csv has no subject"),
        ("age,code\n9,01\n", "Call the column of the people participant_id"),
        ("id,age\n", "needs a header"),
        ("", "is empty"),
    ],
)
def test_an_ambiguous_participants_table_is_refused(folder, text, message):
    (folder / "people.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        load_plan(write_study(folder, data=FILES["data"] | {"participants": "people.csv"}))


WHOLE = PLAN | {
    "format": 1,
    "data": FILES["data"] | {"exclude": [], "events": ["a", "b"]},
    "epochs": {"window": [-0.1, 0.5], "baseline": [-0.1, 0], "reference": "average"}
    | {"reject": 500, "min_trials": 2},
    "conditions": {"a": {"events": ["a"], "where": "load < 3"}, "b": {"events": "b"}},
    "measures": measure(score="mean_amplitude", polarity="negative")["measures"],
    "estimate": {"method": "tl", "bootstraps": 10, "random_state": 1},
    "statistics": {"between": "group"},
}
ODD_VALUES = [None, True, False, 0, 1, -1, 0.25, 10**30, 1e308, float("nan"), float("inf")]
ODD_VALUES += ["", "a", "Pz", "eeg", "\0", "~x/{subject}", "x" * 5000, "onset_latency", "adaptive"]
ODD_VALUES += [[], [0, 0], [0.3, 0.301], [0, 1e308], [-0.1, 0], [None, 0], [[1]], ["Pz", "Pz"]]
ODD_VALUES += [{}, {"a": 1}, {"": {}}, {1: 2}, Path(), b"x"]
KEYS = sorted({key for keys in settings.KEYS.values() for key in keys} - {"denoiser"})


def places_in(part):
    for key in list(part) if isinstance(part, dict) else range(len(part)):
        yield part, key
        if isinstance(part[key], dict | list):
            yield from places_in(part[key])


def test_any_plan_gives_a_result_or_a_clear_error(folder, monkeypatch):
    monkeypatch.chdir(folder)
    n_results = 0
    for seed in SEEDS:
        rng, plan = random.Random(seed), copy.deepcopy(WHOLE)
        for _ in range(rng.randint(1, 2)):
            part, key = rng.choice(list(places_in(plan)))
            action = rng.choice(["remove", "replace", "replace", "add"])
            if action == "remove":
                del part[key]
            else:
                key = rng.choice(KEYS) if action == "add" and isinstance(part, dict) else key
                part[key] = copy.deepcopy(rng.choice(ODD_VALUES))
        try:
            result, _ = analyse(plan)
        except ValueError as error:
            assert re.match(r"the plan[,:] ", str(error)), (seed, plan)
            assert not re.search(r"\w+Error", str(error)), (seed, plan)
        else:
            assert not re.search(r"\w+Error", str(result.failures)), (seed, plan)
            assert len(result.evokeds) + len(result.failures) == len(load_plan(plan).subjects)
            assert (result.statistics.n_subjects <= 2).all()
            n_results += 1
    assert n_results > len(SEEDS) / 10
