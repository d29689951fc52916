"""Conditions as queries over the table of trials, in the syntax of pandas.

People exchange study files, so a query is never handed to ``eval``. Its syntax tree is walked
here, and only names, constants, lists, arithmetic, comparisons, logic and median() have a
meaning.
"""

from __future__ import annotations

import ast
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise
from numbers import Real

import numpy as np

from .._core.labels import is_missing, label_name
from .._core.types import Array

MAX_LENGTH = 10_000  # characters
MAX_DEPTH = 50
EVENT_COLUMNS = ("event", "previous_event", "next_event")

_Operation = Callable[[Array, Array], Array]
_ARITHMETIC: dict[type, _Operation] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_ORDER: dict[type, _Operation] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_EQUAL, _UNEQUAL = (ast.Eq, ast.In), (ast.NotEq, ast.NotIn)
_ALLOWED = (
    *(ast.BoolOp, ast.And, ast.Or, ast.UnaryOp, ast.Not, ast.Invert, ast.USub, ast.UAdd),
    *(ast.BinOp, ast.Compare, ast.Name, ast.Load, ast.Constant, ast.List, ast.Tuple),
    *(*_ARITHMETIC, *_ORDER, *_EQUAL, *_UNEQUAL),
)
# Quoted text, which stays; a `column name`; & and |, which in pandas bind as "and" and "or" do; or
# a comment, which ends with its line.
_PANDAS_SYNTAX = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`|([&|])|#.*""")
_ONLY = (
    "It may hold column names, numbers, 'text', lists, arithmetic, comparisons, and, or, not and "
    "median(column)."
)
_HAS_A_DIGIT = re.compile(r"\d")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+")


class QueryError(ValueError):
    pass


@dataclass(frozen=True)
class Query:
    tree: ast.expr

    @classmethod
    @lru_cache(maxsize=1024)
    def parse(cls, text: str) -> Query:
        if len(text) > MAX_LENGTH:
            raise QueryError(f"the query has {len(text):,} characters, over {MAX_LENGTH:,}.")
        quoted: dict[str, str] = {}

        def translate(match: re.Match[str]) -> str:
            if match[2] is not None:
                quoted[placeholder := f"_quoted_column_{len(quoted)}_"] = match[2]
                return f" {placeholder} "
            return match[1] or {"&": " and ", "|": " or ", None: ""}[match[3]]

        source = " ".join(_PANDAS_SYNTAX.sub(translate, text).splitlines()).strip()
        try:
            tree = ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):
            raise QueryError(f"the query is nested over {MAX_DEPTH} levels deep.") from None
        except (SyntaxError, ValueError) as error:
            hint = " To compare, write ==." if re.search(r"[^=!<>]=[^=]", text) else ""
            reason = getattr(error, "msg", error)
            raise QueryError(f"the query {text!r:.200} cannot be read: {reason}.{hint}") from None
        _check_tree(tree, 1)
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = quoted.get(node.id, node.id)
        return cls(tree)

    @property
    def columns(self) -> list[str]:
        functions = {node.func for node in ast.walk(self.tree) if isinstance(node, ast.Call)}
        names = (node for node in ast.walk(self.tree) if isinstance(node, ast.Name))
        return list(dict.fromkeys(name.id for name in names if name not in functions))

    @property
    def values(self) -> list[tuple[str, str]]:
        """Each column with the texts or events that it is compared with."""
        return list(dict.fromkeys(_compared_values(self.tree)))

    def select(self, table: Mapping[str, Array], n_trials: int) -> Array:
        """Which trials satisfy it. The table has its columns, for the condition's events."""
        with np.errstate(all="ignore"):
            return np.broadcast_to(_truth(self.tree, table), n_trials)


def _check_tree(node: ast.AST, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise QueryError(f"the query is nested over {MAX_DEPTH} levels deep.")
    if _is_median(node):
        return
    is_odd_constant = isinstance(node, ast.Constant) and not isinstance(node.value, str | Real)
    if is_odd_constant or not isinstance(node, _ALLOWED):
        raise QueryError(f"a query never runs code, and {_kind(node)} is not allowed. {_ONLY}")
    for child in ast.iter_child_nodes(node):
        _check_tree(child, depth + 1)


def _is_median(node: ast.AST) -> bool:
    match node:
        case ast.Call(func=ast.Name(id="median"), args=[ast.Name()], keywords=[]):
            return True
    return False


def _kind(node: ast.AST) -> str:
    if isinstance(node, ast.Constant):
        return repr(node.value)
    names = {ast.Call: "a function call", ast.Attribute: "a dot", ast.Subscript: "an index"}
    return names.get(type(node), f"Python's {type(node).__name__}")


def _compared_values(tree: ast.expr) -> Iterator[tuple[str, str]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], (*_EQUAL, *_UNEQUAL)):
            items = [*_items(node.left), *_items(node.comparators[0])]
            for column in (item.id for item in items if isinstance(item, ast.Name)):
                for value in (item.value for item in items if isinstance(item, ast.Constant)):
                    if value != "" and (isinstance(value, str) or column.lower() in EVENT_COLUMNS):
                        yield column, as_text(value)


def as_text(value: object) -> str:
    """macOS may store an accent as a character of its own, which looks the same."""
    return unicodedata.normalize("NFC", label_name(value))


def _items(node: ast.expr) -> list[ast.expr]:
    return node.elts if isinstance(node, ast.List | ast.Tuple) else [node]


def _evaluate(node: ast.expr, table: Mapping[str, Array]) -> Array:
    """An array of truth values, of floats, or of text with None where it is missing."""
    match node:
        case ast.Name(id=name):
            return _column(table[name])
        case ast.Constant(value=value):
            return _column(np.array([value], object))
        case ast.Call(args=[column]):
            numbers = _numbers(column, table)
            known = numbers[~np.isnan(numbers)]
            return np.array([np.median(known) if len(known) else math.nan])
        case ast.BoolOp(op=op, values=operands):
            combine = np.logical_and if isinstance(op, ast.And) else np.logical_or
            return reduce(combine, (_truth(operand, table) for operand in operands))
        case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=operand):
            return ~_truth(operand, table)
        case ast.UnaryOp(op=op, operand=operand):
            return _numbers(operand, table) * (-1 if isinstance(op, ast.USub) else 1)
        case ast.BinOp(left=left, op=op, right=right):
            return _ARITHMETIC[type(op)](_numbers(left, table), _numbers(right, table))
        case ast.Compare(left=left, ops=ops, comparators=others):
            steps = zip(ops, pairwise([left, *others]), strict=True)
            return reduce(np.logical_and, (_compare(op, *pair, table) for op, pair in steps))
    raise QueryError(f"the list {ast.unparse(node):.200} can only stand beside in, == or !=.")


def _compare(op: ast.cmpop, left: ast.expr, right: ast.expr, table: Mapping[str, Array]) -> Array:
    if type(op) in _ORDER:
        return _ORDER[type(op)](_numbers(left, table), _numbers(right, table))
    is_listed = any(isinstance(side, ast.List | ast.Tuple | ast.Constant) for side in (left, right))
    if isinstance(op, ast.In | ast.NotIn) and not is_listed:
        raise QueryError("in needs a list, as in value in [1, 2]. To compare columns, write ==.")
    if isinstance(left, ast.List | ast.Tuple):
        left, right = right, left
    values = _evaluate(left, table)
    found = np.zeros(1, bool)
    for item in _items(right):
        other = _evaluate(item, table)
        _check_no_decimal_commas(left, values, other)
        _check_no_decimal_commas(item, other, values)
        if isinstance(left, ast.Name) and isinstance(item, ast.Name):
            _check_letter_case(left.id, values, item.id, other)
        found = found | _equal(values, other)
    return found if isinstance(op, _EQUAL) else ~found


def _words(values: Array) -> set[str]:
    return {cell for cell in values.tolist() if isinstance(cell, str)}


def _check_no_decimal_commas(node: ast.expr, values: Array, compared_with: Array) -> None:
    if compared_with.dtype != object and values.dtype == object:
        for cell in sorted(filter(_DECIMAL_COMMA.fullmatch, _words(values))):
            raise _numbers_as_text(ast.unparse(node), cell)


def _check_letter_case(first: str, a: Array, second: str, b: Array) -> None:
    only_in_b = {folded(word): word for word in sorted(_words(b) - _words(a))}
    for word in sorted(_words(a) - _words(b)):
        if (alike := only_in_b.get(folded(word))) and math.isnan(_as_float(word)):
            raise QueryError(
                f"{first} has {word!r} and {second} has {alike!r}, which differ only in letter "
                "case. Spell them alike."
            )


def folded(text: str) -> str:
    return text.casefold().strip()


def _numbers_as_text(expression: str, cell: str) -> QueryError:
    return QueryError(
        f"{expression:.200} holds numbers that are stored as text, such as {cell!r}. Save them as "
        "numbers, with a decimal point and no unit."
    )


def _equal(a: Array, b: Array) -> Array:
    """The text "3" equals the number 3, as files give codes either way. None equals nothing."""
    if a.dtype == b.dtype == object:
        return (a == b) & np.not_equal(a, np.array(None))
    return _as_floats(a) == _as_floats(b)


def _truth(node: ast.expr, table: Mapping[str, Array]) -> Array:
    values = _evaluate(node, table)
    if values.dtype == object or not np.isin(values[values == values], (0, 1)).all():
        raise QueryError(
            f"{ast.unparse(node):.200} is not true or false. Compare it with something, by ==."
        )
    return values == 1


def _numbers(node: ast.expr, table: Mapping[str, Array]) -> Array:
    """A word among numbers, such as "timeout", counts as missing."""
    values = _evaluate(node, table)
    numbers = _as_floats(values)
    if values.dtype == object:
        words = {cell for cell in values[np.isnan(numbers)].tolist() if cell is not None}
        if unread := sorted(filter(_HAS_A_DIGIT.search, words)):
            raise _numbers_as_text(ast.unparse(node), unread[0])
        if np.isnan(numbers).all():
            raise QueryError(
                f"{ast.unparse(node):.200} holds text, so use only ==, != or in with it."
            )
    return numbers


def _column(values: Array) -> Array:
    if values.dtype == np.float32:  # its 0.1 is to equal the query's 0.1
        return values.astype(str).astype(float)
    if values.dtype.kind in "biuf":
        return values.astype(float)
    cells = [None if is_missing(value) else value for value in values.tolist()]
    if all(cell is None or isinstance(cell, Real | np.bool_) for cell in cells):
        return np.array([_as_float(cell) for cell in cells])
    return np.array([None if cell is None else as_text(cell) for cell in cells], object)


def _as_floats(values: Array) -> Array:
    if values.dtype != object:
        return values.astype(float)
    return np.array([_as_float(value) for value in values.tolist()])


def _as_float(value: str | float | None) -> float:
    if isinstance(value, str) and value.lower() in ("true", "false"):  # as events.tsv has them
        return float(value.lower() == "true")
    if isinstance(value, str) and "_" in value:  # Python would read the name "1_1" as 11
        return math.nan
    try:
        return math.nan if value is None else float(value)
    except (ValueError, OverflowError):
        return math.nan
