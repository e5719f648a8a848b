"""The derivation, as steps that a person can read."""

import html
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import sympy as sp

from identkit.core.display import Displayable, escape_latex, paragraph
from identkit.symbolic.algebra.ratio import ZERO, Ratio
from identkit.symbolic.identification.formulas import READABLE, linear_equations
from identkit.symbolic.identification.rivals import Fibre
from identkit.symbolic.language.printing import as_latex, as_text, equation

_MOST_EQUATIONS = 12


@dataclass(frozen=True)
class Step:
    """A sentence, and the equations that it introduces."""

    text: str
    equations: tuple[sp.Basic, ...] = ()


@dataclass(frozen=True, repr=False)
class Derivation(Displayable):
    """From the declaration to the solution. It prints as text, and is typeset in a notebook."""

    steps: tuple[Step, ...]

    def summary(self) -> str:
        """Return the steps as text."""
        return "\n\n".join(
            "\n".join([paragraph(step.text, f"{n}. "), *(paragraph(as_text(e), "     ") for e in step.equations)])
            for n, step in enumerate(self.steps, start=1)
        )

    def latex(self) -> str:
        """Return the steps as a LaTeX list, which needs the ``amsmath`` and ``amssymb`` packages."""
        items = [
            "\n".join([rf"\item {escape_latex(step.text)}", *(rf"\[ {as_latex(e)} \]" for e in step.equations)])
            for step in self.steps
        ]
        return "\n".join([r"\begin{enumerate}", *items, r"\end{enumerate}"])

    def _repr_html_(self) -> str:
        items = [
            f'<li><span class="tex2jax_ignore mathjax_ignore">{html.escape(step.text)}</span>'
            + "".join(f'<div style="overflow-x:auto">$${html.escape(as_latex(e))}$$</div>' for e in step.equations)
            + "</li>"
            for step in self.steps
        ]
        return f"<ol>{''.join(items)}</ol>"


def derivation(fibre: Fibre, conclusion: Step) -> Derivation:
    """Write out how a model's moments are derived and solved."""
    return Derivation((*(step for step in _steps(fibre) if step.equations), conclusion))


def _steps(fibre: Fibre) -> Iterator[Step]:
    system, form, symbols = fibre.system, fibre.form, fibre.symbols

    def step(text: str, pairs: Iterable[tuple[Ratio, Ratio]], most_terms: float = READABLE) -> Step:
        every = [(left, right) for left, right in pairs if left != right]
        shown = [pair for pair in every if pair[0].size + pair[1].size <= most_terms][:_MOST_EQUATIONS]
        more = f" ({len(every) - len(shown)} more are too many or too long to show.)" if shown != every else ""
        return Step(text + more, tuple(equation(a.to_sympy(symbols), b.to_sympy(symbols)) for a, b in shown))

    yield step(
        "By total probability under the assumptions, the observables are these functions of the unknowns.",
        ((Ratio.unknown(i), f) for i, f in system.forward.items() if len(f.unknowns) > 1),
    )
    yield step(
        "Solve those that are linear in a nuisance unknown.",
        ((Ratio.unknown(i), value) for i, value in system.nuisance.values.items() if len(value.unknowns) > 1),
    )
    if form.linear is None:
        yield step("What is left are the moment equations.", ((moment.numerator, ZERO) for moment in system.moments))
    else:
        helpers = list(map(Ratio.unknown, form.helpers))
        meanings = zip(helpers, form.linear.combinations, strict=True)
        yield step("What is left depends on the parameters only through these combinations.", meanings)
        yield step(
            "It is a linear system in them, with one solution if its determinant is not zero.",
            linear_equations(fibre),
        )
    for link in form.chain:
        name = system.law.unknowns[link.unknown].name
        if link.degree == 1:
            low, high = link.coefficients
            yield step(f"Solve for {name}.", [(Ratio.unknown(link.unknown), -low / high)], math.inf)
        else:
            yield step(
                f"{name} is a root of this polynomial, of degree {link.degree}.", [(link.polynomial, ZERO)], math.inf
            )
    yield step("The other parameters follow.", ((Ratio.unknown(i), value) for i, value in form.rest.items()))
    for rival in fibre.roots[0]:
        rule = fibre.excluded_by(rival)
        primed = [(sp.Symbol(f"{symbols[i]}'"), value) for i, value in rival.items() if value.size <= READABLE]
        yield Step(
            f"Another root, marked with primes, gives the same observables{f'. It breaks {rule!r}' if rule else ''}.",
            tuple(equation(name, value.to_sympy(symbols)) for name, value in primed),
        )
