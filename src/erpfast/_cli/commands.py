"""Each command makes one call to the library, and returns the exit status.

They import what they need, so that none pays for another's start-up.
"""

from argparse import Namespace
from collections.abc import Callable

from .._core.flags import collecting_flags
from .._core.measures import Contrast
from .._core.optional import require
from .._core.progress import print_beside_progress
from .._group.plan import Analysis
from .._read import ReadOptions, read_file
from .._report.wording import counted

_COMPARE_LEGEND = """
gain       the error of the plain mean of all trials over the method's, on clean held-out trials: 2
           is worth twice the trials. gain_low and gain_high bound its 95% interval.
amplitude  the share of the response that is kept. Well under 1, the gain comes from shrinking it.
reject     the plain mean after rejection, peak to peak on any good channel: the usual practice.

Choose a method on data quality, before looking at any effect, and use it for everyone."""


def _tell(level: str, message: str) -> None:
    print_beside_progress(f"{level}: {message}")


def _read_options(arguments: Namespace) -> ReadOptions:
    return ReadOptions(
        window=arguments.epoch,
        band=arguments.band,
        events=arguments.events,
        source=arguments.source,
        mask=arguments.mask,
        unit=arguments.unit,
        encoding=arguments.encoding,
    )


def average(arguments: Namespace) -> int:
    from .._run.average_files import average_files

    pair = arguments.contrast
    analysis = Analysis(
        reading=_read_options(arguments),
        by=arguments.by,
        contrasts=() if pair is None else (Contrast("", {pair[0]: 1.0, pair[1]: -1.0}),),
        measures=tuple(arguments.measure),
        method=arguments.method,
        denoiser=arguments.denoiser,
        bootstraps=arguments.bootstraps,
    )
    group = average_files(
        arguments.files,
        analysis,
        arguments.output,
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        with_report=not arguments.no_report,
        tell=_tell,
    )
    n_files = counted(len(group.outcomes), "file")
    print(f"Averaged {len(group.results)} of {n_files} into {arguments.output}")
    return int(bool(group.failures))


def compare(arguments: Namespace) -> int:
    from .._api.compare import compare

    with collecting_flags() as messages, require("mne").use_log_level("error"):
        reading = read_file(arguments.file, _read_options(arguments))
        try:
            table = compare(
                reading.epochs, by=arguments.by, picks=arguments.picks, n_trials=arguments.trials
            )
        except ValueError as error:
            raise ValueError(
                f"{arguments.file}: {str(error).replace('n_trials', '--trials')}"
            ) from None
    table["denoiser"] = table["denoiser"].fillna("-")
    seconds = {"seconds": "{:.4f}".format}
    print(
        table.to_string(index=False, float_format="{:.2f}".format, formatters=seconds, na_rep="?")
    )
    print(_COMPARE_LEGEND)
    for message in (*(f"{arguments.file}: {note}" for note in reading.notes), *map(str, messages)):
        _tell("warning", message)
    return 0


def init(arguments: Namespace) -> int:
    from .._run.init import write_study_file

    write_study_file(arguments.data, arguments.output, _read_options(arguments), _tell)
    print(f"Wrote {arguments.output}. Edit it, and then run: erpfast check {arguments.output}")
    return 0


def check(arguments: Namespace) -> int:
    from .._run.check import check_study
    from .._run.study import load

    (columns, rows), n_failed = check_study(load(arguments.study), _tell)
    lines = [[str(cell) for cell in row] for row in (columns, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for name, *cells in lines if rows else ():
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")
    if n_failed:
        print(f"\n{counted(n_failed, 'subject')} could not be read.")
    else:
        print(f"\nThe plan is sound. Next: erpfast run {arguments.study} -o results")
    return int(bool(n_failed))


def run(arguments: Namespace) -> int:
    from .._run.products import RESULTS_TEXT
    from .._run.study import load, run

    plan, folder = load(arguments.study), arguments.output
    group = run(plan, folder, arguments.jobs, arguments.scheduler, not arguments.no_report, _tell)
    if group.results and (plan.analysis.measures or plan.everywhere):
        print((folder / RESULTS_TEXT).read_text("utf-8"))
    what = "subject" if all(subject.session is None for subject in plan.subjects) else "session"
    print(f"Analysed {len(group.results)} of {counted(len(plan.subjects), what)} into {folder}")
    return int(bool(group.failures))


def demo(arguments: Namespace) -> int:
    from .._run.demo import run_demo

    for line in run_demo(arguments.output, _tell):
        print(line, flush=True)
    return 0


COMMANDS: dict[str, Callable[[Namespace], int]] = {
    command.__name__: command for command in (average, compare, init, check, run, demo)
}
