"""Coverage and width of the confidence sets: ``python -m benchmarks.coverage [STUDY ...]``.

With 1,000 samples a design it takes about an hour on two cores. Each study prints a Markdown table.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import identkit as ik
from benchmarks.assumptions import EFFECT, Trial
from benchmarks.studies import Run, main, percent
from identkit.findings.study import Study
from identkit.inference.inversion import Inversion, holds
from identkit.models import ditraglia, lewbel, ura, yanagi
from identkit.models.methods import METHODS
from identkit.models.misreporting import misreport

BETAS = (0, 0.5, 1, 2, 3)
TABLE_15 = {
    (0, 0): (0.40, 0.43, 0.43, 0.41, 0.41),
    (0.1, 0.1): (0.51, 0.66, 0.86, 1.18, 1.46),
    (0.1, 0.2): (0.58, 0.80, 1.12, 1.55, 1.88),
    (0.3, 0.3): (1.01, 1.74, 2.93, 5.20, 6.85),
}


def _sets(method: str, kind: str, frame: pd.DataFrame, **options: Any) -> Inversion:
    """Make the sets as `analyze` does, skipping the estimates, which they do not use."""
    chosen, instrument, auxiliary = METHODS[method], *(name if name in frame else None for name in "zv")
    study = Study.of(frame, "y", "T", instrument, chosen.order, auxiliary=auxiliary, **options).seeded(0)
    return (chosen.default_sets if kind == "default" else chosen.sets[kind])(study, chosen.refusal())


def covers(method: str, kind: str, values: tuple[float, ...], frame: pd.DataFrame, **options: Any) -> dict:
    sets = _sets(method, kind, frame, **options)
    return {f"holds {k}": holds(sets, value, 0.95) for k, value in enumerate(values)}


def _width(method: str, kind: str, frame: pd.DataFrame, **options: Any) -> dict:
    return {"width": _sets(method, kind, frame, **options)(0.95).width}


def measured(
    run: Run,
    design: Any,
    n: int,
    method: str,
    values: tuple[float, ...],
    kind: str = "default",
    **options: Any,
) -> list[str]:
    """Return how often a kind of set holds each value, and its median width."""
    held = run(design, partial(covers, method, kind, values, **options), n)
    widths = run(design, partial(_width, method, kind, **options), n)
    return [*(percent(column) for _, column in held.items()), f"{widths['width'].median():.2f}"]


@dataclass(frozen=True)
class Awkward:
    """DiTraglia's design with a skewed error (a centred exponential), or with a binary outcome."""

    truth: float
    rho: float = 0.5
    binary: bool = False
    is_one_sided: bool = False
    """If so, nobody is treated or says so without the instrument."""

    def sample(self, n: int, rng: Any = 0) -> pd.DataFrame:
        rng = np.random.default_rng(rng)
        z = np.arange(n) * 2 // n
        selection, noise = rng.standard_normal((2, n))
        treated = (ndtri(np.array([0.15 * (not self.is_one_sided), 0.85]))[z] + selection > 0).astype(int)
        rank = ndtr(self.rho * selection + np.sqrt(1 - self.rho**2) * noise)
        y = rank < 0.3 + self.truth * treated if self.binary else self.truth * treated - np.log1p(-rank) - 1
        return pd.DataFrame(
            {"y": y.astype(float), "T": misreport(treated, 0.1 * (not self.is_one_sided), 0.2, rng), "z": z}
        )


def ditraglia_study(run: Run, kind: str = "default") -> Iterator[list[Any]]:
    yield ["α0, α1", *(f"β = {beta}" for beta in BETAS)]
    for rates, printed in TABLE_15.items():
        found = [measured(run, ditraglia.Design(beta, *rates), 1000, "ditraglia", (beta,), kind) for beta in BETAS]
        pairs = zip(found, printed, strict=True)
        yield [f"{rates[0]}, {rates[1]}", *(f"{a}, {b} ({float(b) / width:.2f})" for (a, b), width in pairs)]


def yanagi_study(run: Run) -> Iterator[list[Any]]:
    yield ["design", "covers, n = 200", "width", "covers, n = 1,000", "width"]
    for design in map(yanagi.Design, range(1, 7)):
        found = (measured(run, design, n, "yanagi", (design.truth,)) for n in (200, 1000))
        yield [design.number, *(figure for figures in found for figure in figures)]


