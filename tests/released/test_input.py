"""The documented sources, reading options and codings all give the analysis of the same rows."""

import duckdb
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

import identkit as ik
from tests.released.cases import CARD, card, on, on_card


@pytest.fixture(scope="module")
def rows(survey):
    return survey[["y", "T", "z"]].head(200)


def slope(data, **options):
    return on(data, "iv", **options)["iv"].estimate


TABLES = {
    "mapping": lambda rows: {name: rows[name].to_numpy() for name in rows},
    "arrow": pa.Table.from_pandas,
    "polars": lambda rows: pytest.importorskip("polars").from_pandas(rows),
    "polars lazy": lambda rows: pytest.importorskip("polars").from_pandas(rows).lazy(),
    "duckdb": duckdb.from_df,
    "loose names": lambda rows: rows.rename(columns={"y": " Y "}),
    "yes and no": lambda rows: rows.assign(T=rows["T"].map({0: "No", 1: " yes"})),
    "one and two": lambda rows: rows.assign(T=rows["T"] + 1),
    "booleans": lambda rows: rows.assign(T=rows["T"] == 1),
    "ordered": lambda rows: rows.assign(T=pd.Categorical.from_codes(rows["T"], ["low", "high"], ordered=True)),
}
FILES = {
    "csv": lambda rows, path: rows.to_csv(path, index=False),
    "csv.gz": lambda rows, path: rows.to_csv(path, index=False),
    "zip": lambda rows, path: rows.to_csv(path, index=False),
    "tsv": lambda rows, path: rows.to_csv(path, index=False, sep="\t"),
    "xlsx": lambda rows, path: rows.to_excel(path, index=False),
    "dta": lambda rows, path: rows.to_stata(path, write_index=False),
    "sav": lambda rows, path: pyreadstat.write_sav(rows, str(path)),
    "xpt": lambda rows, path: pyreadstat.write_xport(rows, str(path)),
    "parquet": lambda rows, path: rows.to_parquet(path),
}


@pytest.mark.parametrize("kind", TABLES)
def test_tables(rows, kind):
    assert slope(TABLES[kind](rows)) == pytest.approx(slope(rows))


@pytest.mark.parametrize("extension", FILES)
def test_files(rows, extension, tmp_path):
    FILES[extension](rows, path := tmp_path / f"rows.{extension}")
    assert slope(path) == slope(str(path)) == pytest.approx(slope(rows))


def test_estimate_takes_a_path(survey, tmp_path):
    survey.to_parquet(path := tmp_path / "rows.parquet")
    assert ik.estimate("mahajan", path).estimate == ik.estimate("mahajan", survey).estimate


def test_options_for_text(rows, tmp_path, command_json):
    table = rows.assign(T=rows["T"].map({0: "нет", 1: "да"})).to_csv(index=False, sep="~", decimal=",")
    (path := tmp_path / "rows.txt").write_bytes(f"a~b~c\n{table}-99~да~1\nrefused~да~0\n".encode("cp866"))
    options = {"encoding": "cp866", "delimiter": "~", "decimal": ",", "header_row": 2, "missing": [-99, "refused"]}
    report = on(path, "iv", treated="да", read_options=options)
    assert (report.n, report.dropped, sum(report.dropped_by_reason.values()), report.treated) == (200, 2, 2, "да")
    assert report["iv"].estimate == pytest.approx(slope(rows))
    flags = "--encoding cp866 --delimiter ~ --decimal , --header-row 2 --missing=-99,refused --treated да"
    roles = "--outcome y --treatment T --instrument z --methods iv"
    assert command_json("analyze", path, *roles.split(), *flags.split()) == report.to_dict()


def test_sheet(rows, tmp_path, command_json):
    with pd.ExcelWriter(path := tmp_path / "rows.xlsx") as book:
        rows.head(50).to_excel(book, sheet_name="pilot", index=False)
        rows.to_excel(book, sheet_name="main", index=False)
    assert [on(path, "ols", read_options={"sheet": sheet}).n for sheet in ("pilot", 2)] == [50, 200]
    assert command_json("analyze", path, "--outcome", "y", "--treatment", "T", "--sheet", "main")["n"] == 200


def test_treated_overrides_the_coding(rows):
    assert slope(rows, treated=0) == pytest.approx(-slope(rows))


def test_a_threshold_is_a_column():
    found = ik.analyze(card(), outcome="lwage", treatment="educ >= 14", instrument="nearc4", methods=["iv"])
    assert found["iv"].estimate == on_card("iv")["iv"].estimate


BAD = {
    "column": lambda: ik.analyze(card(), "no such column", "college"),
    "file": lambda: ik.analyze("no such file.csv", "y", "T"),
    "method": lambda: on_card("no such method"),
    "level": lambda: on_card(level=95),
    "interval": lambda: on_card(interval="no such kind"),
    "rate": lambda: on_card(alpha0=(0.3, 0.1)),
    "read option": lambda: on_card(read_options={"no such option": 1}),
    "model": lambda: ik.identify("no such model"),
    "not identified": lambda: ik.estimate("ditraglia-weak", card(), CARD),
    "declaration": lambda: ik.models.get("mahajan").without("no such assumption"),
}


@pytest.mark.parametrize("fault", BAD)
def test_bad_input_raises_the_packages_error(fault):
    with pytest.raises(ik.IdentkitError):
        BAD[fault]()
