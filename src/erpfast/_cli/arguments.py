"""The command line's grammar. Mistakes are caught here, before any file is read."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .._averages import AVERAGES
from .._base.checks import check_band, check_count, check_option, check_window
from .._base.config import VERSION
from .._denoisers import DENOISERS
from .._study.bootstrap import MAX_BOOTSTRAPS
from .._study.measure import Request
from .._study.scores import SCORES

_MEASURE = "NAME:SCORE:START:STOP:CH,CH[:negative]"
_MAX_JOBS = 1024


class Measure(NamedTuple):
    name: str
    request: Request


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "erpfast", description="Robust ERPs from EEG and MEG trials.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"erpfast {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> Any:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    average = command("average", "average each file by condition, measure it, and write a report")
    add = average.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="one person's epochs or recording")
    add("-o", "--output", required=True, type=Path, metavar="DIR", help="where to write")
    add("--method", default="tl", choices=AVERAGES, help="the average (default: tl)")
    add("--denoiser", choices=DENOISERS, help="a filter fitted to each file (default: none)")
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
    add("--no-report", action="store_true", help="do not write report.html")
    where = average.add_mutually_exclusive_group().add_argument
    where(
        "--jobs", type=int, default=1, metavar="N", help="files to work on at once (default: 1)",
        action=_checked(lambda n, _: check_count("N", n, 1, _MAX_JOBS)),
    )  # fmt: skip
    where("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")

    compare = command("compare", "judge every method on held-out trials of one file")
    compare.add_argument("file", type=Path, metavar="FILE")
    _add_reading(compare)
    compare.add_argument(
        "--picks", type=_channels, metavar="CH,CH", help="the channels to judge on"
    )
    compare.add_argument("--trials", type=int, metavar="N", help="how many trials to average")

    demo = command("demo", "average simulated trials, draw the result, and time it")
    demo.add_argument("-o", "--output", type=Path, default=Path("erpfast-demo"), metavar="DIR")
    return parser


def _add_reading(command: Any) -> None:
    add = command.add_argument
    add("--by", default="event", metavar="COLUMN", help="a metadata column (default: the event)")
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


def _checked(convert: Callable[[Any, Any], Any]) -> type[argparse.Action]:
    """An action that stores convert(the values, what was stored before)."""

    class Checked(argparse.Action):
        def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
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


def _add_measure(text: str, earlier: list[Measure]) -> list[Measure]:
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
    if any((name, score) == (other.name, other.request.score) for other in earlier):
        raise ValueError(f"{name}:{score} is given twice. Give each its own NAME.")
    request = Request(score, check_window("the window", window), _channels(channels), polarity)
    return [*earlier, Measure(name, request)]
