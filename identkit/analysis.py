"""The main job: run the methods that the data allow, and collect what they find."""

import inspect
import os
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from identkit.core.errors import OptionError, check_choice, suggest
from identkit.core.progress import progress
from identkit.data.lookup import split_names
from identkit.findings.declared import Declared
from identkit.findings.finding import Finding
from identkit.findings.first_stage import first_stage
from identkit.findings.guide import Guide
from identkit.findings.method import Method, Uses
from identkit.findings.run import run
from identkit.findings.study import Study, several
from identkit.models.guides import GUIDES
from identkit.models.methods import METHODS, built_in, net_form
from identkit.models.validated.evidence import cautioned
from identkit.moments.thin_cells import rarity_warnings
from identkit.options import Design, Options, pick, takes
from identkit.report import Report
from identkit.report.design import adjustment_sentence, direction_sentence
from identkit.symbolic import Model

ABSENT = {
    "sensitivity": "No method here gives a sensitivity curve.",
    "joint_region": "No method here gives a joint region for the rates.",
}
"""The note for each option that asks for the findings' attribute of its own name, where no finding has one."""

Seen = frozenset[tuple[Hashable, Hashable]]
"""Pairs of a column that is seen only sometimes, and the column that says where. Other missing values drop a row."""


@takes(Design, Options)
@progress("Analyzing")
def analyze(
    data: Any,
    outcome: Hashable,
    treatment: Hashable,
    instrument: Hashable | list[Hashable] | None = None,
    **keywords: Any,
) -> Report:
    """Say what can be learned about the effect of a binary treatment that people misreport.

    Parameters
    ----------
    data
        A data frame, or the path of a file.
    outcome, treatment, instrument
        Column names. The treatment is binary, and the instrument may be a list of several.
    **keywords

    Examples
    --------
    >>> import identkit as ik
    >>> report = ik.analyze(ik.datasets.card(), "lwage", "college", "nearc4", methods=["iv"])
    >>> round(report["iv"].estimate, 3)
    1.317
    """
    options = pick(Options, keywords)
    named = {"outcome": outcome, "treatment": treatment, "instrument": instrument, "auxiliary": options.auxiliary}
    roles: dict[str, Any] = named | {"instrument": next(iter(several(instrument)), None)}
    chosen, variables, reals = _chosen(options, {role: name for role, name in roles.items() if name is not None})
    methods = [method for method, _ in chosen]
    order = max(method.order for method in methods)
    with progress("reading the data"):
        studies = {
            seen: Study.of(
                data,
                outcome,
                treatment,
                instrument,
                order,
                list(dict.fromkeys(names)),
                dict(seen),
                reals[seen],
                **keywords,
            )
            for seen, names in variables.items()
        }
    study = studies[min(studies, key=len)]
    sample, adjustment = study.sample, study.moments.adjustment
    notes = [*sample.notes, *adjustment.checked_propensity()]
    results = []
    for position, (method, seen) in enumerate(chosen, 1):
        with progress(f"{method.name}, method {position} of {len(chosen)}"):
            results.append(cautioned(study, run(method, studies[seen])))
    notes += [
        f"{method.name} uses {n:,} rows, among them those where a variable is not seen."
        for method, seen in chosen
        if (n := studies[seen].sample.n) != sample.n
    ]
    if any(Uses.WEIGHTING in method.uses for method in methods):
        notes += adjustment.notes
        if adjustment.instrument is not None:
            notes += rarity_warnings(study.moments.as_sampled().kinds([adjustment.instrument]), adjustment.instrument)
    notes += [
        note
        for name, note in ABSENT.items()
        if getattr(options, name) and all(getattr(finding, name) is None for finding in results)
    ]
    report = Report(
        n=sample.n,
        dropped_by_reason=sample.dropped,
        columns=sample.names,
        treated=sample.columns["treatment"].labels[1],
        level=options.level,
        results=tuple(results),
        notes=tuple(notes),
        call=_call(data, named | keywords),
        first_stage=first_stage(study),
        guides=_guides(results, options),
    )
    applied = {finding.method for finding in report.applicable}
    adjusting = (adjustment_sentence(studies[seen], method) for method, seen in chosen if method.name == report.lead)
    direction = direction_sentence(study, [method for method in methods if method.name in applied])
    return replace(report, direction=direction, adjustment=next(adjusting, ""))


def _guides(results: Sequence[Finding], options: Options) -> dict[str, Guide]:
    """Return the methods in the order in which they may lead. One that ran only to give its curve comes last."""
    uncapped = [f.method for f in results if options.misreported is None and f.parameters.get("misreported") == 1]
    return {name: GUIDES[name] for name in sorted(GUIDES, key=lambda name: name in uncapped)}


def _chosen(
    options: Options, roles: Mapping[str, Hashable]
) -> tuple[list[tuple[Method, Seen]], dict[Seen, list[Hashable]], dict[Seen, list[Hashable]]]:
    """Return the methods to run, each with the rows that it keeps, and the further discrete and real columns."""
    given = list(METHODS) if options.methods is None else options.methods
    items = list(dict.fromkeys([given] if isinstance(given, Model) else split_names(given, ())))
    if not items:
        raise OptionError("`methods` is empty. Name at least one, or leave it out to run all.")
    columns = options.columns or {}
    methods: dict[str, tuple[Method, Seen]] = {}
    variables: dict[Seen, list[Hashable]] = {}
    reals: dict[Seen, list[Hashable]] = defaultdict(list)
    symbols = (symbol for item in items if isinstance(item, Model) for symbol in (*item.observed, *item.outcomes))
    known = [symbol.name for symbol in symbols]
    for name in columns:
        if name not in known:
            remedy = suggest(name, known) if known else "Put the model in `methods`, or leave `columns` out."
            raise OptionError(f"`columns` names {name!r}, which no declared model observes. {remedy}")
    for item in items:
        seen: Seen = frozenset()
        further: list[Hashable] = []
        if not isinstance(item, Model):
            check_choice("method", str(item), METHODS)
            method = METHODS[str(item)]
        elif not columns and (found := built_in(item)) is not None:
            method = found
        else:
            declared = Declared.of(item, net_form(item), columns, roles)
            method, seen, further = declared.method, frozenset(declared.seen.items()), [*declared.further.values()]
            reals[seen] += [name for name in declared.reals if name not in (roles["outcome"], *reals[seen])]
        variables.setdefault(seen, []).extend(further)
        if methods.setdefault(method.name, (method, seen))[0] is not method:
            raise OptionError(f"Two of the methods are named {method.name!r}. Give your model another `name`.")
    return list(methods.values()), variables, reals


def _call(data: Any, given: Mapping[str, Any]) -> str:
    """Write the call again, with the seed and each argument that is not at its default."""

    def text(value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(text, value))}]"
        return (value.name if value.name.isidentifier() else "model") if isinstance(value, Model) else repr(value)

    _, *parameters = inspect.signature(analyze).parameters.values()
    values = {item.name: (text(given.get(item.name, item.default)), repr(item.default)) for item in parameters}
    texts = [f"{name}={value}" for name, (value, default) in values.items() if name == "rng" or value != default]
    source = repr(os.fspath(data)) if isinstance(data, str | os.PathLike) else "data"
    return f"identkit.analyze({', '.join([source, *texts])})"
