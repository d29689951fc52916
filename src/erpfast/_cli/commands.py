"""Each command makes a plan, hands it to the library, and returns the exit status."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace

import pandas as pd

from .._api.study_outputs import run_into
from .._core.flags import Flag, collecting_flags, raise_flags
from .._core.progress import print_beside_progress
from .._mne.quiet import quiet_mne
from .._report.files import RESULTS_TEXT, report_files
from .._study import outputs
from .._study.analysis import analyse
from .._study.folder import check_free, claimed, publish
from .._study.group import EMPTY_CELL, FAILED, Group
from .._study.plan import load_plan
from .._study.tables import measures_table
from .._study.writing import encode_csv
from .flags_as_plan import plan_of_files, reading_keys

_COMPARE_LEGEND = """
gain       the error of the plain mean of all trials over the method's, on clean held-out trials: 2
           is worth twice the trials. gain_low and gain_high bound its 95% interval.
amplitude  the share of the response that is kept. Well under 1, the gain comes from shrinking it.
reject     the plain mean after rejection, peak to peak on any good channel: the usual practice.

Choose a method on data quality, before looking at any effect, and use it for everyone."""


def execute(arguments: Namespace) -> int:
    """Whatever was flagged is printed, also if the command then fails."""
    flags: list[Flag] = []
    try:
        with collecting_flags() as flags, quiet_mne():
            ending = _COMMANDS[arguments.command](arguments)
    finally:
        for flag in sorted(flags, key=lambda flag: flag.code == FAILED):
            print_beside_progress(f"{'error' if flag.code == FAILED else 'warning'}: {flag}")
    print(ending)
    return int(any(flag.code == FAILED for flag in flags))


def init(arguments: Namespace) -> str:
    from .draft import write_study_file

    target = arguments.output
    write_study_file(
        arguments.data, target, reading_keys(arguments), arguments.epoch, arguments.band
    )
    return f"Wrote {target}. Edit it, and then run: erpfast check {target}"


def check(arguments: Namespace) -> str:
    """It is a run without errors, maps or outputs, so that it refuses whatever a run would."""
    plan = load_plan(arguments.study)
    estimate = plan.settings.estimate.model_copy(update={"bootstraps": 0})
    statistics = plan.settings.statistics.model_copy(update={"equal_noise": False})
    quick = plan.settings.model_copy(update={"estimate": estimate, "statistics": statistics})
    group = analyse(replace(plan, settings=quick))
    if empty := [flag for flag in group.flags if flag.code == EMPTY_CELL]:
        raise ValueError(f"{plan.source}, {empty[0]}")
    raise_flags(group.flags)
    counts = {
        person.subject.title: {
            name: f"{found.n_used}" + f" of {found.n_found}" * (found.n_used < found.n_found)
            for name, found in person.result.quality.items()
        }
        for person in group.people
    }
    table = pd.DataFrame(list(counts.values()), list(counts)).fillna("0")
    lines = [table.rename_axis(columns="subject").to_string(), ""] if counts else []
    if group.failures:
        lines.append(f"{len(group.failures)} of {_how_many(group)} could not be analysed.")
    else:
        lines.append(f"The plan is sound. Next: erpfast run {arguments.study} -o results")
    return "\n".join(lines)


def run(arguments: Namespace) -> str:
    plan, folder = load_plan(arguments.study), arguments.output
    with_report = not arguments.no_report
    group = run_into(folder, plan, arguments.jobs, arguments.scheduler, with_report=with_report)
    has_text = group.people and (folder / RESULTS_TEXT).is_file()
    sentences = (folder / RESULTS_TEXT).read_text("utf-8") if has_text else ""
    planned = "".join(sentences.partition("\n\n")[:2])  # the other tests follow an empty line
    return f"{planned}Analysed {len(group.people)} of {_how_many(group)} into {folder}"


def average(arguments: Namespace) -> str:
    # One name may be given to several scores, and a plan's measures need a name each.
    names = [name for name, _ in arguments.measure]
    keys = [f"{n} ({m['score']})" if names.count(n) > 1 else n for n, m in arguments.measure]
    pair, folder = arguments.contrast, arguments.output
    questions = {
        "contrasts": {" - ".join(pair): {pair[0]: 1, pair[1]: -1}} if pair else {},
        "measures": {key: m for key, (_, m) in zip(keys, arguments.measure, strict=True)},
        "estimate": {key: getattr(arguments, key) for key in ("method", "denoiser", "bootstraps")},
    }
    plan = plan_of_files(arguments.files, arguments, questions)

    def files(group: Group) -> Iterator[outputs.File]:
        yield from outputs.subject_files(group)
        if len(plan.subjects) > 1:
            yield from outputs.grand_average_files(group)
        if keys:
            table = (
                measures_table(group).drop(columns="session").rename(columns={"subject": "file"})
            )
            table["measure"] = table["measure"].map(dict(zip(keys, names, strict=True)))
            yield "measures.csv", encode_csv(table)
        if not arguments.no_report:
            yield from (file for file in report_files(group) if file[0] == "report.html")

    with claimed(folder):
        check_free(folder, map(outputs.subject_file_name, plan.subjects), plan.all_inputs)
        group = analyse(plan, jobs=arguments.jobs, scheduler=arguments.scheduler)
        raise_flags(group.flags)
        if group.people:
            publish(folder, files(group), plan.all_inputs, keeps_earlier=True)
    return f"Averaged {len(group.people)} of {_how_many(group, 'file')} into {folder}"


def compare(arguments: Namespace) -> str:
    from .comparing import compare_on

    if arguments.file.suffix.lower() != ".toml":
        plan = plan_of_files([arguments.file], arguments, {})
    elif reading_keys(arguments) or arguments.epoch or arguments.band or arguments.by != "event":
        raise ValueError("a study file says how to read the recordings. Put these options there.")
    else:
        plan = load_plan(arguments.file)
    table, n_people = compare_on(plan, arguments.picks, arguments.trials)
    if not n_people:
        return "Nothing could be compared."
    table["denoiser"] = table["denoiser"].fillna("-")
    seconds = {"seconds": "{:.4f}".format}
    text = table.to_string(
        index=False, float_format="{:.2f}".format, formatters=seconds, na_rep="?"
    )
    pooled = f"\n\nThe gains are geometric means over {n_people} people." * (n_people > 1)
    return f"{text}{pooled}\n{_COMPARE_LEGEND}"


def demo(arguments: Namespace) -> str:
    from .demo import run_demo

    return "\n".join(run_demo(arguments.output))


def _how_many(group: Group, noun: str = "subject") -> str:
    subjects = group.plan.subjects
    noun = "session" if any(subject.session for subject in subjects) else noun
    return f"{len(subjects)} {noun}{'s' * (len(subjects) != 1)}"


_COMMANDS: dict[str, Callable[[Namespace], str]] = {
    command.__name__: command for command in (init, check, run, average, compare, demo)
}
