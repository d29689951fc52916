"""The participants' table and behavioural logs."""

import numpy as np
import pandas as pd
import pytest
from file_writers import SFREQ, microvolts, write_fif

from erpfast._core.flags import collecting_flags
from erpfast._read.file import read_file
from erpfast._read.logs import with_log
from erpfast._read.options import ReadOptions
from erpfast._read.participants import read_participants, subject_key
from erpfast._read.tables import MAX_BYTES, read_table


@pytest.mark.parametrize(
    "text",
    [
        "id,age,group\n01,9.5,é x\n02,,y\n",
        "\ufeffid;age;group\r\nsub-01;9,5;é x\r\nsub-02;n/a;y\r\n",
        "age\tgroup\tparticipant_id\n\nNA\ty\t2\n\t\t\n9.5\té x\t1",
        'sep=,\nid, age, group,,\n"1.0", 9.5, "é x",,\nSUB-02, , y ,,\n,,,,\n',
        "Our people,,\n,,\nid,age,group\n01,9.5,é x\n02,,y\n02,,y\n",
        ",age,group\r01,9.5,é x\r02,NaN,y\r",
        ',age,Subject ID,group\n0,"9,5",01,é x\n1,,02,y\n',
    ],
)
def test_the_participants_table_as_spreadsheets_save_it(tmp_path, text):
    (tmp_path / "people.csv").write_bytes(text.encode())
    table = read_participants(tmp_path / "people.csv").rename(subject_key).sort_index()
    assert table.index.tolist() == ["1", "2"]
    assert list(table) == ["age", "group"]
    assert table["group"].tolist() == ["é x", "y"]
    np.testing.assert_array_equal(table["age"], [9.5, np.nan])


