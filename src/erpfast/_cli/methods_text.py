"""A methods paragraph that says what was actually done."""

import statistics
from collections.abc import Iterator, Sequence

from .._averages import AVERAGES
from .._base.config import VERSION
from .._denoisers import DENOISERS
from .._study.estimator import describe_call, describe_denoiser
from .._study.scores import SCORES
from .person import Outcome, Plan

# Key: how the text cites it, and the reference.
REFERENCES = {
    "leonowicz": (
        "Leonowicz et al., 2005",
        "Leonowicz, Z., Karvanen, J., & Shishkin, S. L. (2005). Trimmed estimators for robust "
        "averaging of event-related potentials. Journal of Neuroscience Methods, 142, 17–26.",
    ),
    "ivannikov": (
        "Ivannikov et al.",
        "Ivannikov, A., Kärkkäinen, T., Ristaniemi, T., & Lyytinen, H. Traditional averaging, "
        "weighted averaging, and ERPSUB for ERP denoising in EEG data: a comparison of the "
        "convergence properties.",
    ),
    "lemm": (
        "Lemm et al., 2006",
        "Lemm, S., Curio, G., Hlushchuk, Y., & Müller, K.-R. (2006). Enhancing the signal-to-noise "
        "ratio of ICA-based extracted ERPs. IEEE Transactions on Biomedical Engineering, 53, "
        "601–607.",
    ),
    "kamel": (
        "Kamel et al.",
        "Kamel, N., Malik, A., & Jatoi, M. A. Ensemble averaging subspace-based approach for ERP "
        "extraction.",
    ),
    "benchabane": (
        "Benchabane et al., 2019",
        "Benchabane, B., Benkherraf, M., Burle, B., Vidal, F., Hasbroucq, T., Djelel, S., & "
        "Belmeguenai, A. (2019). Wavelets statistical denoising (WaSDe): individual evoked "
        "potential extraction by multi-resolution wavelets decomposition and bootstrap. "
        "IET Signal Processing, 13(3), 348–355. doi:10.1049/iet-spr.2018.5389",
    ),
    "luck": (
        "Luck et al., 2021",
        "Luck, S. J., Stewart, A. X., Simmons, A. M., & Rhemtulla, M. (2021). Standardized "
        "measurement error: a universal metric of data quality for averaged event-related "
        "potentials. Psychophysiology, 58, e13793.",
    ),
    "mne": ("doi:10.5281/zenodo.592483", "MNE-Python. doi:10.5281/zenodo.592483"),
}


def methods_text(plan: Plan, people: Sequence[Outcome], n_in_grand: int) -> tuple[str, list[str]]:
    """Return the paragraph, and the references that it cites."""
    paragraph = " ".join([*_averaging(plan, people), *_scoring(plan, people, n_in_grand)])
    return paragraph, sorted(full for short, full in REFERENCES.values() if short in paragraph)


def _cited(key: str) -> str:
    return f"; {REFERENCES[key][0]}" if key else ""


def _averaging(plan: Plan, people: Sequence[Outcome]) -> Iterator[str]:
    import mne

    yield (
        f"Event-related potentials were computed for {_files(len(people))} with erpfast {VERSION} "
        f"and MNE-Python {mne.__version__} ({REFERENCES['mne'][0]})."
    )
    if plan.epoch and any(person.continuous for person in people):
        band = ""
        if plan.band:
            low, high = plan.band
            edges = f"from {low:g} to {high:g}" if low else f"below {high:g}"
            band = f"filtered {edges} Hz with MNE's default zero-phase FIR filter and "
        baseline = ", and the mean up to the event was subtracted" * (plan.epoch[0] < 0)
        yield f"Continuous data were {band}cut {_window(plan.epoch)} around each event{baseline}."

    average, grouping = AVERAGES[plan.method], "event" if plan.by == "event" else f"“{plan.by}”"
    yield (
        f"Trials were grouped by {grouping} and averaged with {average.title} "
        f"({describe_call(average)}{_cited(average.source)})."
    )
    if n_fell_back := sum(len(person.fell_back) for person in people):
        yield (
            f"In {n_fell_back} case(s) a condition had too few trials for this, "
            "and got the plain mean."
        )
    if plan.denoiser:
        row = DENOISERS[plan.denoiser]
        yield (
            f"The {'averages were' if row.kind._linear else 'trials were first'} filtered with "
            f"{row.title} ({describe_denoiser(row.kind())}{_cited(row.source)}), fitted once to "
            "all conditions of each file."
        )
        for name in people[0].chosen:
            yield (
                f"Cross-validation chose {name} for each file: "
                f"{_spread([p.chosen[name] for p in people])}."
            )
    for what in ("baseline", "average reference"):
        if count := sum(what in person.restored for person in people):
            where = "" if count == len(people) else f" in the {_files(count)} that had one"
            yield f"The {what} was restored after averaging{where}."
    conditions = dict.fromkeys(name for person in people for name in person.counts)
    counts = (f"{c}, {_spread([p.counts[c] for p in people if c in p.counts])}" for c in conditions)
    yield f"Trials per file were: {'; '.join(counts)}."


def _scoring(plan: Plan, people: Sequence[Outcome], n_in_grand: int) -> Iterator[str]:
    if plan.contrast:
        yield f"The difference wave was {plan.contrast[0]} minus {plan.contrast[1]}."
    if len(people) > 1:
        yield f"The grand average weighted each of {_files(n_in_grand)} equally."
    for (name, request), region in zip(plan.measures, people[0].regions, strict=True):
        polarity = "" if request.score == "mean_amplitude" else f"{request.polarity} "
        place = f"at {region[0]}" if len(region) == 1 else f"over the mean of {', '.join(region)}"
        yield (
            f"{name} was scored as the {polarity}{SCORES[request.score].title} "
            f"{_window(request.window)} {place}."
        )
    if plan.measures and plan.n_boot:
        fixed = ", with cross-validated settings held fixed" if people[0].chosen else ""
        yield (
            f"The standardised measurement error ({REFERENCES['luck'][0]}) of each score is its "
            f"standard deviation over {plan.n_boot:,} bootstrap samples of trials, each of which "
            f"repeated the whole estimator{fixed}."
        )


def _files(n: int) -> str:
    return f"{n} file{'s' * (n != 1)}"


def _window(window: tuple[float, float]) -> str:
    return f"from {window[0] * 1e3:g} to {window[1] * 1e3:g} ms"


def _spread(values: list[float]) -> str:
    if min(values) == max(values):
        return f"{values[0]:g}"
    return f"median {statistics.median(values):g} (range {min(values):g} to {max(values):g})"
