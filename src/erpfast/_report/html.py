"""Pieces of a page that needs no other file and runs no script. All text goes in escaped."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import NewType

from .wording import number

Html = NewType("Html", str)

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd; }
nav a { margin-right: 1rem; }
a { color: #0072b2; }
figure { margin: 1.5rem 0; }
img { max-width: 100%; }
figcaption { color: #555; font-size: 0.9rem; }
.scrolls { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: 0.9rem; overflow-wrap: normal; }
th, td { padding: 0.2rem 0.7rem; border-bottom: 1px solid #e4e4e4; text-align: left; }
th { border-bottom-color: #888; }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap; }
summary { cursor: pointer; color: #0072b2; }
"""


def element(tag: str, text: str) -> Html:
    return Html(f"<{tag}>{escape(text, quote=False)}</{tag}>")


def bullets(items: Iterable[str]) -> Html:
    return Html(f"<ul>{''.join(element('li', item) for item in items)}</ul>")


def folded(title: str, contents: Html) -> Html:
    return Html(f"<details>{element('summary', title)}{contents}</details>")


def picture(svg: bytes, caption: str) -> Html:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    image = f'<img src="{source}" alt="{escape(caption)}">'
    return Html(f"<figure>{image}{element('figcaption', caption)}</figure>")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    body = list(rows)
    kinds = [' class="number"' * isinstance(cell, int | float) for cell in (body or [header])[0]]

    def line(tag: str, cells: Sequence[object]) -> str:
        texts = (number(cell) if isinstance(cell, float) else escape(str(cell)) for cell in cells)
        tagged = (f"<{tag}{kind}>{text}</{tag}>" for kind, text in zip(kinds, texts, strict=True))
        return f"<tr>{''.join(tagged)}</tr>"

    lines = "\n".join(line("td", cells) for cells in body)
    parts = f"<thead>{line('th', header)}</thead><tbody>{lines}</tbody>"
    return Html(f'<div class="scrolls"><table>{parts}</table></div>')


def page(title: str, sections: Sequence[tuple[str, Sequence[Html]]]) -> str:
    """Empty sections are left out."""
    filled = list(enumerate(section for section in sections if section[1]))
    links = " ".join(f'<a href="#part-{i}">{escape(name)}</a>' for i, (name, _) in filled)
    body = "\n".join(
        f'<section id="part-{i}">{element("h2", name)}{"".join(parts)}</section>'
        for i, (name, parts) in filled
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{element('title', title)}<style>{_STYLE}</style></head>\n"
        f"<body>{element('h1', title)}<nav>{links}</nav>\n{body}</body></html>\n"
    )
