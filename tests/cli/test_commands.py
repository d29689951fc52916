import re
import sys
from importlib.util import find_spec
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, make_epochs

import erpfast
from erpfast._cli import main
from erpfast._study.file_names import output_names
from erpfast._study.plan import Subject
from erpfast._study.subject import subject_seed
from erpfast._study.writing import whole_file

MEASURE = ["--measure", "P3:mean_amplitude:0.3:0.5:ch1,CH2"]


def run(*arguments):
    return main([str(argument) for argument in arguments])


def save(epochs, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    epochs.save(path, fmt="double")
    return path


def constant(rng, microvolts, n_trials, **options):
    epochs = make_epochs(rng, n_trials, **options)
    epochs.get_data(copy=False)[:] = microvolts * 1e-6
    return epochs


def test_a_study_gives_what_the_library_gives(rng, tmp_path, capsys):
    people = [make_epochs(rng, n, baseline=(None, 0)) for n in (20, 30)]
    files = [save(epochs, tmp_path / f"s{i}-epo.fif") for i, epochs in enumerate(people)]
    latency = ["--measure", "N1:area_latency:0:0.3:Ch3:negative"]
    options = [
        "--method",
        "trimmed",
        "--denoiser",
        "erpsub",
        "--contrast",
        "b",
        "a",
        "--bootstraps",
        30,
    ]
    assert run("average", *files, "-o", tmp_path / "out", *MEASURE, *latency, *options) == 0
    assert "Averaged 2 of 2 files" in capsys.readouterr().out
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written == {
        ".erpfast",
        "s0-ave.fif",
        "s1-ave.fif",
        "grand-average-ave.fif",
        "measures.csv",
        "report.html",
    }

    same = {"method": "trimmed", "denoiser": "erpsub"}
    a, b = (evoked.data for evoked in erpfast.average(people[1], by="event", **same).values())
    evokeds = mne.read_evokeds(tmp_path / "out" / "s1-ave.fif")
    assert [(e.comment, e.nave) for e in evokeds] == [("a", 15), ("b", 15), ("b - a", 8)]
    assert_close([e.data for e in evokeds], [a, b, b - a], 1e-6)
    table = pd.read_csv(tmp_path / "out" / "measures.csv").query("file == 's1' and measure == 'P3'")
    stream = np.random.default_rng(subject_seed(Subject("s1", "s1"), 0))
    resampling = {"n_boot": 30, "random_state": stream}
    expected = erpfast.measure(
        people[1], (0.3, 0.5), picks=[1, 2], contrast=("b", "a"), **resampling, **same
    )
    assert_close(table[["value", "sme"]], expected[["value", "sme"]], 1e-9)

    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    for fact in [
        f"erpfast {erpfast.__version__}",
        "trim_mean(proportiontocut=0.2)",
        "Leonowicz, Z.",
        "Ivannikov, A.",
        "chose n_components for each participant: 3",
        "a, median 12.5 (range 10 to 15)",
        "negative 50% area latency from 0 to 300 ms at Ch3",
        "30 bootstrap samples",
        "The baseline was restored",
    ]:
        assert fact in report
    assert not re.search(r"""<(script|link|img)[^>]*(src|href)=["']?https?:""", report)


def test_the_grand_average_weights_people_equally_by_channel_name(rng, tmp_path, capsys):
    first, second = constant(rng, 1, 90), constant(rng, 3, 10)
    second.get_data(copy=False)[:, :2] = [[5e-6], [1]]
    second.info["bads"] = ["Ch1"]
    second.reorder_channels(["Ch4", "Ch3", "Ch2", "Ch1", "Ch0"]).rename_channels(str.upper)
    odd = constant(rng, 100, 10).crop(0)
    files = [save(e, tmp_path / f"{i}-epo.fif") for i, e in enumerate([first, second, odd])]
    assert run("average", *files, "-o", tmp_path, "--no-report") == 0
    grand = mne.read_evokeds(tmp_path / "grand-average-ave.fif", "a")
    assert_close(grand.data[:, 0] * 1e6, [3, 1, 2, 2, 2, 1], 1e-6)
    assert (grand.nave, grand.info["bads"]) == (2, [])
    shown = capsys.readouterr().err
    assert "2: left out of the grand average" in shown
    assert "on Ch5, the grand average is of only the people who have them" in shown


def test_bad_files_are_reported_and_the_rest_finish(rng, tmp_path, capsys):
    good = save(make_epochs(rng), tmp_path / "good-epo.fif")
    (tmp_path / "cut-epo.fif").write_bytes(good.read_bytes()[:9000])
    save(make_epochs(rng).drop_channels("Ch2"), tmp_path / "short-epo.fif")
    save(make_epochs(rng, names=["a"]), tmp_path / "lone-epo.fif")
    causes = {
        "cut": "truncated",
        "none": "no such file",
    }
    files = [*(tmp_path / f"{name}-epo.fif" for name in [*causes, "short", "lone"]), good]
    assert run("average", *files, "-o", tmp_path / "out", *MEASURE, "--contrast", "a", "b") == 1
    errors = [line for line in capsys.readouterr().err.splitlines() if "error:" in line]
    for line, (name, cause) in zip(errors, causes.items(), strict=True):
        assert f"{name}: " in line
        assert cause in line
    table = pd.read_csv(tmp_path / "out" / "measures.csv").set_index(["file", "condition"])
    assert set(table.index.get_level_values("file")) == {"good", "short", "lone"}
    assert table.flag["short", "a"] == "without CH2 (bad or missing)"
    assert np.isnan(table.value["lone", "a - b"])
    assert table.flag["lone", "a - b"] == "no trials of b"
    assert "could not be analysed" in (tmp_path / "out" / "report.html").read_text("utf-8").lower()


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["x-epo.fif", "y_epo.FIF.gz", "z.1.set"], ["x", "y", "z.1"]),
        (["d/s1/eeg/x.set", "d/s2/eeg/x.set", "d/y.set"], ["s1_x", "s2_x", "y"]),
        (["x.set", "X.npz"], ["x_set", "X_npz"]),
        (
            ["a/x.set", "b/x.set", "a_x.set", "grand-average.npz"],
            ["a_x", "b_x", "a_x_2", "grand-average_2"],
        ),
    ],
)
def test_namesakes_do_not_collide(paths, names):
    assert output_names([Path(path) for path in paths]) == names


