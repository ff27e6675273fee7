"""What a formula says: its two sides, the columns that it uses and how, and its other names."""

import ast
import re
import tokenize
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from rocreg._data.columns import Use, is_factor
from rocreg._data.table import Table
from rocreg._errors import RocregError
from rocreg._formula import scope
from rocreg._formula.patsy_internals import is_one_expression
from rocreg._formula.spelling import FROM_R, QUOTED, check_powers, check_spelling

_NUMERIC_FUNCTIONS = {
    "bs",
    "ns",
    "cr",
    "cc",
    "te",
    "center",
    "standardize",
    "scale",
    *scope.MATH,
}
_LONGEST_LITERAL = 10  # numbers in a list written into a formula; a longer one keeps its name
_LONGEST_FREE_NAME = 2  # letters: an unknown name as short as k or df may be meant for `select`


class Sides(NamedTuple):
    """The text before and after a formula's ~."""

    left: str  # may be empty
    right: str


@dataclass(frozen=True)
class Terms:
    """One side of a formula."""

    text: str
    uses: dict[str, set[Use]] = field(default_factory=dict)  # by column
    spellings: dict[str, str] = field(default_factory=dict)  # name as written -> column
    compared: set[tuple[str, str]] = field(default_factory=set)  # as in column == "label"
    variables: scope.Scope = field(default_factory=scope.Scope)  # from the caller
    # Columns that stand in no term but an s(), so that a level which a group lacks can borrow.
    only_in_s: set[str] = field(default_factory=set)
    free: set[str] = field(default_factory=set)  # names that `select` fills
    opaque: set[str] = field(default_factory=set)  # factors that may do anything with a column
    categories: dict[str, list[Any]] = field(default_factory=dict)  # as pandas would number them

    def columns_in(self, code: str) -> list[str]:
        """Those that a piece of this side, such as a term's name, is written with."""
        found = (
            (match.start(), name)
            for written, name in self.spellings.items()
            if (match := re.search(rf"(?<![\w.]){re.escape(written)}(?![\w(=])", code))
        )
        return list(dict.fromkeys(name for _, name in sorted(found)))

    def filled(self, values: Mapping[str, Any]) -> "Terms":
        """With the selected values in place, and plain values written into the text."""
        variables = scope.Scope(self.variables)
        variables.update({name: values[name] for name in self.free})
        text = self.text
        for name, value in variables.items():
            if (literal := _literal(value)) is not None:
                text = _substitute(text, name, literal)
        return replace(self, text=text, variables=variables, free=set())


