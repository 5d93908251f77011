"""MATPOWER's `.m` files, parsed and never run.

Besides its tables, a case may hold the few lines with which distribution cases turn ohms and kW into per unit and
MW: numbers given names, and whole columns scaled by them. Any other code is refused, since skipping it could
silently give another grid.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ...arrays import Matrix
from .files import GridFileError, read_text
from .matpower import COLUMNS, Case, case_net

TABLES = (*COLUMNS, "dcline")
LONGEST_EXPRESSION = 200  # characters
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan")}
INDEX_NAMES = {
    "idx_bus": ("PQ", "PV", "REF", "NONE", *COLUMNS["bus"]),
    "idx_brch": COLUMNS["branch"],
    "idx_gen": COLUMNS["gen"],
}
NOT_UNDERSTOOD = (ValueError, LookupError, SyntaxError, ArithmeticError, TypeError)
BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]\{[ \t]*$.*?(?:^[ \t]*[%#]\}[ \t]*$|\Z)", re.M | re.S)
TEXT = r"""(?<![\w\])}.])'(?:[^'\n]|'')*'|"[^"\n]*\""""  # after a value, an apostrophe transposes it
TOKEN = re.compile(rf"""{TEXT}|[%#].*|\.\.\..*\n?|(?:[^'"%#.\[\](){{}};,\n]|\.(?!\.\.))+|[\s\S]""")


class _Unsupported(ValueError):
    """A statement outside what is understood."""


