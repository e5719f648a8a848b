"""Print declared expressions as text and as LaTeX. Names that users chose stay text."""

import re

import sympy as sp
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.str import StrPrinter

from identkit.core.display import escape_latex

_STAR = "\0"  # Stands for a star in a name, such as T*, until products and powers are printed.
_PLAIN_NAME = re.compile(r"([A-Za-z]+)(\*?)(\d*)")
_COMPOUND_NAME = re.compile(r"([^\[\]]+)\[([^\[\]]+)\]")


class _Text(StrPrinter):
    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return str(symbol.name).replace("*", _STAR)

    def _print_Relational(self, relation: sp.Basic) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op.replace('==', '=')} {self._print(relation.rhs)}"


class _Latex(LatexPrinter):
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return _latex_name(symbol.name)


def _latex_name(name: str) -> str:
    if plain := _PLAIN_NAME.fullmatch(name):
        stem, star, digits = plain.groups()
        stem = {"eps": "varepsilon"}.get(stem, stem)
        is_greek = stem == "varepsilon" or (stem in greek_letters_set and stem != "omicron")
        base = f"\\{stem}" if is_greek else stem if len(stem) == 1 else rf"\mathrm{{{stem}}}"
        return "{" + base + ("^*" if star else "") + (f"_{{{digits}}}" if digits else "") + "}"
    if compound := _COMPOUND_NAME.fullmatch(name):
        marks = {"=": "{=}", ", ": ", ", ",": ", ", " | ": r" \mid "}
        parts = re.split(r"(=|, ?| \| |\^\d)", compound[2])
        inside = "".join(marks.get(p) or (p if re.fullmatch(r"\^?\d*", p) else _latex_name(p)) for p in parts)
        return rf"{{{_latex_name(compound[1])}[{inside}]}}"
    return rf"\text{{{escape_latex(name)}}}"


def as_text(item: sp.Basic) -> str:
    """Print an expression or a relation on one line."""
    return str(_Text().doprint(item)).replace("**", "^").replace(f"{_STAR}*", "* * ").replace(_STAR, "*")


def as_latex(item: sp.Basic) -> str:
    """Print an expression or a relation as LaTeX mathematics."""
    return str(_Latex().doprint(item))


def equation(left: sp.Basic, right: sp.Basic) -> sp.Basic:
    """Return ``left = right`` for display, unsimplified."""
    return sp.Eq(left, right, evaluate=False)