def _literal(value: Any) -> str | None:
    """The code for a finite number or a short list of them; None for any other value."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | float) and np.isfinite(value):
        return f"({value!r})" if value < 0 else repr(value)
    if isinstance(value, list | tuple) and all(type(item) in (int, float) for item in value):
        return repr(value) if len(value) <= _LONGEST_LITERAL and np.isfinite(value).all() else None
    return None


def _substitute(text: str, name: str, literal: str) -> str:
    """The text with a variable replaced by its value, except inside quotes."""
    # Not a part of a longer name, an attribute, a keyword (k=), a call (k(...)) or an owner (k.x).
    variable = rf"(?<![\w.]){re.escape(name)}(?!\w|\s*(=(?!=)|[(.]))"
    return re.sub(f"({QUOTED})|{variable}", lambda found: found[1] or literal, text)


def split(formula: object, argument: str) -> Sides:
    """Split a formula at the first ~ outside brackets and quotes, where it could mean `not`."""
    if not isinstance(formula, str):
        raise RocregError(
            f"{argument} must be text such as 'marker ~ age', not {type(formula).__name__}."
        )
    depth = 0
    for found in re.finditer(rf"{QUOTED}|[()~]", formula):
        depth += {"(": 1, ")": -1}.get(found[0], 0)
        if found[0] == "~" and depth == 0:
            return Sides(formula[: found.start()].strip(), formula[found.end() :].strip())
    return Sides("", formula.strip())


@dataclass(frozen=True)
class Reader:
    """Reads formulas against one table, the caller's variables and the names in `select`."""

    table: Table
    caller: Mapping[str, Any]
    selected: Collection[str] = ()

    def right(self, text: str) -> Terms:
        """What a right side uses."""
        terms = Terms(text)
        elsewhere: set[str] = set()
        for term in self._parse(text, f"~ {text}").rhs_termlist:
            for factor in term.factors:
                self._read(factor.code, terms, Use.OPEN)
                for code in _outside_s(factor.code, terms.variables):
                    self._read(code, other := Terms(code), Use.OPEN)
                    elsewhere |= set(other.uses)
        return replace(terms, only_in_s=set(terms.uses) - elsewhere)

    def left(self, text: str) -> Terms:
        """What a left side uses. It must be one expression, with no name from `select`."""
        found = self._parse(text, f"{text} ~ 1").lhs_termlist
        # To patsy, a - b removes the term b and a / b nests it. Neither is arithmetic.
        if not is_one_expression(text):
            raise RocregError(
                f"The left side of the formula must be one marker, not {text!r}. "
                f"For arithmetic write I({text})."
            )
        terms = Terms(text)
        self._read(found[0].factors[0].code, terms, Use.NUMBER)
        if terms.free:
            raise RocregError(
                f"select cannot change the left side {text!r}: the rAIC compares models of one "
                "marker. Fit each marker on its own."
            )
        return terms.filled({})

    def _parse(self, text: str, formula: str) -> patsy.ModelDesc:
        check_spelling(text, self.table)
        try:
            check_powers(text, formula)
            return patsy.ModelDesc.from_formula(formula)
        except (patsy.PatsyError, SyntaxError, tokenize.TokenError) as error:
            raise _unreadable(text, getattr(error, "message", error)) from None

    def _read(self, code: str, terms: Terms, use: Use) -> None:
        """Add to `terms` what one of patsy's factors, such as bs(age, df=k), uses."""
        try:
            tree = ast.parse(code.strip(), mode="eval").body
        except SyntaxError as error:
            raise _unreadable(code, error.msg) from None
        names: list[str] = []
        if not self._visit(tree, terms, use, names):
            name = names[-1] if names else code
            raise RocregError(
                f"The term {code!r} uses no column of the table; values for each row must be "
                f"columns. {self.table.hint(name, in_formula=True)}"
            )
        if not is_transparent(tree, terms.variables):
            terms.opaque.add(code)
            for name in terms.uses:
                if is_factor(column := self.table[name]):
                    terms.categories[name] = list(column.cat.categories)
                elif re.search(rf"{re.escape(name)}\W*\.cat\b", code):
                    terms.categories[name] = list(pd.Categorical(column).categories)

    def _visit(self, node: ast.AST, terms: Terms, use: Use, names: list[str]) -> bool:
        """Note the columns and variables under a node. True if there is a column among them.

        `use` is how the node itself is used. Names that are not columns are appended to `names`.
        """
        if (quoted := quoted_name(node)) is not None:
            if quoted not in self.table:
                raise self._unknown(quoted)
            self._note_column(quoted, terms, use)
            return True
        if isinstance(node, ast.Name):
            if node.id in self.table:
                self._note_column(node.id, terms, use)
                return True
            names.append(node.id)
            self._resolve(node.id, terms, called=False)
            return False
        compared = self._compared(node)
        terms.compared.update(compared)
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            self._resolve(node.func.id, terms, called=True)
            children.remove(node.func)
        found = False
        for child in children:
            inner = Use.LABEL if compared else _use_in(node, child, use, terms.variables)
            found |= self._visit(child, terms, inner, names)
        return found

    def _compared(self, node: ast.AST) -> list[tuple[str, str]]:
        """The columns and labels in `column == "label"` or `column.isin(["label"])`."""
        operands: list[ast.AST]
        if isinstance(node, ast.Compare):
            operands = [node.left, *node.comparators]
        elif isinstance(node, ast.Call) and getattr(node.func, "attr", None) == "isin":
            operands = [*ast.iter_child_nodes(node.func), *node.args]
        else:
            return []
        written = [quoted_name(part) or getattr(part, "id", None) for part in operands]
        columns = [self.table.name_of(name) for name in written if name and name in self.table]
        values = []
        for name, part in zip(written, operands, strict=True):
            if name is None:  # a constant, or a list of them
                values += [getattr(item, "value", None) for item in getattr(part, "elts", [part])]
            elif name not in self.table:  # the caller's variable
                own = self.caller.get(name)
                values += own if isinstance(own, list | tuple) else [own]
        return [(name, value) for name in columns for value in values if isinstance(value, str)]

    def _note_column(self, written: str, terms: Terms, use: Use) -> None:
        column = self.table.name_of(written)
        terms.spellings[written] = column
        terms.uses.setdefault(column, set()).add(use)

    def _resolve(self, name: str, terms: Terms, *, called: bool) -> None:
        """Find what a name that is not a column means, or refuse it.

        The order is `select`, the package's functions, the caller's variables, Python's builtins.
        """
        if name in self.selected:
            terms.free.add(name)
        elif name in terms.variables or scope.is_provided(name, self.caller, called=called):
            pass
        elif name in self.caller and (callable(self.caller[name]) or not called):
            terms.variables[name] = scope.frozen(self.caller[name])
        elif name in FROM_R and (called or name.isupper()):
            raise RocregError(f"The formula uses R's {name!r}. patsy writes {FROM_R[name]}.")
        elif called and not scope.is_builtin(name):
            raise RocregError(
                f"The formula calls {name!r}, which is not defined. Define it before the fit, "
                f"or use NumPy's functions, as in np.log(x)."
            )
        elif not scope.is_builtin(name):
            raise self._unknown(name)

    def _unknown(self, name: str) -> RocregError:
        hint = self.table.hint(name, in_formula=True)
        if len(name) <= _LONGEST_FREE_NAME:
            hint += f" To choose its value by rAIC, pass select={{{name!r}: range(3, 8)}}."
        return RocregError(
            f"The formula uses {name!r}, which is not a column or a variable. {hint}"
        )


