"""The files that tell a study's results in words and figures."""

from collections.abc import Iterator

from .._study.group import Group
from .._study.outputs import File

RESULTS_TEXT = "results.txt"


def text_files(group: Group) -> Iterator[File]:
    """results.txt and methods.txt."""
    yield from ()


def report_files(group: Group) -> Iterator[File]:
    """report.html, and its figures in figures/."""
    yield from ()
