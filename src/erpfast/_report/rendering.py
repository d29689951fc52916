"""Fill the templates. In HTML, whatever is filled in is escaped."""

import math
import re
from functools import cache
from pathlib import Path

import jinja2

from .wording import FILTERS

_TEMPLATES = Path(__file__).with_name("templates")


def render(name: str, /, **values: object) -> str:
    return _environment().get_template(name).render(values)


def paragraphs(name: str, /, **values: object) -> list[str]:
    """In a template of prose, only an empty line counts as a break."""
    blocks = (" ".join(block.split()) for block in render(name, **values).split("\n\n"))
    return [re.sub(r" ([,.;](?= |$)|\))", r"\1", block) for block in blocks if block]


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=jinja2.select_autoescape(["html.jinja"]),
        undefined=jinja2.StrictUndefined,
        finalize=_on_one_line,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # each template is filled only a few times
    )
    environment.filters.update({function.__name__: function for function in FILTERS})
    environment.tests["known"] = lambda value: not math.isnan(value)
    return environment


def _on_one_line(value: object) -> object:
    """A line break in a user's name for something must not start a paragraph."""
    return value.replace("\n", " ") if type(value) is str else value