def is_transparent(node: ast.AST, variables: Mapping[str, Any]) -> bool:
    """Whether an expression is known to work row by row, and to leave its columns unchanged."""
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Name):
        return node.id not in variables or _literal(variables[node.id]) is not None
    if isinstance(node, ast.Call):
        if _function(node) not in scope.PROVIDED or _function(node) in variables:
            return False
        children.remove(node.func)
    elif isinstance(node, ast.Attribute):
        return ast.unparse(node.value) == "np"
    elif isinstance(node, ast.Subscript | ast.MatMult | ast.comprehension):
        return False
    return all(is_transparent(child, variables) for child in children)


def _unreadable(text: str, reason: object) -> RocregError:
    return RocregError(
        f"The formula part {text!r} cannot be read: {reason}. Write it as in "
        "'marker ~ bs(age, df=4) + sex', with Q(\"...\") around names that have spaces or dots."
    )


def _function(call: ast.Call) -> str:
    """The name of the function called; np.log counts as log."""
    name = ast.unparse(call.func)
    return name.removeprefix("np.")


def quoted_name(node: ast.AST) -> str | None:
    """The name in Q("name"); None for any other node."""
    if isinstance(node, ast.Call) and _function(node) == "Q" and node.args:
        first = node.args[0]
        if isinstance(first, ast.Constant) and isinstance(first.value, str):
            return first.value
    return None


def _use_in(parent: ast.AST, child: ast.AST, use: Use, own: Collection[str]) -> Use:
    """How an expression uses one of its parts, given how it is used itself."""
    if isinstance(parent, ast.Call):
        name = _function(parent)
        if name == "I":
            return use
        if name == "C" and parent.args[:1] == [child]:
            return Use.FACTOR
        if getattr(child, "arg", None) == "by" or name == "s" or (name == "ns" and name in own):
            return Use.OPEN
        return Use.NUMBER if name in _NUMERIC_FUNCTIONS else Use.OPEN
    if isinstance(parent, ast.Attribute) and use is Use.LABEL:
        return use
    arithmetic = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.FloorDiv, ast.Mod, ast.USub)
    is_arithmetic = isinstance(parent, ast.BinOp | ast.UnaryOp) and isinstance(
        parent.op, arithmetic
    )
    return Use.NUMBER if is_arithmetic else Use.OPEN


def _outside_s(code: str, variables: Mapping[str, Any]) -> list[str]:
    """The code of a factor or, if it is the package's s(), that of its `by`."""
    tree = ast.parse(code.strip(), mode="eval").body
    if not isinstance(tree, ast.Call) or _function(tree) != "s" or "s" in variables:
        return [code]
    return [ast.unparse(keyword.value) for keyword in tree.keywords if keyword.arg == "by"]
