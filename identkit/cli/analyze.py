"""``identkit analyze``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from identkit.cli.output import Json, show
from identkit.core.errors import OptionError, check_choice

_WRITERS = {".tex": "to_latex", ".md": "to_markdown", ".csv": "to_csv"}


def _option(text: str, metavar: str = "COLUMN") -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


def analyze(
    file: Annotated[str | None, typer.Argument(help="The data file.", show_default=False)] = None,
    outcome: Annotated[str | None, _option("The outcome.")] = None,
    treatment: Annotated[str | None, _option("The reported binary treatment.")] = None,
    instrument: Annotated[str | None, _option("The instrument, with a few values.")] = None,
    auxiliary: Annotated[str | None, _option("A variable that shifts treatment but not its effect.")] = None,
    covariates: Annotated[str | None, _option("Control variables, or a formula in them.", "A,B")] = None,
    weights: Annotated[str | None, _option("Sampling weights.")] = None,
    frequency: Annotated[str | None, _option("The number of rows that each row stands for.")] = None,
    cluster: Annotated[str | None, _option("The cluster of each row.")] = None,
    adjust: Annotated[str, _option("How to use the covariates: auto, cells or pooled.", "HOW")] = "auto",
    methods: Annotated[str | None, _option("The methods to run. By default, all.", "A,B")] = None,
    level: Annotated[float, typer.Option(help="The confidence level.")] = 0.95,
    interval: Annotated[str, _option("default, none, wald, bonferroni, hybrid or projection.", "KIND")] = "default",
    bins: Annotated[int | None, _option("Outcome bins for Ura's bounds. By default, a few.", "K")] = None,
    seed: Annotated[int, typer.Option(help="The seed of all random draws.", min=0)] = 0,
    measurements: Annotated[str | None, _option("Further reports of the treatment, for Ura's bounds.", "A,B")] = None,
    alpha0: Annotated[str | None, _option("The false-positive rate: its value, or its range.", "LOW,HIGH")] = None,
    alpha1: Annotated[str | None, _option("The false-negative rate: its value, or its range.", "LOW,HIGH")] = None,
    alpha_sum: Annotated[str | None, _option("The sum of the two rates: its value, or its range.", "LOW,HIGH")] = None,
    symmetric: Annotated[bool, typer.Option("--symmetric", help="The two rates are equal.")] = False,
    sensitivity: Annotated[bool, typer.Option("--sensitivity", help="Show bounds against the error allowed.")] = False,
    breakdown: Annotated[float | None, _option("Find the least error that could put the effect here.", "VALUE")] = None,
    null: Annotated[float | None, _option("Test that the effect has this value.", "VALUE")] = None,
    joint_region: Annotated[
        bool, typer.Option("--joint-region", help="Give a confidence region for the rates.")
    ] = False,
    propensity: Annotated[str | None, _option("The instrument's: a number, a column, linear or logit.", "P")] = None,
    encouraged_by: Annotated[str | None, _option("The instrument's value that encourages treatment.", "VALUE")] = None,
    moment_selection: Annotated[bool, typer.Option(help="Drop slack inequalities in Ura's bootstrap.")] = True,
    treated: Annotated[str | None, _option("The treatment's value that counts as treated.", "VALUE")] = None,
    encoding: Annotated[str | None, _option("The file's encoding, such as cp1252.", "NAME")] = None,
    delimiter: Annotated[str | None, _option("The character between a text file's fields.", "CHAR")] = None,
    decimal: Annotated[str | None, _option("The decimal mark: a point or a comma.", "CHAR")] = None,
    sheet: Annotated[str | None, _option("The workbook's sheet.", "NAME")] = None,
    header_row: Annotated[int | None, _option("The row of column names, counting from 1.", "N")] = None,
    missing: Annotated[str | None, _option("The values that mean missing.", "A,B")] = None,
    example: Annotated[str | None, _option("Use example data instead of a file: card or 401k.", "NAME")] = None,
    html: Annotated[Path | None, _option("Write a page with the findings and all the plots.", "FILE")] = None,
    table: Annotated[Path | None, _option("Write the table as .tex, .md or .csv.", "FILE")] = None,
    as_json: Json = False,
) -> None:
    """Estimate and bound the effect of a misreported treatment, by every method that the data allow."""
    given = {
        "outcome": outcome,
        "treatment": treatment,
        "instrument": instrument,
        "auxiliary": auxiliary,
        "covariates": covariates,
        "weights": weights,
        "frequency": frequency,
        "cluster": cluster,
        "measurements": measurements,
    }
    arguments: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if covariates == "":
        arguments["covariates"] = None
    if (file is None) == (example is None):
        raise OptionError("Give either a data file or --example card, and not both.")
    if absent := [f"--{name}" for name in ("outcome", "treatment") if name not in arguments and example is None]:
        raise OptionError(f"Name a column with {' and '.join(absent)}.")
    _check_outputs(file, html, table)

    from identkit import analysis
    from identkit.data.datasets import EXAMPLES

    data: Any = file
    if example is not None:
        check_choice("example", example, EXAMPLES)
        data, arguments = EXAMPLES[example].load(), EXAMPLES[example].arguments | arguments
    ranges = {"alpha0": alpha0, "alpha1": alpha1, "alpha_sum": alpha_sum}
    arguments |= {name: _range(name, text) for name, text in ranges.items() if text is not None}
    reading = {
        "encoding": encoding,
        "delimiter": delimiter,
        "decimal": decimal,
        "sheet": sheet,
        "header_row": header_row,
    }
    reading_options: dict[str, Any] = {name: value for name, value in reading.items() if value is not None}
    if missing is not None:
        reading_options["missing"] = missing.split(",")
    report = analysis.analyze(
        data,
        **arguments,
        methods=methods,
        level=level,
        interval=interval,
        bins=bins,
        rng=seed,
        symmetric=symmetric,
        sensitivity=sensitivity or html is not None,
        breakdown=breakdown,
        null=null,
        treated=treated,
        read_options=reading_options or None,
        joint_region=joint_region or html is not None,
        adjust=adjust,
        propensity=_number_or_text(propensity),
        encouraged_by=encouraged_by,
        moment_selection=moment_selection,
    )
    if example is not None:
        report = replace(report, call=f"data = identkit.datasets.{EXAMPLES[example].load.__name__}()\n{report.call}")
    if not (sensitivity or joint_region):  # The page asked for them, and does without.
        report = replace(report, notes=tuple(note for note in report.notes if not note.startswith(analysis.ABSENT)))
    show(report, as_json)
    if html is not None:
        report.to_html(html)
    if table is not None:
        getattr(report, _WRITERS[table.suffix.lower()])(table)


def _check_outputs(file: str | None, html: Path | None, table: Path | None) -> None:
    """Refuse a path that cannot be written, or that would destroy the data, before any work is done."""
    if table is not None and table.suffix.lower() not in _WRITERS:
        raise OptionError(f"--table is {str(table)!r}. Give a name that ends in {', '.join(_WRITERS)}.")
    taken = [] if file is None else [Path(file).expanduser().resolve()]
    for path in (item.expanduser().resolve() for item in (html, table) if item is not None):
        if path in taken:
            raise OptionError(f"{path.name} is the data file, or another output. Choose another name.")
        if path.is_dir() or not path.parent.is_dir():
            raise OptionError(f"Cannot write {str(path)!r}. Name a file in a folder that exists.")
        taken.append(path)


def _number_or_text(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _range(name: str, text: str) -> float | tuple[float, ...]:
    try:
        ends = tuple(map(float, text.split(",")))
    except ValueError:
        raise OptionError(f"--{name.replace('_', '-')} is {text!r}. Give a number, or two as in 0,0.1.") from None
    return ends[0] if len(ends) == 1 else ends
