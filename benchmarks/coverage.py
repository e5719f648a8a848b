"""Coverage and width of the confidence sets: ``python -m benchmarks.coverage [STUDY ...]``.

With 1,000 samples a design it takes about half an hour on two cores. Each study prints a Markdown table.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import identkit as ik
from identkit.findings.study import Study
from identkit.models import ditraglia, lewbel, ura, yanagi
from identkit.models.methods import METHODS
from identkit.models.misreporting import misreport
from identkit.report import Finding

BETAS = (0, 0.5, 1, 2, 3)
TABLE_15 = {
    (0, 0): (0.40, 0.43, 0.43, 0.41, 0.41),
    (0.1, 0.1): (0.51, 0.66, 0.86, 1.18, 1.46),
    (0.1, 0.2): (0.58, 0.80, 1.12, 1.55, 1.88),
    (0.3, 0.3): (1.01, 1.74, 2.93, 5.20, 6.85),
}
Run = Callable[..., pd.DataFrame]


def measure(
    method: str, values: tuple[float, ...], kinds: tuple[str, ...], frame: pd.DataFrame, **options: Any
) -> dict:
    """Whether each kind of set holds each value, and its width.

    It makes the sets as `analyze` does, and skips the estimates, which they do not use.
    """
    chosen, instrument, auxiliary = METHODS[method], *(name if name in frame else None for name in "zv")
    study, row = Study.of(frame, "y", "T", instrument, chosen.order, auxiliary=auxiliary, **options).seeded(0), {}
    for kind in kinds:
        found = chosen.sets[kind](study, Finding(method, chosen.estimand, ()))(0.95)
        row |= {f"{kind} {k}": value in found for k, value in enumerate(values)} | {f"{kind} width": found.width}
    return row


@dataclass(frozen=True)
class Awkward:
    """DiTraglia's design with a skewed error (a centred exponential), or with a binary outcome."""

    truth: float
    rho: float = 0.5
    binary: bool = False

    def sample(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        z = np.arange(n) * 2 // n
        selection, noise = rng.standard_normal((2, n))
        treated = (ndtri(np.array([0.15, 0.85]))[z] + selection > 0).astype(int)
        rank = ndtr(self.rho * selection + np.sqrt(1 - self.rho**2) * noise)
        y = rank < 0.3 + self.truth * treated if self.binary else self.truth * treated - np.log1p(-rank) - 1
        return pd.DataFrame({"y": y.astype(float), "T": misreport(treated, 0.1, 0.2, rng), "z": z})


def percent(column: pd.Series) -> str:
    return f"{100 * column.mean():.1f}"


def ditraglia_study(run: Run) -> Iterator[list[Any]]:
    yield ["β", "α0, α1", "default covers", "width", "of Table 15", "Bonferroni covers", "width", "of Table 15"]
    for (rates, widths), k in product(TABLE_15.items(), range(len(BETAS))):
        rows = run(ditraglia.Design(BETAS[k], *rates), 1000, "ditraglia", (BETAS[k],), ("default", "bonferroni"))
        cells = []
        for kind in ("default", "bonferroni"):
            width = rows[f"{kind} width"].median()
            cells += [percent(rows[f"{kind} 0"]), f"{width:.2f}", f"{width / widths[k]:.2f}"]
        yield [BETAS[k], f"{rates[0]}, {rates[1]}", *cells]


def yanagi_study(run: Run) -> Iterator[list[Any]]:
    yield ["design", "covers, n = 200", "width", "covers, n = 1,000", "width"]
    for design in map(yanagi.Design, range(1, 7)):
        results = (run(design, n, "yanagi", (design.truth,), ("default",)) for n in (200, 1000))
        yield [
            design.number,
            *(x for r in results for x in (percent(r["default 0"]), f"{r['default width'].median():.2f}")),
        ]


def ura_study(run: Run) -> Iterator[list[Any]]:
    yield ["γ", "set", "identified set", "covers lower end", "covers upper end", "width"]
    variants = [("ura", {}), ("ura", {"bins": 16}), ("ura-outcome-only", {})]
    for gamma, (method, options) in product((0, 0.2, 0.4), variants):
        population = ura.Design(gamma).sample(4_000_000)
        ends = ik.analyze(population, "y", "T", "z", methods=method, bins=48, interval="none")[method].bounds
        rows = run(ura.Design(gamma), 500, method, ends, ("default",), encouraged_by="1", **options)
        name = f"`{method}`" + (", cross-fitted" if options else "")
        covers = [percent(rows[f"default {k}"]) for k in (0, 1)]
        yield [gamma, name, f"[{ends[0]:.2f}, {ends[1]:.2f}]", *covers, f"{rows['default width'].median():.2f}"]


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
    ]
    for label, design, methods in cases:
        for method in methods:
            rows = run(design, 1000, method, (design.truth,), ("default",))
            yield [label, f"`{method}`", percent(rows["default 0"]), f"{rows['default width'].median():.2f}"]


STUDIES = {"ditraglia": ditraglia_study, "yanagi": yanagi_study, "ura": ura_study, "awkward": awkward_study}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; by default, all")
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--checkpoint", type=Path, help="a folder, to resume from")
    arguments = parser.parse_args()
    for name in arguments.studies or STUDIES:
        count = iter(range(1000))

        def run(design: Any, n: int, *what: Any, name: str = name, count: Iterator[int] = count, **options: Any) -> Any:
            k = next(count)
            folder = arguments.checkpoint and arguments.checkpoint / f"{name}-{k}"
            statistic = partial(measure, *what, **options)
            return ik.simulate(
                design, statistic, n, arguments.replications, rng=k, jobs=arguments.jobs, checkpoint=folder
            )

        for number, row in enumerate(STUDIES[name](run)):
            print(
                "| " + " | ".join(map(str, row)) + " |" + ("" if number else "\n" + "|---" * len(row) + "|"), flush=True
            )
        print()


if __name__ == "__main__":
    main()
