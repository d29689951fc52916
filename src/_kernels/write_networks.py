"""Write the straight-line pieces of Batcher's odd-even merge sort, as a C header and its source.

Each piece keeps its rows in registers across many comparisons. ``network.pxd``
joins the pieces into a sort of any length. The pieces are slow to compile, so they
form a library, which all kernels share.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path

MAX_SORT = 64
MAX_MERGE = 16
# Sorts of 65 to 256 rows merge runs of 8 rows or more at these strides. With the stride known, a
# third of a merge's instructions, those that work out addresses, fall away.
USUAL_STRIDES = (4, 8)
MIN_USUAL_RUN = 8

Rows = Sequence[int]
Pairs = list[tuple[int, int]]


def merge(first: Rows, second: Rows, pairs: Pairs) -> Rows:
    """Append the comparisons that merge two sorted runs; return the rows in rising order."""
    if not first or not second:
        return [*first, *second]
    if len(first) == len(second) == 1:
        pairs.append((first[0], second[0]))
        return [*first, *second]
    even = merge(first[::2], second[::2], pairs)
    odd = merge(first[1::2], second[1::2], pairs)
    last = list(zip(odd, even[1:], strict=False))
    pairs += last
    return [even[0], *chain(*last), *odd[len(last) :], *even[len(last) + 1 :]]


def sort(rows: Rows, pairs: Pairs) -> Rows:
    half = len(rows) // 2
    return merge(sort(rows[:half], pairs), sort(rows[half:], pairs), pairs) if half else rows


def name(row: int) -> str:
    return f"r{row}".replace("-", "_")


def exchange(index: int, low: int, high: int) -> str:
    a, b = name(low), name(high)
    larger = f"vother({a}, {b}, t)" if index % 3 == 0 else f"vmax({b}, {a})"
    return f"t = vmin({a}, {b}); {b} = {larger}; {a} = t;"


def straight_line(network: Callable[[Pairs], Rows], stride: str) -> Iterator[str]:
    """Load each row as late, and store it as early, as the network allows."""
    pairs: Pairs = []
    order = network(pairs)
    destination = dict(zip(order, sorted(order), strict=True))
    last_use = {row: index for index, pair in enumerate(pairs) for row in pair}
    waiting = set(order)
    for index, pair in enumerate(pairs):
        done = [row for row in pair if last_use[row] == index]
        for row in sorted(waiting & {*pair, *(destination[row] for row in done)}):
            waiting.remove(row)
            yield f"vec {name(row)} = rows[{row} * {stride}];"
        yield exchange(index, *pair)
        yield from (f"rows[{destination[row]} * {stride}] = {name(row)};" for row in done)


def tidy(stages: int, stride: str) -> Iterator[str]:
    """The last ``stages`` stages of a merge, in one pass over a sliding window of rows."""
    step = 2**stages
    half = step // 2
    carried, fresh = range(1, half), range(half, half + step)
    pairs = [
        (j, j + gap)
        for gap in (step >> s for s in range(1, stages + 1))
        for j in range(gap, gap + step)
        if j // gap % 2
    ]

    def window(at_edge: bool) -> Iterator[str]:
        for r in fresh:
            beyond = f"j + {r} < -below ? lowest : j + {r} >= above ? highest : " if at_edge else ""
            yield f"{name(r)} = {beyond}rows[(j + {r}) * {stride}];"
        yield from (exchange(index, *pair) for index, pair in enumerate(pairs))
        for r in range(1, step + 1):
            inside = f"if (j + {r} >= -below && j + {r} < above) " if at_edge else ""
            yield f"{inside}rows[(j + {r}) * {stride}] = {name(r)};"
        yield from (f"{name(r)} = {name(r + step)};" for r in carried)

    yield "const vec lowest = vset(-INFINITY), highest = vset(INFINITY);"
    yield from (f"vec {name(r)} = lowest;" for r in range(1, half + step))
    yield f"ptrdiff_t j = -((below + {half + step - 1}) & -{step});"
    for condition, at_edge in [
        ("j + 1 < -below", True),
        (f"j + {half + step} <= above", False),
        ("j + 1 < above", True),
    ]:
        yield f"for (; {condition}; j += {step}) {{"
        yield from window(at_edge)
        yield "}"


def function(signature: str, body: Iterator[str]) -> str:
    return "\n    ".join([f"{signature} {{", "vec t; (void)t;", *body]) + "\n}"


def table(declaration: str, entries: Sequence[str]) -> str:
    return f"{declaration} = {{{', '.join(entries)}}};"


SORT_TABLE = "void (*const SORT[])(vec *)"
MERGE_TABLE = "void (*const MERGE[])(vec *, ptrdiff_t)"
# Runs are always split evenly, so their lengths differ by one at most.
RUNS = [(a, b) for a in range(MAX_MERGE + 1) for b in (a - 1, a, a + 1) if 0 <= b <= MAX_MERGE]
TIDY_STAGES = (2, 3)
TIDY_PARAMETERS = "(vec *rows, ptrdiff_t stride, ptrdiff_t below, ptrdiff_t above)"


def header() -> Iterator[str]:
    yield '#include "simd.h"'
    yield f"enum {{ MAX_SORT = {MAX_SORT}, MAX_MERGE = {MAX_MERGE} }};"
    yield f"extern {SORT_TABLE};"
    yield f"extern {MERGE_TABLE};"
    yield "#define sort_few(rows, n) SORT[n](rows)"
    section = " + ".join(
        f"((stride) == {stride}) * {number * len(RUNS)}"
        for number, stride in enumerate(USUAL_STRIDES, 1)
    )
    yield (
        "#define merge_few(rows, stride, below, above) "
        f"MERGE[{section} + 2 * (below) + (above)](rows, stride)"
    )
    for stages in TIDY_STAGES:
        yield f"void tidy_{stages}_1{TIDY_PARAMETERS};"
        yield f"void tidy_{stages}_stride{TIDY_PARAMETERS};"
        yield (
            f"#define tidy_{stages}(rows, stride, below, above) "
            f"((stride) == 1 ? tidy_{stages}_1 : tidy_{stages}_stride)(rows, stride, below, above)"
        )


def source() -> Iterator[str]:
    yield '#include "networks.h"'

    sizes = range(MAX_SORT + 1)
    for n in sizes:
        signature = f"static void sort_{n}(vec *rows)"
        yield function(signature, straight_line(partial(sort, range(n)), "1"))
    yield table(SORT_TABLE, [f"sort_{n}" for n in sizes])

    merges = []
    for stride in ("stride", *map(str, USUAL_STRIDES)):
        for a, b in RUNS:
            version = stride if min(a, b) >= MIN_USUAL_RUN else "stride"
            merges.append(f"merge_{a}_{b}_{version}")
            if version == stride:
                network = partial(merge, range(-a, 0), range(b))
                signature = f"static void {merges[-1]}(vec *rows, ptrdiff_t stride)"
                yield function(signature, straight_line(network, stride))
    yield table(MERGE_TABLE, merges)

    for stages in TIDY_STAGES:
        for stride in ("stride", "1"):
            yield function(f"void tidy_{stages}_{stride}{TIDY_PARAMETERS}", tidy(stages, stride))


if __name__ == "__main__":
    for path, lines in zip(sys.argv[1:], (header(), source()), strict=True):
        Path(path).write_text("\n".join(lines) + "\n")
