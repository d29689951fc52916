"""The public surface, the direction of imports, and what importing costs."""

import ast
import doctest
import inspect
import os
import tomllib
from pathlib import Path

import pytest
from helpers import run_python

import erpfast

ROOT = Path(__file__).parents[1]
AVERAGE = "nan_policy='propagate', keepdims=False"
PUBLIC = {
    "trim_mean": f"a, proportiontocut=0.2, axis=0, *, {AVERAGE}",
    "winsorized_mean": f"a, proportiontocut=0.2, axis=0, *, {AVERAGE}",
    "median": f"a, axis=0, *, {AVERAGE}",
    "tl_mean": f"a, *, trim=1, axis=0, {AVERAGE}",
    "tanh_mean": f"a, *, k=None, s=0.0, axis=0, {AVERAGE}",
    "rank_weighted_mean": "a, weights, *, axis=0, keepdims=False",
    "weighted_mean": "trials, *, variance='residual'",
    "adaptive_mean": "trials",
    "tune": "trials, method, *, objective='error', times=None, random_state=0",
    "ERPSUB": "*, n_components=None, random_state=0",
    "RegularizedSOBI": "*, regularization=None, lags=12, n_components=3, "
    "tol=0.0001, random_state=0",
    "EASA": "*, window=None, mu=1.0, rank=None",
    "WaSDe": "*, wavelet='bior3.15', level=None, rule='column', n_permutations=1000, "
    "confidence=0.95, random_state=0",
    "Wiener": "",
    "average": "data, method='adaptive', *, denoiser=None, by=None, picks=None, "
    "baseline_regression=None",
    "pseudo_trials": "data, method='adaptive', *, by=None, picks=None",
    "run_study": "plan, *, epochs=None, output=None, jobs=1, scheduler=None",
    "StudyResult": "*, measures, statistics, effects, clusters, trials, quality, cleaning, "
    "evokeds, grand, failures, _group",
    "denoise": "data, denoiser, *, by=None, picks=None, folds=5, random_state=0",
    "compare": "data, *, by=None, picks=None, n_trials=None, random_state=0",
    "measure": "epochs, window, *, picks, score='mean_amplitude', polarity='positive', "
    "fraction=None, method='adaptive', denoiser=None, by=None, contrast=None, n_boot=1000, "
    "random_state=0, baseline_regression=None",
    "single_trials": "data, window, *, picks=None, by=None, denoiser=None, score='mean_amplitude'",
    "regress": "data, design, *, picks=None",
    "read_epochs": "path, *, window=None, band=None, events=None, source=None, mask=None, "
    "unit=None, encoding=None",
    "RunningAverage": "times, window, *, n_max, alpha=0.01, smallest=None, random_state=0",
    "detect": "data, window, *, picks=None, by=None, alpha=0.01, smallest=None",
    "plot.replicates": "data, *, picks=None, by=None, ax=None",
    "clean": "data, *, band=Ellipsis, rate=None, bad_channels=True, eyes=True",
    "show_config": "",
    "metrics.mse": "estimate, truth",
    "metrics.snr": "estimate, truth",
    "metrics.prd": "estimate, truth",
    "metrics.baseline_snr": "estimate, times",
    "metrics.correlation_snr": "trials",
    "metrics.component_snr": "sources",
    "metrics.progressive_average": "trials",
    "metrics.convergence": "trials, method='adaptive', *, denoiser=None",
    "metrics.plus_minus_noise": "trials, method='adaptive', *, denoiser=None",
    "simulate.peaks": "times, latencies, widths, amplitudes, *, n_trials=1, "
    "jitter=0.0, random_state=0",
    "simulate.noise": "shape, sfreq, kind='pink', *, random_state=0",
    "simulate.recording": "*, n_trials=60, n_channels=16, snr=-5.0, artifacts=0.1, random_state=0",
    "plot.waveforms": "epochs, *, picks, method='adaptive', denoiser=None, by=None, ax=None, "
    "contrast=None, band='pointwise'",
    "plot.erp_image": "epochs, denoiser=None, *, picks, order=None",
    "plot.convergence": "epochs, methods, *, picks=None, ax=None",
    "plot.comparison": "table, *, ax=None",
    "plot.grand_average": "result, measure, *, ax=None",
    "plot.topography": "result, measure",
    "plot.scores": "result, measure, *, ax=None",
    "plot.significance": "test, *, ax=None",
    "stats.permutation_test": "a, b=None, *, design=None, contrast=None, statistic='t', "
    "correction='tfce', adjacency=None, threshold=None, tail=0, n_permutations=5000, "
    "shuffle_labels=False, random_state=0",
}
# A module may import only from those after it.
LAYERS = [
    "__main__",
    "_cli",
    "plot",
    "stats",
    "metrics",
    "_api",
    "_report",
    "_study",
    "simulate",
    "_clean",
    "_read",
    "_estimate",
    "_stats",
    "_denoisers",
    "_averages",
    "_mne",
    "_core",
]