def read_script(path: Path) -> tuple[pandapowerNet, list[str]]:
    """The net in a MATPOWER script, which is parsed and never run, and notes on what was assumed."""
    script = _Script()
    for line, statement in _statements(read_text(path)):
        if statement == "return" or (script.tables and re.match(r"function\b", statement)):
            break
        try:
            script.take(statement)
        except GridFileError as error:
            raise GridFileError(f"line {line}: {error}") from None
        except NOT_UNDERSTOOD:
            shown = statement.splitlines()[0][:70]
            raise GridFileError(
                f'line {line}: "{shown}" is code that may change the case, and code is never run. '
                "Load the case in MATLAB or Octave and write it out with savecase."
            ) from None
    if "baseMVA" not in script.numbers:
        raise GridFileError("it sets no mpc.baseMVA, so it is not a MATPOWER case. Give a case file.")
    net, notes = case_net(Case(script.numbers["baseMVA"], script.tables, script.bus_names), path.stem)
    if script.scaled:
        notes.append(f"The case converts its {', '.join(script.scaled)} in code; the same factors were applied.")
    return net, notes


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and the line on which it starts."""
    text = BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), re.sub(r"\r\n?", "\n", text))
    parts: list[str] = []
    depth, line, first = 0, 1, 1
    for match in TOKEN.finditer(text + "\n"):
        token = match[0]
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        line += token.endswith("\n")
        if depth == 0 and token in (";", ",", "\n"):
            if statement := "".join(parts).strip():
                yield first, statement
            parts, first = [], line
        elif token[0] not in "%#":
            parts.append(" " if token.startswith("...") else token)
    if depth:
        raise GridFileError(f"line {first}: the brackets from here on do not match. Is the file cut short?")


class _Script:
    def __init__(self) -> None:
        self.prefix = "mpc."  # empty in format 1, whose tables are plain variables
        self.tables: dict[str, Matrix] = {}
        self.numbers = {name: place + 1.0 for names in COLUMNS.values() for place, name in enumerate(names)}
        self.numbers["pi"] = math.pi
        self.bus_names: list[str] = []
        self.scaled: dict[str, None] = {}

    def take(self, statement: str) -> None:
        if statement in ("define_constants", "end", "endfunction"):
            return
        target, value = (part.strip() for part in statement.split("=", 1))
        if re.search(r"\b(f?eval\w*|assignin|run|load|builtin|str2func)\s*\(", re.sub(TEXT, "", value)):
            raise _Unsupported  # these can change the tables from inside any statement
        if header := re.fullmatch(r"function\s*(?:\[?\s*(\w+)\s*\]?|\[.*\])", target):
            self.prefix = f"{header[1]}." if header[1] else ""
        elif value in INDEX_NAMES:
            given = re.findall(r"\w+|~", target)
            if any(name not in ("~", usual) for name, usual in zip(given, INDEX_NAMES[value], strict=False)):
                raise _Unsupported
        elif not target.startswith(self.prefix):
            if not target.isidentifier() or target in (self.prefix[:-1], "baseMVA"):
                raise _Unsupported
            self._name(target, value)
        else:
            self._field(target.removeprefix(self.prefix), value)

    def _name(self, name: str, value: str) -> None:
        """A variable that is no plain number stays unknown, which matters only if a table uses it."""
        number = None
        with suppress(*NOT_UNDERSTOOD):
            number = self._number(value)
        self.numbers.pop(name, None)
        if number is not None:
            self.numbers[name] = number

    def _field(self, target: str, value: str) -> None:
        name = re.split(r"\W", target)[0]
        if target == "baseMVA":
            self.numbers[name] = self._number(value)
        elif target in TABLES:
            self.tables[name] = self._matrix(name, value)
        elif name in TABLES:
            self._scale(target, value)
        elif target == "bus_name":
            self.bus_names = [text[1:-1].replace("''", "'").strip() for text in re.findall(TEXT, value)]
        elif name in ("", "baseMVA") or not re.fullmatch(r"\w+(?:[.({].*)?", target):
            raise _Unsupported
        elif not self.prefix:
            self._name(name, value if name == target else "")

    def _matrix(self, name: str, value: str) -> Matrix:
        if not re.fullmatch(r"\[[^\[\]]*\]", value):
            raise _Unsupported
        rows = [cells for row in re.split(r"[;\n]", value[1:-1]) if (cells := row.replace(",", " ").split())]
        table = np.empty((len(rows), len(rows[0]) if rows else 0))
        for place, cells in enumerate(rows):
            if len(cells) != table.shape[1]:
                raise GridFileError(f"row {place + 1} of {name} has {len(cells)} values, row 1 has {table.shape[1]}.")
            try:
                table[place] = [self._number(cell) for cell in cells]
            except NOT_UNDERSTOOD:
                raise GridFileError(f"row {place + 1} of {name} holds something other than numbers.") from None
        return table

    def _scale(self, target: str, value: str) -> None:
        """`table(:, columns) = table(:, columns)`, times or divided by numbers."""
        block = r"(\w+)\(\s*:\s*,\s*(\[[\w\s,]+\]|\w+)\s*\)"
        left = re.fullmatch(block, target)
        right = re.fullmatch(rf"{re.escape(self.prefix)}{block}\s*(\.?[*/].*)", value)
        if not left or not right or left[1] != right[1]:
            raise _Unsupported
        written, read = ([self._place(name) for name in re.findall(r"\w+", side[2])] for side in (left, right))
        factor = self._parse(f"1 {right[3]}")
        if len(written) != len(read) or not isinstance(getattr(factor, "op", None), ast.Mult | ast.Div):
            raise _Unsupported
        table = self.tables[left[1]]
        table[:, written] = table[:, read] * self._value(factor)
        self.scaled |= dict.fromkeys(re.findall(r"\w+", left[2]))

    def _place(self, text: str) -> int:
        """A MATLAB index, from 0."""
        number = self._number(text)
        if number < 1 or number % 1:
            raise _Unsupported
        return int(number) - 1

    def _number(self, text: str) -> float:
        try:
            return float(text)
        except ValueError:
            return self._value(self._parse(text))

    def _parse(self, text: str) -> Any:
        # The languages group a^b^c differently, and only Python has ** and //.
        if len(text) > LONGEST_EXPRESSION or re.search(r"\^[^*/]*\^|\*\*|//", text):
            raise _Unsupported
        text = re.sub(r"\.(?=[*/^])", "", text).replace("^", "**")
        return ast.parse(text.strip(), mode="eval").body

    def _value(self, node: ast.expr) -> float:
        """Arithmetic on numbers, named numbers and single cells of the tables."""
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name):
                return self.numbers[name]
            case ast.Attribute() if ast.unparse(node) == f"{self.prefix}baseMVA":
                return self.numbers["baseMVA"]
            case ast.UnaryOp(op=op, operand=operand):
                return OPERATORS[type(op)](self._value(operand))
            case ast.BinOp(left=left, op=op, right=right):
                return OPERATORS[type(op)](self._value(left), self._value(right))
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name not in self.numbers:
                return FUNCTIONS[name](self._value(argument))
            case ast.Call(func=table, args=[row, column]) if ast.unparse(table).startswith(self.prefix):
                cell = self._place(ast.unparse(row)), self._place(ast.unparse(column))
                return float(self.tables[ast.unparse(table).removeprefix(self.prefix)][cell])
        raise _Unsupported