def test_codes_and_doubtful_numbers_stay_text(tmp_path):
    (tmp_path / "a.tsv").write_text("name\tpatient\troom\trt\na\tno\t007\t1,234\nb\tno\t12\t987\n")
    table = read_participants(tmp_path / "a.tsv")
    assert table.loc["a"].tolist() == ["no", "007", "1,234"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,age\n01,9,5\n02,8\n", "line 2 .* values but no name"),
        ("id,age,age\n01,9,5\n", "'age' twice"),
        ("id,age\n01,9\n01,8\n", "second, different row, on line 3"),
        ("id,age\n,9\n01,8\n", "line 2 .* has no subject"),
        ("id,age,sex\n01,9,f\n02,1", "truncated in line 3"),
        ("id,age\n", "needs a header"),
        ("1,9\n2,8\n", "needs a header"),
        ("", "is empty"),
    ],
)
def test_an_ambiguous_participants_table_is_refused(tmp_path, text, message):
    (tmp_path / "people.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_participants(tmp_path / "people.csv")


def test_quotation_marks_and_the_limit(tmp_path):
    (path := tmp_path / "a.tsv").write_text('n\tword\n1\t"Go\n2\thome"\n')
    assert read_table(path)["word"].tolist() == ['"Go', 'home"']
    path.write_text('n\tword\n1\t"Go\nhome"\n')
    assert read_table(path)["word"].tolist() == ["Go\nhome"]
    with path.open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(ValueError, match="over the limit of 20,000,000"):
        read_table(path)


RNG = np.random.default_rng(1)
SAMPLES = 50 + np.cumsum(RNG.integers(25, 60, 40))
KINDS = RNG.choice(["1", "2"], 40)
LOG = pd.DataFrame(
    {
        "item": np.arange(40) + 100,
        "kind": np.where(KINDS == "1", "noun", "verb"),
        "clock": (1e3 * SAMPLES / SFREQ + 7777).round(),
    }
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    marks = [*zip(SAMPLES, KINDS, strict=True), *((at + 10, "press") for at in SAMPLES[::2])]
    return read_file(write_fif(tmp_path_factory.mktemp("log"), annotations=marks), ReadOptions())


def joined(run, folder, log, log_events=("1", "2"), **options):
    log.to_csv(folder / "log.csv", index=False)
    with collecting_flags():
        return with_log(run, folder / "log.csv", log_events, **options)


def test_a_log_joins_its_events_and_those_that_follow_them(run, tmp_path):
    table = joined(run, tmp_path, LOG.assign(event="x", trial=5)).events
    assert table.query("event != 'press'")["item"].tolist() == LOG["item"].tolist()
    assert table.query("event == 'press'")["item"].isna().all()
    assert set(table["trial"].dropna()) == {5}
    table = joined(run, tmp_path, LOG, followers=["press"]).events
    assert table.query("event == 'press'")["item"].tolist() == LOG["item"][::2].tolist()


def test_a_logs_truths_codes_and_order(run, tmp_path):
    log = pd.DataFrame({"correct": [True, False] * 20, "item": "007", "Trial": np.arange(40)[::-1]})
    log.assign(rt=["1.200,5", "1.300"] * 20).to_csv(tmp_path / "log.csv", index=False, sep=";")
    with pytest.warns(RuntimeWarning, match="'Trial' does not rise"):
        table = with_log(run, tmp_path / "log.csv", ["1", "2"]).events.query("event != 'press'")
    found = table[["correct", "item", "rt"]][:2].to_numpy().tolist()
    assert found == [[1, "007", 1200.5], [0, "007", 1300]]
    assert "trial" not in table


def test_psychopys_other_rows_are_skipped(run, tmp_path):
    trials = LOG.assign(**{"trials.thisN": range(40), "key.rt": ["[0.5]", "None"] * 20})
    practice = LOG[:3].assign(**{"practice.thisN": range(3)})
    log = pd.concat([pd.DataFrame({"welcome.started": [0.1]}), practice, trials])
    table = joined(run, tmp_path, log.assign(**{"": ""})).events.query("event != 'press'")
    assert table["item"].tolist() == LOG["item"].tolist()
    np.testing.assert_array_equal(table["key.rt"], [0.5, np.nan] * 20)


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (LOG[["item"]][1:], "39 rows for 40 events of '.', '.'. The log"),
        (LOG[["clock"]].drop(index=17), "39 rows for 40 .*'clock', they part at line 19"),
        (LOG[["clock"]].drop(index=2), "'clock', they part at line 4"),
        (LOG[["kind"]].iloc[np.r_[:20, 19:40]], "41 rows for 40 .*'kind', they part at line 2"),
        (LOG.iloc[np.r_[:8, 9:40, 39]], "40 rows for 40 .* part at line 1"),
        (pd.DataFrame({"trigger": KINDS[::-1]}), "40 rows for 40 .*'trigger'"),
    ],
)
def test_a_log_that_does_not_match_is_refused(run, tmp_path, log, message):
    with pytest.raises(ValueError, match=message):
        joined(run, tmp_path, log)


def test_columns_that_only_resemble_the_events_are_no_mismatch(run, tmp_path):
    for seed in range(20):
        is_wrong = np.random.default_rng(seed).random(40) < 0.15
        joined(run, tmp_path, pd.DataFrame({"answer": np.where((KINDS == "1") ^ is_wrong, 1, 2)}))
    joined(run, tmp_path, pd.DataFrame({"response": np.r_[LOG["clock"][1:], 1e5] - 100}))
    joined(run, tmp_path, LOG.assign(previous=np.roll(LOG["kind"], 1)))


def test_a_log_joins_epochs_also_where_some_were_dropped(tmp_path):
    data = microvolts(40, 2, 30) * 1e-6
    data[3] = np.nan
    np.savez(tmp_path / "x.npz", data=data, times=np.arange(30) / SFREQ, condition=KINDS)
    with collecting_flags():
        epochs = joined(read_file(tmp_path / "x.npz", ReadOptions()), tmp_path, LOG, None).load()
    assert epochs.metadata["item"].tolist() == LOG["item"].drop(3).tolist()