def public_objects(module=erpfast, prefix=""):
    for name in dir(module):
        if not name.startswith("_"):
            value = getattr(module, name)
            yield from (
                public_objects(value, f"{name}.")
                if inspect.ismodule(value)
                else [(prefix + name, value)]
            )


def test_the_public_surface_is_exactly_this():
    def bare(function):
        parameters = inspect.signature(function).parameters.values()
        return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))[1:-1]

    assert {name: bare(value) for name, value in public_objects()} == PUBLIC


@pytest.mark.parametrize(
    ("name", "value"),
    list(public_objects()),
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_docstring_examples(name, value):
    import numpy as np

    names = {"np": np, **{key.rpartition(".")[2]: item for key, item in public_objects()}}
    assert value.__doc__
    test = doctest.DocTestParser().get_doctest(value.__doc__, names, name, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0


def test_imports_run_one_way():
    package = ROOT / "src" / "erpfast"
    for file in set(package.rglob("*.py")) - {package / "__init__.py"}:
        parts = file.relative_to(package).with_suffix("").parts
        above = LAYERS[: LAYERS.index(parts[0])]
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                targets = (
                    [node.module.partition(".")[0]] if node.module else [n.name for n in node.names]
                )
                assert not set(targets) & set(above), file


def test_importing_loads_nothing_heavy():
    loaded = run_python("import sys, erpfast; erpfast.tl_mean([1, 2, 3]); print(*sys.modules)")
    assert not {"scipy", "mne", "pandas", "matplotlib", "pywt", "sklearn", "tqdm"} & {
        *loaded.split()
    }
    assert "erpfast._study" not in loaded


def test_arrays_need_only_the_required_dependencies():
    output = run_python(
        """
        import sys
        sys.modules.update(dict.fromkeys(["mne", "pandas", "matplotlib", "tqdm", "sklearn"]))
        import erpfast
        x = erpfast.simulate.recording(n_trials=20, n_channels=4).trials
        for denoiser in ("erpsub", "sobi", "easa", "wasde", "wiener"):
            assert erpfast.average(x, denoiser=denoiser).shape == x.shape[1:]
        for call in (lambda: erpfast.compare(x), lambda: erpfast.read_epochs("x.fif")):
            try:
                call()
            except ImportError as error:
                print(error)
        """
    )
    assert output.count("comes with erpfast[all]") == 2


def test_the_environment_sets_instruction_set_and_threads():
    settings = {"ERPFAST_SIMD": "baseline", "OMP_NUM_THREADS": "1"}
    shown = run_python("import erpfast; erpfast.show_config()", env=os.environ | settings)
    assert "instruction set: baseline" in shown
    assert "threads:         1" in shown
    with pytest.raises(AssertionError, match="ERPFAST_SIMD='sse9' is unknown"):
        run_python("import erpfast", env=os.environ | {"ERPFAST_SIMD": "sse9"})


def test_one_version_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert project["version"] == erpfast.__version__
    assert f"\nversion: {erpfast.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