def test_a_file_given_twice_counts_once(rng, tmp_path):
    file = save(make_epochs(rng), tmp_path / "in" / "x-epo.fif")
    again = file.parent / ".." / "in" / file.name
    assert run("average", file, again, "-o", tmp_path / "out", "--no-report") == 0
    assert [path.name for path in (tmp_path / "out").glob("[!.]*")] == ["x-ave.fif"]


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
def test_the_parts_of_a_split_file_are_one_person(rng, tmp_path, naming):
    constant(rng, 1, 900).save(tmp_path / "a_epo.fif", "2MB", split_naming=naming)
    save(constant(rng, 3, 10), tmp_path / "b_epo.fif")
    files = sorted(tmp_path.glob("*.fif"))
    assert len(files) > 3
    assert run("average", *files, "-o", tmp_path / "out", "--no-report") == 0
    grand = mne.read_evokeds(tmp_path / "out" / "grand-average-ave.fif", "a")
    assert (grand.nave, grand.data[0, 0]) == (2, pytest.approx(2e-6, rel=1e-6))


def test_no_input_is_replaced_and_stale_results_are_named(rng, tmp_path, capsys):
    file = save(make_epochs(rng), tmp_path / "x-epo.fif")
    assert run("average", file, "-o", tmp_path, "--no-report", *MEASURE) == 0
    before = (tmp_path / "x-ave.fif").read_bytes()
    assert run("average", file, tmp_path / "x-ave.fif", "-o", tmp_path, "--method", "mean") == 1
    assert "x-ave.fif is an input" in capsys.readouterr().err
    assert (tmp_path / "x-ave.fif").read_bytes() == before
    assert run("average", file, "-o", tmp_path, "--no-report") == 0
    assert "not brought up to date: measures.csv." in capsys.readouterr().err


def test_a_missing_label_does_not_rename_conditions(rng, tmp_path, capsys):
    columns = [[1, 2] * 19 + [3, 3], [1, 2] * 19 + [1, np.nan]]
    people = (make_epochs(rng, metadata=pd.DataFrame({"load": column})) for column in columns)
    files = [save(epochs, tmp_path / f"{i}-epo.fif") for i, epochs in enumerate(people)]
    options = ["--by", "load", "--contrast", 1, 2, "--no-report", *MEASURE]
    assert run("average", *files, "-o", tmp_path, *options) == 0
    grand = mne.read_evokeds(tmp_path / "grand-average-ave.fif")
    assert {e.comment: e.nave for e in grand} == {"1": 2, "2": 2, "3": 1, "1 - 2": 2}
    assert set(pd.read_csv(tmp_path / "measures.csv").condition) == {"1", "2", "3", "1 - 2"}
    assert "only some of the 2 people are in the grand average of 3 (1)" in capsys.readouterr().err