def ura_study(run: Run) -> Iterator[list[Any]]:
    yield ["γ", "set", "identified set", "covers lower end", "covers upper end", "width"]
    variants = [("ura", {}), ("ura", {"bins": 16}), ("ura-outcome-only", {})]
    for gamma in (0, 0.2, 0.4):
        population, names = ura.Design(gamma).sample(4_000_000), "ura,ura-outcome-only"
        truth = ik.analyze(population, "y", "T", "z", methods=names, bins=48, interval="none")
        for method, options in variants:
            ends, name = truth[method].bounds, f"`{method}`" + (", cross-fitted" if options else "")
            found = measured(run, ura.Design(gamma), 500, method, ends, encouraged_by="1", **options)
            yield [gamma, name, f"[{ends[0]:.2f}, {ends[1]:.2f}]", *found]


def _against_wald(method: str, frame: pd.DataFrame) -> dict:
    found = ik.analyze(frame, "y", "T", "z", auxiliary="v", methods=method)[method]
    return {"ratio": found.confidence_set.width / (2 * 1.959964 * found.std_error) if found.std_error else np.nan}


def strong_study(run: Run) -> Iterator[list[Any]]:
    yield ["method", "covers", "width over Wald's"]
    for method in ("ditraglia", "mahajan", "yanagi"):
        held = run(Trial(), partial(covers, method, "default", (EFFECT,)), 20_000)["holds 0"]
        ratios = run(Trial(), partial(_against_wald, method), 20_000)["ratio"]
        yield [f"`{method}`", percent(held), f"{ratios.median():.3f}"]


def awkward_study(run: Run) -> Iterator[list[Any]]:
    yield ["design", "method", "covers", "width"]
    weak = partial(ditraglia.Design, p_star=(0.45, 0.55))
    cases = [
        ("skewed error, β = 0.5", Awkward(0.5), ["ditraglia"]),
        ("skewed error, β = 2", Awkward(2), ["ditraglia", "ditraglia-sharp", "ura-nondifferential"]),
        ("skewed error, exogenous", Awkward(1, rho=0), ["mahajan"]),
        ("binary outcome, exogenous", Awkward(0.3, rho=0, binary=True), ["mahajan", "ditraglia-sharp", "ura"]),
        ("weak instrument (F near 5)", weak(), ["ditraglia", "ditraglia-weak", "ura"]),
        ("weak instrument, exogenous", weak(rho=0), ["mahajan"]),
        ("rates of 0.005, β = 3", ditraglia.Design(3, 0.005, 0.005), ["ditraglia"]),
        ("three instrument values", ditraglia.Design(p_star=(0.15, 0.5, 0.85)), ["ditraglia"]),
        ("Lewbel's model", lewbel.Design(), ["lewbel"]),
        ("Yanagi's design 2, with rates of 0", yanagi.Design(2, 0, 0), ["yanagi"]),
        ("binary outcome, one-sided take-up", Awkward(0.3, 0, True, True), ["mahajan", "ura-nondifferential"]),
    ]
    for label, design, methods in cases:
        for method in methods:
            yield [label, f"`{method}`", *measured(run, design, 1000, method, (design.truth,))]


def _overhangs(frame: pd.DataFrame) -> dict:
    """Return how far each set passes that of each weaker method, as a share of the weaker one's width."""
    pairs = [(method.name, weaker.name) for method in METHODS.values() for weaker in method.within]
    report = ik.analyze(frame, "y", "T", "z", auxiliary="v", methods=sorted({*chain(*pairs)}))
    row = {}
    for pair in pairs:
        own, other = (report[name].confidence_set for name in pair)
        ends = (other.pieces[0][0] - own.pieces[0][0], own.pieces[-1][1] - other.pieces[-1][1]) if own.pieces else [0]
        row["`{}` beyond `{}`".format(*pair)] = max(ends) / other.width
    return row


def nesting_study(run: Run) -> Iterator[list[Any]]:
    yield ["pair", "median", "greatest"]
    for pair, column in run(Trial(), _overhangs, 2000).items():
        yield [pair, f"{100 * column.median():.1f}", f"{100 * column.max():.1f}"]


STUDIES = {
    "ditraglia": ditraglia_study,
    "yanagi": yanagi_study,
    "ura": ura_study,
    "awkward": awkward_study,
    "strong": strong_study,
    "nesting": nesting_study,
    "bonferroni": partial(ditraglia_study, kind="bonferroni"),
}

if __name__ == "__main__":
    main(STUDIES, __doc__)
