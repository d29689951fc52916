"""The command line's grammar. Mistakes are caught here, before any file is read."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._averages import OFFERED_AVERAGES
from .._core.checks import check_band, check_count, check_option, check_window
from .._core.config import VERSION
from .._core.threads import MAX_JOBS
from .._denoisers import DENOISERS
from .._stats.resampling import MAX_BOOTSTRAPS
from .._stats.scores import SCORES

_Measure = tuple[str, dict[str, object]]  # a name, and the keys of a study file
_MEASURE = "NAME:SCORE:START:STOP:CH,CH[:negative]"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "erpfast", description="Robust ERPs from EEG and MEG trials.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"erpfast {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    init = command("init", "look at the data, and write a commented study file")
    init.add_argument(
        "data",
        nargs="+",
        type=Path,
        metavar="DATA",
        help="a BIDS folder, a folder of recordings, or a pattern with {subject}",
    )
    init.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("study.toml"),
        metavar="FILE",
        help="where to write (default: study.toml)",
    )
    _add_reading(init)

    check = command("check", "check a study file, and count everyone's trials")
    check.add_argument("study", type=Path, metavar="STUDY", help="the study file")

    run = command("run", "take a study from its recordings to tables and a report")
    run.add_argument("study", type=Path, metavar="STUDY", help="the study file")
    run.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("results"),
        metavar="DIR",
        help="where to write (default: results)",
    )
    _add_running(run)

    average = command("average", "average each file by condition, measure it, and write a report")
    add = average.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="one person's epochs or recording")
    add("-o", "--output", required=True, type=Path, metavar="DIR", help="where to write")
    add(
        "--method",
        default="adaptive",
        choices=OFFERED_AVERAGES,
        help="the average (default: adaptive)",
    )
    add("--denoiser", choices=DENOISERS, help="a filter fitted to each file (default: none)")
    _add_grouping(average)
    _add_reading(average)
    add(
        "--measure", action=_checked(_add_measure), default=[], metavar=_MEASURE,
        help="a score over the mean of channels, from START to STOP seconds; repeatable. SCORE is "
        f"{', '.join(SCORES)}",
    )  # fmt: skip
    add(
        "--contrast",
        nargs=2,
        action=_checked(_contrast),
        metavar=("A", "B"),
        help="add the wave A - B",
    )
    add(
        "--bootstraps", type=int, default=1000, metavar="N", help="for each error (default: 1000)",
        action=_checked(lambda n, _: check_count("N", n, 0, MAX_BOOTSTRAPS)),
    )  # fmt: skip
    _add_running(average)

    compare = command("compare", "judge every method on held-out trials of a file or a study")
    compare.add_argument("file", type=Path, metavar="FILE", help="a recording, or a study file")
    _add_grouping(compare)
    _add_reading(compare)
    compare.add_argument(
        "--picks", type=_channels, metavar="CH,CH", help="the channels to judge on"
    )
    compare.add_argument("--trials", type=int, metavar="N", help="how many trials to average")

    demo = command("demo", "average simulated trials, time it, and run a small study")
    demo.add_argument("-o", "--output", type=Path, default=Path("erpfast-demo"), metavar="DIR")
    return parser


def _add_running(command: argparse.ArgumentParser) -> None:
    command.add_argument("--no-report", action="store_true", help="do not write report.html")
    where = command.add_mutually_exclusive_group().add_argument
    where(
        "--jobs", type=int, default=1, metavar="N", help="people to work on at once (default: 1)",
        action=_checked(lambda n, _: check_count("N", n, 1, MAX_JOBS)),
    )  # fmt: skip
    where("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")


def _add_grouping(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--by", default="event", metavar="COLUMN", help="a metadata column (default: the event)"
    )


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading").add_argument
    add(
        "--epoch", nargs=2, type=float, metavar=("START", "STOP"),
        action=_checked(lambda window, _: check_window("the window", window)),
        help="cut continuous files from START to STOP seconds around each event",
    )  # fmt: skip
    add(
        "--band", nargs=2, type=float, metavar=("LOW", "HIGH"),
        action=_checked(lambda band, _: check_band(band)),
        help="filter continuous files first, in Hz; a LOW of 0 means no high-pass",
    )  # fmt: skip
    add("--events", nargs="+", metavar="NAME", help="the events to keep (default: all)")
    add("--source", help="where events come from: annotations, triggers, a channel or a column")
    add("--mask", type=int, metavar="BITS", help="the trigger bits to read, such as 255")
    add("--unit", help="of the EEG in the files, if they do not say: V, mV, uV or nV")
    add("--encoding", help="of the text in the files, such as cp1252")


def _checked(convert: Callable[[Any, Any], Any]) -> type[argparse.Action]:
    """An action that stores convert(the values, what was stored before)."""

    class Checked(argparse.Action):
        def __call__(
            self,
            parser: argparse.ArgumentParser,
            namespace: argparse.Namespace,
            values: object,
            option: str | None = None,
        ) -> None:
            try:
                setattr(namespace, self.dest, convert(values, getattr(namespace, self.dest)))
            except ValueError as error:
                raise argparse.ArgumentError(self, str(error)) from None

    return Checked


def _channels(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _contrast(pair: list[str], _: object) -> tuple[str, str]:
    if pair[0] == pair[1]:
        raise ValueError(f"needs two different conditions; got {pair[0]!r} twice.")
    return pair[0], pair[1]


def _add_measure(text: str, earlier: list[_Measure]) -> list[_Measure]:
    parts = [part.strip() for part in text.split(":")]
    try:
        name, score, start, stop, channels, polarity = (
            parts if len(parts) == 6 else [*parts, "positive"]
        )
        window = float(start), float(stop)
    except ValueError:
        name = ""
    if not name or not _channels(channels):
        raise ValueError(
            f"must be {_MEASURE}, such as N400:mean_amplitude:0.3:0.5:Cz,Pz; got {text!r}."
        )
    check_option("SCORE", score, SCORES)
    check_option("the polarity", polarity, ("positive", "negative"))
    if any((name, score) == (other, keys["score"]) for other, keys in earlier):
        raise ValueError(f"{name}:{score} is given twice. Give each its own NAME.")
    keys = {"score": score, "window": check_window("the window", window), "polarity": polarity}
    return [*earlier, (name, {**keys, "channels": _channels(channels)})]