def test_condition_names_stay_plain_text(rng, tmp_path):
    names = ["=1+1", "<b>x</b>", "../up", r"$\frac$", "é,ü", "-1"]
    epochs = make_epochs(rng, 30, metadata=pd.DataFrame({"kind": names * 5}))
    file, measure = save(epochs, tmp_path / "x-epo.fif"), "<i>m</i>:peak_amplitude:0:0.5:Ch1"
    assert run("average", file, "-o", tmp_path / "out", "--by", "kind", "--measure", measure) == 0
    assert {e.comment for e in mne.read_evokeds(tmp_path / "out" / "x-ave.fif")} == set(names)
    assert set(pd.read_csv(tmp_path / "out" / "measures.csv").condition) == {"'=1+1", *names[1:]}
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "&lt;b&gt;x&lt;/b&gt;" in report
    assert "<b>x</b>" not in report
    assert "<i>m</i>" not in report


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "measures.csv"
    target.write_text("old")

    with pytest.raises(KeyboardInterrupt), whole_file(target) as scratch:
        scratch.write_text("new, but cut sh")
        raise KeyboardInterrupt
    assert [(path, path.read_text()) for path in tmp_path.iterdir()] == [(target, "old")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--method", "best"], "invalid choice"),
        (["--measure", "P3:mean_amplitude:0.3:Cz"], "must be NAME:SCORE"),
        (["--measure", "P3:size:0.3:0.5:Cz"], "SCORE must be one of"),
        (["--measure", "P3:mean_amplitude:0.5:0.3:Cz"], "in that order"),
        (["--measure", "P3:peak_latency:0.3:0.5:Cz:down"], "polarity must be"),
        ([*MEASURE, *MEASURE], "given twice"),
        (["--epoch", "0.5", "-0.2"], "in that order"),
        (["--band", "30", "1"], "in that order"),
        (["--jobs", "0"], "from 1 to"),
        (["--jobs", "2", "--scheduler", "x"], "not allowed with"),
    ],
)
def test_mistakes_are_caught_before_any_work(tmp_path, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        run("average", "x.fif", "-o", tmp_path / "out", *arguments)
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_an_output_folder_that_is_a_file(tmp_path, capsys):
    (tmp_path / "out").touch()
    assert run("average", "x.fif", "-o", tmp_path / "out") == 1
    assert "it is a file" in capsys.readouterr().err


def test_every_real_file(shared, tmp_path):
    too_short = ("test_egi", "epoched_v7", "MB0400FU", "small_test_hdf5")  # for this window
    files = [
        file
        for file in (shared / "files").iterdir()
        if file.suffix not in (".fdt", ".dat", ".vmrk", ".evt")
        and file.stem not in too_short
        and (file.stem != "test-user-annotation" or find_spec("antio"))
    ]
    assert run("average", *files, "-o", tmp_path, "--epoch", -0.1, 0.4, "--band", 1, 30) == 0
    for name in output_names(files):
        assert all(
            np.isfinite(e.data).all() for e in mne.read_evokeds(tmp_path / f"{name}-ave.fif")
        )


def test_compare(rng, tmp_path, capsys):
    file = save(make_epochs(rng, 20, ["eeg"] * 3), tmp_path / "x-epo.fif")
    assert run("compare", file, "--picks", "ch0,ch1", "--trials", 5) == 0
    shown = capsys.readouterr().out
    assert re.search(r"adaptive +wiener( +\d+\.\d+){5}", shown)
    assert "before looking at any effect" in shown
    assert run("compare", file, "--trials", 50) == 1
    assert "got --trials=50" in capsys.readouterr().err
    assert run("compare", file, "--picks", "Oz") == 1
    assert "x: --picks has channels that are bad or missing: Oz" in capsys.readouterr().err


def test_demo(tmp_path, capsys, monkeypatch):
    assert run("demo", "-o", tmp_path) == 0
    errors = dict(re.findall(r"(\w+) +(\d+\.\d+) µV", shown := capsys.readouterr().out))
    assert float(errors["adaptive"]) < float(errors["tl"]) < float(errors["mean"])
    assert re.search(r"\dx faster", shown)
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    effect = pd.read_csv(tmp_path / "statistics.csv").iloc[-1]
    assert (effect.n_subjects, effect.p < 0.01) == (12, True)
    sentence = f"was {effect['mean']:.2f} µV (n = 12)"
    assert sentence in shown
    assert sentence in (tmp_path / "report.html").read_text("utf-8")
    assert pd.read_csv(tmp_path / "clusters.csv").start[0] > 0.2  # the effect begins at 250 ms
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert run("demo", "-o", tmp_path) == 0
    assert "erpfast[all]" in capsys.readouterr().out
