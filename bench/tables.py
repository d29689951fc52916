"""Markdown tables, and the sections of docs/benchmarks.md that hold them."""

import platform
import re
from pathlib import Path

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"


def markdown_table(header, rows):
    lines = ["| " + " | ".join(header) + " |", "|---" * len(header) + "|"]
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        lines.append("| " + " | ".join(cells) + " |")
    return "\n".join(lines) + "\n"


def print_table(header, rows):
    print(markdown_table(header, rows), flush=True)


def processor():
    """Its name, and the instruction set that the kernels use on it."""
    from erpfast import _kernels

    cpuinfo = Path("/proc/cpuinfo")
    text = cpuinfo.read_text() if cpuinfo.exists() else ""
    found = dict(re.findall(r"^(model name|cpu family|model)\s*: (.*)$", text, re.MULTILINE))
    name = platform.processor()
    if len(found) == 3:
        name = f"{found['model name']}, family {found['cpu family']}, model {found['model']}"
    return f"{name} ({_kernels.instruction_set.upper().replace('512', '-512')})"


def write_section(title, markdown):
    """Print a section, and put it in the place of the one with this title."""
    section = f"## {title}\n\n{markdown.strip()}\n\n"
    print(section, flush=True)
    parts = re.split(r"^(?=## )", PAGE.read_text().rstrip() + "\n\n", flags=re.MULTILINE)
    titles = [part.partition("\n")[0] for part in parts]
    index = titles.index(f"## {title}") if f"## {title}" in titles else len(parts)
    parts[index : index + 1] = [section]
    PAGE.write_text("".join(parts).rstrip() + "\n")
