"""The files that tell a study's results in words and figures."""

from collections.abc import Iterator

from .._study.file_names import made_distinct, safe_name
from .._study.group import Group
from .._study.outputs import File
from .findings import results_text
from .methods import methods_text

RESULTS_TEXT = "results.txt"


def text_files(group: Group) -> Iterator[File]:
    """results.txt and methods.txt."""
    if results := results_text(group):
        yield RESULTS_TEXT, results.encode(errors="replace")
    yield "methods.txt", str(methods_text(group)).encode(errors="replace")


def report_files(group: Group) -> Iterator[File]:
    """report.html, and its figures in figures/."""
    from .page import make_report  # only now, since Matplotlib is slow to import

    page, pictures = make_report(group)
    yield "report.html", page.encode(errors="replace")
    names = made_distinct(safe_name(picture.name) for picture in pictures)
    for name, picture in zip(names, pictures, strict=True):
        yield f"figures/{name}.svg", picture.svg
