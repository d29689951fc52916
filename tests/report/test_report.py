"""The report and the files say what was done, and users' text stays text."""

import base64
import html
import json
import re
import shutil
import subprocess
from xml.etree import ElementTree

import mne
import numpy as np
import pytest
from scipy import stats
from studies import (
    PLAIN,
    QUESTION,
    analyse,
    people,
    person,
    plain_effect,
    read_table,
    trial_scores,
)

import erpfast
from erpfast._report import page
from erpfast._report.cautions import find_cautions
from erpfast._report.wording import number, p_value, span


def signed(value):
    return f"{value:.2f}".replace("-", "−")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The output folder, and those who count in the tests."""
    folder = tmp_path_factory.mktemp("report")
    everyone = people(12, noise=2, effect=-6)
    (folder / "people.csv").write_text(
        "id,group\n" + "".join(f"{name},{'xy'[int(name) % 2]}\n" for name in everyone)
    )
    everyone["11"] = person(11, "aabbbbbb")
    plan = QUESTION | PLAIN
    plan["data"] = {"participants": folder / "people.csv", "exclude": ["12"]}
    plan["epochs"] = {"reject": 300, "min_trials": 3, "baseline": [-0.1, 0]}
    plan["statistics"] = {"between": "group", "everywhere": "cluster"}
    analyse(plan, everyone, output=folder / "out")
    return folder / "out", list(everyone.values())[:10]


def text_of(folder):
    return html.unescape((folder / "report.html").read_text("utf-8"))


def test_the_results_sentences_hold_scipys_numbers(study):
    folder, counted = study
    effects = np.array([plain_effect(epochs) for epochs in counted])
    test = stats.ttest_1samp(effects, 0)
    welch = stats.ttest_ind(effects[1::2], effects[::2], equal_var=False)
    low, high = map(signed, test.confidence_interval())
    sentence = (
        "The mean amplitude of effect from 200 to 400 ms over the mean of Cz and Pz was "
        f"{signed(effects.mean())} µV (n = 10), 95% CI [{low}, {high}], "
        f"t(9) = {signed(test.statistic)}, p < .001, Holm-corrected p < .001, "
        f"dz = {signed(test.statistic / 10**0.5)}."
    )
    between = f"Welch t({welch.df:.1f}) = {signed(welch.statistic)}, p = {welch.pvalue:.3f}"
    for text in (text_of(folder), (folder / "results.txt").read_text("utf-8")):
        assert sentence in text
        assert between.replace("p = 0.", "p = .") in text
    assert ">9</td>" in text_of(folder)


def test_the_cluster_section_claims_no_more_than_the_test_shows(study):
    text, largest = text_of(study[0]), read_table(study[0] / "clusters.csv").iloc[0]
    assert f"showed that effect differs from zero (corrected p {p_value(largest.p)})" in text
    start, stop = round(1e3 * largest.start), round(1e3 * largest.stop)
    assert f"negative, and ran from about {start} to {stop} ms over 6 channels" in text
    assert "does not show when or where the effect begins or ends" in text
    assert "gave no evidence that effect differs between x and y" in text


def test_the_methods_paragraph_and_those_left_out(study):
    text = text_of(study[0])
    for fact in [
        f"11 participants with erpfast {erpfast.__version__} and MNE-Python {mne.__version__}",
        "1 further participant had been excluded",
        "The mean from −100 to 0 ms was subtracted",
        "The reference was left as in the files",
        "over 300 µV on any good EEG channel, or had missing data, were rejected (0.0%)",
        "a, median 12 (range 2 to 12)",
        "The contrast effect was a minus b",
        "A condition needed 3 trials",
        "scores of P3 were left out for 11 (too few trials).",
        "Welch's two-tailed t-test.",
        "Maris, E., & Oostenveld",
        "Luck, S. J.",
        "Holm, S.",
        "P3 of a, effect: too few trials (2, and min_trials is 3).",
    ]:
        assert fact in text
    assert "jackknife" not in text


def test_the_tables(study):
    folder, counted = study
    wide = read_table(folder / "measures-wide.csv")
    assert list(wide) == ["subject", "group", "P3_a", "P3_b", "P3_effect"]
    np.testing.assert_allclose(wide.P3_effect, [*map(plain_effect, counted), np.nan])
    waves = read_table(folder / "waveforms.csv").query("subject == '01' and condition == 'a'")
    trials = 1e6 * counted[0]["a"].apply_baseline().get_data(["Cz", "Pz"]).mean(axis=1)
    np.testing.assert_allclose(waves.value, trials.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(waves.se, stats.sem(trials), rtol=1e-5)
    row = read_table(folder / "measures.csv").iloc[0]
    assert (row.value, row.n_trials, row.group) == (
        pytest.approx(trial_scores(counted[0], "a").mean()),
        12,
        "y",
    )


def test_each_figure_is_in_the_page_and_in_a_file(study):
    figures = {path.stem: path.read_bytes() for path in (study[0] / "figures").iterdir()}
    names = ["P3-waveforms", "P3-maps", "P3-scores", "P3-people", "P3-groups", "all-channels"]
    names += ["effect-clusters"]
    assert set(figures) == {*names, "effect-everywhere", "effect-x-y-everywhere"}
    sources = re.findall(r'src="([^"]*)"', text_of(study[0]))
    prefix = "data:image/svg+xml;base64,"
    assert {base64.b64decode(s.removeprefix(prefix)) for s in sources} == set(figures.values())


def test_users_text_stays_text(tmp_path):
    tag, formula, path = "<script>x</script>", "=1+1", "../../$\\up{$"
    names = [tag, formula, path, "CON:é", "con:É"]
    table = tmp_path / "people.csv"
    table.write_text(
        "id,@<u>\n" + "".join(f"{n},+<u>{i % 2}\n" for i, n in enumerate(names)), "utf-8"
    )
    everyone = {
        name: person(seed, [tag, formula] * 6, channels=["<u>", "$_$"])
        for seed, name in enumerate(names)
    }
    plan = PLAIN | {
        "data": {"participants": table},
        "contrasts": {path: {tag: 1, formula: -1}},
        "measures": {f"{path}<u>": {"window": [0.2, 0.4], "channels": ["<u>", "$_$"]}},
        "statistics": {"between": "@<u>", "everywhere": "max"},
    }
    folder = tmp_path / "deep" / "down" / "out"
    result, _ = analyse(plan, everyone, output=folder)
    assert list(result.evokeds) == names

    assert {p for p in tmp_path.rglob("*") if p.is_file() and folder not in p.parents} == {table}
    files = [path.name.casefold() for path in folder.glob("sub-*-ave.fif")]
    assert len(set(files)) == len(names)
    assert not re.search(r'[\\:<>"]', "".join(path.name for path in folder.rglob("*")))
    source = (folder / "report.html").read_text("utf-8")
    assert not re.search("<script|<u>", source)
    assert html.escape(tag) in source
    (scores,) = (folder / "figures").glob("*scores.svg")
    assert {tag, path} <= set(ElementTree.parse(scores).getroot().itertext())
    for csv in folder.glob("*.csv"):
        assert not re.search(r'(?m)(^|,)"?[=+@]', csv.read_text("utf-8")), csv.name
    assert read_table(folder / "measures-wide.csv").subject[1] == f"'{formula}"


def test_numbers_as_a_paper_writes_them():
    assert [number(v) for v in (-1.239, 0.01234, 0.0, np.nan)] == ["−1.24", "0.012", "0.00", "–"]
    assert [p_value(p) for p in (0.0009, 0.0326, 1.0)] == ["< .001", "= .033", "= 1.000"]
    assert span((-1e-17, 0.1234)) == "from 0 to 123.4 ms"


def test_the_summary_says_each_thing_once(tmp_path):
    everyone = people(5, events="ab" * 6, channels=["Cz", "Pz"])
    for epochs in everyone.values():
        epochs.info["bads"] = ["Cz"]
    analyse(QUESTION | PLAIN | {"report": {"negative_up": True}}, everyone, output=tmp_path)
    summary, _, rest = text_of(tmp_path).partition("</section>")
    assert "The mean amplitude of effect" in summary
    assert "The mean amplitude of a " not in summary
    assert summary.count("so P3 was measured without them") == 1
    assert summary.count("few trials</b> (everyone)") == 1
    assert "was measured without them" not in rest
    captions = re.findall("<figcaption>(.*?)</figcaption>", rest)
    assert len(captions) == 4
    assert all("n = 5" in caption for caption in captions)
    assert "Negative is up" in captions[0]


# It shows the report in a frame of each width, with every part unfolded, and measures it.
IN_FRAMES = """<body><script>
const found = {};
for (const width of [360, 1200]) {
  const frame = Object.assign(document.createElement("iframe"), {width, srcdoc: REPORT});
  frame.onload = () => {
    const page = frame.contentDocument, root = page.documentElement;
    page.querySelectorAll("details").forEach(part => part.open = true);
    found[width] = {
      overflow: root.scrollWidth - root.clientWidth,
      scales: [...page.images].map(image => image.naturalWidth && image.width / image.naturalWidth),
      lost: [...page.links].filter(link => !page.querySelector(link.getAttribute("href"))).length,
    };
    document.title = JSON.stringify(found);
  };
  document.body.append(frame);
}
</script>"""


def test_in_a_browser_the_page_fits_and_every_figure_shows(study, tmp_path):
    names = ("chromium", "chromium-browser", "google-chrome")
    browser = next(filter(None, map(shutil.which, names)), None)
    if browser is None:
        pytest.skip("needs Chromium or Chrome")
    report = json.dumps((study[0] / "report.html").read_text("utf-8")).replace("<", r"\u003c")
    (frames := tmp_path / "frames.html").write_text(IN_FRAMES.replace("REPORT", report))
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    command = [browser, *options, f"--user-data-dir={tmp_path}", "--dump-dom", frames.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    found = json.loads(re.search("<title>(.*?)</title>", shown.stdout)[1])
    for width, smallest in (("360", 0.59), ("1200", 0.9)):
        assert (found[width]["overflow"], found[width]["lost"]) == (0, 0)
        assert len(found[width]["scales"]) == len(list((study[0] / "figures").iterdir()))
        assert min(found[width]["scales"]) > smallest


def test_figures_beyond_the_limit_are_only_in_their_files(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_MOST_PICTURE_BYTES", 60_000)
    analyse(QUESTION | PLAIN, people(2, channels=["Cz", "Pz"]), output=tmp_path)
    text = text_of(tmp_path)
    assert 0 < text.count("<img") == 4 - text.count("it lacks the figure") < 4
    assert len(list((tmp_path / "figures").iterdir())) == 4


def test_a_latency_of_no_response_is_a_caution():
    latency = QUESTION["measures"]["P3"] | {"score": "area_latency", "on": ["b"]}
    result, _ = analyse(PLAIN | {"measures": {"late": latency}}, people(3))
    (caution,) = [
        found
        for found in find_cautions(result._group, result.quality).threats
        if found.title == "doubtful scores"
    ]
    assert any("late of b: no detectable response" in str(flag) for flag in caution.flags)
