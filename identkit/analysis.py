"""The main job: run the methods that the data allow, and collect what they find."""

from collections.abc import Hashable, Sequence
from typing import Any

from identkit.core.arrays import Seed
from identkit.core.errors import OptionError, check_choice, check_level
from identkit.data.bins import check_bins
from identkit.data.sample import Kind, bind
from identkit.methods import METHODS
from identkit.methods.study import Study
from identkit.report import Report

INTERVALS = ("default", "none", "wald", "bonferroni", "hybrid", "projection")


def analyze(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    instrument: Hashable | None = None,
    *,
    auxiliary: Hashable | None = None,
    covariates: Sequence[Hashable] | str | None = None,
    weights: Hashable | None = None,
    cluster: Hashable | None = None,
    methods: Sequence[str] | str | None = None,
    level: float = 0.95,
    interval: str = "default",
    bins: int | None = None,
    rng: Seed = 0,
) -> Report:
    """Say what can be learned about the effect of a binary treatment that people misreport.

    Parameters
    ----------
    data
        A data frame, or the path of a file.
    outcome, treatment, instrument
        Column names. The treatment is binary, and the instrument has a few values.
    auxiliary
        A discrete column that shifts treatment but not its effect, for ``lewbel`` and ``yanagi``.
    methods
        The methods to run; by default, all.
    level, interval
        The level and the kind of the confidence sets.
    bins
        The number of outcome bins for Ura's bounds; by default, a few, chosen from the sample size.

    Examples
    --------
    >>> import identkit as ik
    >>> report = ik.analyze(ik.datasets.card(), "lwage", "college", "nearc4", methods=["iv"])
    >>> round(report["iv"].estimate, 3)
    1.317
    """
    check_level(level)
    check_choice("interval", interval, INTERVALS)
    check_bins(bins)
    chosen = _method_names(methods)
    for name, value in [("covariates", covariates), ("weights", weights), ("cluster", cluster)]:
        if value is not None:
            raise OptionError(f"`{name}` is not supported yet. Leave it out.")

    roles: dict[str, tuple[Hashable, Kind]] = {
        "outcome": (outcome, "real"),
        "treatment": (treatment, "binary"),
    }
    roles |= {
        role: (name, "discrete")
        for role, name in [("instrument", instrument), ("auxiliary", auxiliary)]
        if name is not None
    }
    sample = bind(data, roles)
    study = Study(sample, level, interval, bins)
    return Report(
        n=sample.n,
        dropped_by_reason=sample.dropped,
        columns={role: str(name) for role, (name, _) in roles.items()},
        treated=sample.columns["treatment"].labels[1],
        level=level,
        results=tuple(METHODS[name](study) for name in chosen),
    )


def _method_names(methods: Sequence[str] | str | None) -> list[str]:
    if methods is None:
        return list(METHODS)
    names = [name.strip() for name in methods.split(",")] if isinstance(methods, str) else list(methods)
    if not names:
        raise OptionError("`methods` is empty. Name at least one, or leave it out to run all.")
    for name in names:
        check_choice("method", name, METHODS)
    return list(dict.fromkeys(names))
