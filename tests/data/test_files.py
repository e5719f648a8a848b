import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

from identkit.core.errors import DataError, OptionError
from identkit.data.columns import binary_column, discrete_column, real_column
from identkit.data.files import read
from identkit.data.lookup import find_column

CLEAN = "wage,took,région\n1234.5,1,Zürich\n-2.25,0,NA\n3,1,Genève\n"
TABLE = {"wage": [1234.5, -2.25, 3.0], "took": [1, 0, 1], "région": ["Zürich", "NA", "Genève"]}


@pytest.fixture
def load(tmp_path):
    def load(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, options)

    return load


def values(frame):
    return {name: find_column(frame, name, "column").tolist() for name in TABLE}


def outcome(frame):
    return real_column(find_column(frame, "y", "outcome").dropna(), "outcome").tolist()


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
        *(CLEAN.replace(",", delimiter) for delimiter in [";", "\t", "|", " , ", "  "]),
        *(CLEAN.replace("\n", end) for end in ["\r\n", "\r", "\n\n", "\n  \n", "\n,,\n", ",\n"]),
        CLEAN.encode().replace("è".encode(), b"\xe8"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace("-2.25", "−2.25"),
        CLEAN.replace("-2.25", "(2.25)"),
        CLEAN.replace("wage", " WAGE "),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Wages, by region\nExported,2024\n\n" + CLEAN,
        ",pay,\n" + CLEAN,
        '"wage" "took" "région"\n"1" 1234.5 1 "Zürich"\n"2" -2.25 0 "NA"\n"3" 3 1 "Genève"\n',
        pd.DataFrame(TABLE).to_csv(),
    ],
)
def test_saved_forms_equal_the_clean_file(load, content):
    assert values(load(content)) == TABLE


def test_compressed_text(load, tmp_path):
    for suffix, module in {"gz": gzip, "bz2": bz2, "xz": lzma}.items():
        assert values(load(module.compress(CLEAN.encode()), f"data.csv.{suffix}")) == TABLE
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.csv", CLEAN)
        archive.writestr("__MACOSX/._data.csv", "")
    assert values(read(tmp_path / "data.zip")) == TABLE


@pytest.mark.parametrize("layout", [{}, {"sep": ";", "decimal": ","}])
def test_floats_round_trip(load, layout):
    rng = np.random.default_rng(0)
    y = rng.normal(size=2000) * 10.0 ** rng.integers(-200, 200, 2000)
    assert outcome(load(pd.DataFrame({"y": y, "t": 1}).to_csv(index=False, **layout))) == y.tolist()


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        ('y,t\n"1,234",0\n5,1\n', 1234, 1.234),
        ("y;t\n1.234;0\n5;1\n", 1.234, 1234),
        ("y\tt\n1.234\t0\n5\t1\n", 1.234, 1234),
    ],
)
def test_an_ambiguous_number_needs_the_option_only_if_it_is_used(load, content, point, comma):
    assert find_column(load(content), "t", "treatment").tolist() == [0, 1]
    with pytest.raises(DataError, match=r"'y' has the value '1.234'.*--decimal"):
        outcome(load(content))
    assert outcome(load(content, decimal=".")) == [point, 5]
    assert outcome(load(content, decimal=",")) == [comma, 5]


def test_other_columns_show_the_decimal_mark(load):
    assert outcome(load("y;x\n1.234;0,5\n5;1\n")) == [1234, 5]
    assert outcome(load("y;x\n1.234;0.5\n5;1\n")) == [1.234, 5]
    assert outcome(load("y,x\n1.234,0\n5,1\n")) == [1.234, 5]


def test_the_decimal_option_holds_for_a_column_left_as_text(load):
    column = find_column(load("y;t\n1.234;0\n5;1\nabout 7;\n", decimal=","), "y", "outcome")
    assert real_column(column[:2], "outcome").tolist() == [1234, 5]
    with pytest.raises(DataError, match=r"'1.5'.*--decimal"):
        outcome(load("y;t\n1.5;0\n5;1\n", decimal=","))


def test_missing_values(load):
    frame = load("y,t,country\n1.5,yes,NA\nNA,NA,US\n.a,.,\n-99.0,no,refused\n2,no,US\n", missing=["-99", "Refused"])
    missing = {name: np.flatnonzero(find_column(frame, name, "column").isna()).tolist() for name in frame}
    assert missing == {"y": [1, 2, 3], "t": [1, 2], "country": [2, 3]}


def test_long_identifiers_stay_distinct(load):
    frame = load("id,t\n90071992547409921,0\n90071992547409922,1\n,1\n")
    assert find_column(frame, "id", "cluster").nunique() == 2


def test_other_code_pages(load):
    content = "y,город\n1,Москва\n2,Нижний Новгород\n".encode("cp1251")
    assert outcome(load(content)) == [1, 2]
    assert load(content, encoding="cp1251")["город"].tolist() == ["Москва", "Нижний Новгород"]


def test_header_row_settles_two_rows_of_names(load):
    content = "pay,pay,place\n" + CLEAN
    with pytest.raises(DataError, match="--header-row"):
        values(load(content))
    assert values(load(content, header_row=2)) == TABLE


@pytest.mark.parametrize(
    ("content", "name", "options", "error", "message"),
    [
        ("", "a.csv", {}, DataError, "empty"),
        ("\n\n", "a.csv", {}, DataError, "empty"),
        ("1,2\n3,4\n", "a.csv", {}, DataError, "no column names"),
        ("y,t\n1,0\n1,5,1\n2,1\n", "a.csv", {}, DataError, "Line 3 .* 3 cells"),
        ('y,t\n1,"a\n2,b\n3,c\n', "a.csv", {}, DataError, "quote opens on line 2"),
        (CLEAN, "a.dta", {}, DataError, "Cannot read a.dta"),
        (CLEAN, "a.xlsx", {}, DataError, "Cannot read a.xlsx"),
        (CLEAN, "a.csv.gz", {}, DataError, "Cannot read a.csv.gz"),
        (CLEAN, "a.csv", {"encoding": "ascii"}, DataError, "--encoding"),
        (CLEAN, "a.csv", {"encoding": "latin-99"}, OptionError, "encoding is"),
        (CLEAN, "a.csv", {"delimeter": ";"}, OptionError, "Did you mean 'delimiter'"),
        (CLEAN, "a.csv", {"sheet": 1}, OptionError, "does not apply to a text file"),
        (CLEAN, "a.csv", {"header_row": 0}, OptionError, "counted from 1"),
        (CLEAN, "a.csv", {"header_row": 9}, OptionError, "Row 9"),
    ],
)
def test_bad_files_and_options_name_the_cause(load, content, name, options, error, message):
    with pytest.raises(error, match=message):
        load(content, name, **options)


def test_tables_in_memory():
    frame = pd.DataFrame(TABLE)
    assert read(frame) is frame
    for source in [TABLE, pl.DataFrame(TABLE), pa.table(TABLE)]:
        assert values(read(source)) == TABLE
    assert read(frame, {"missing": [3]})["wage"].isna().tolist() == [False, False, True]
    assert frame["wage"].notna().all()
    with pytest.raises(OptionError, match="does not apply"):
        read(frame, {"decimal": ","})
    with pytest.raises(DataError, match="from a list"):
        read([1, 2])


def test_parquet_and_sas(tmp_path):
    pd.DataFrame(TABLE).set_index("région").to_parquet(tmp_path / "a.parquet")
    assert values(read(tmp_path / "a.parquet")) == TABLE
    pyreadstat.write_xport(pd.DataFrame({"y": [1.5, np.nan, 2]}), str(tmp_path / "a.xpt"))
    assert outcome(read(tmp_path / "a.xpt")) == [1.5, 2]


def test_workbooks(tmp_path):
    path = tmp_path / "a.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["From the survey"]}).to_excel(book, sheet_name="Notes", index=False)
        table = pd.DataFrame({**TABLE, "wage": ["1.234,5", -2.25, 3]})
        table.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    for options in [{}, {"sheet": "data"}, {"sheet": "2"}, {"header_row": 3}]:
        assert values(read(path, options)) == TABLE
    with pytest.raises(OptionError, match="Did you mean 'Data'"):
        read(path, {"sheet": "Dta"})
    with pd.ExcelWriter(path, mode="a") as book:
        table.to_excel(book, sheet_name="More")
    with pytest.raises(DataError, match=r"'Data', 'More'.*--sheet"):
        read(path)


@pytest.mark.parametrize(("name", "write"), [("a.dta", pyreadstat.write_dta), ("a.sav", pyreadstat.write_sav)])
def test_value_labels_name_the_codes_and_only_yes_and_no_order_them(tmp_path, name, write):
    labels = {"t": {1: "untreated", 2: "treated"}, "yes": {1: "Yes", 2: "No"}, "z": {1: "other", 2: "other", 3: "city"}}
    table = pd.DataFrame({"t": [2, 1, 2, np.nan], "yes": [1, 1, 2, 1], "z": [3, 1, 2, 2]})
    write(table, str(tmp_path / name), variable_value_labels=labels)
    frame = read(tmp_path / name)
    t = find_column(frame, "T", "treatment").dropna()
    with pytest.raises(DataError, match="not evident"):
        binary_column(t, "treatment")
    assert binary_column(t, "treatment", "treated").codes.tolist() == [1, 0, 1]
    assert binary_column(find_column(frame, "yes", "treatment"), "treatment").codes.tolist() == [1, 1, 0, 1]
    for treated in ["Untreated", 1, "1"]:
        assert binary_column(t, "treatment", treated).codes.tolist() == [0, 1, 0]
    assert discrete_column(find_column(frame, "z", "instrument"), "instrument").labels == (
        "other (1)",
        "other (2)",
        "city",
    )
    assert find_column(frame, "z >= 2", "treatment").tolist() == [1, 0, 1, 1]


def test_statas_extended_missing_values(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"y": [1.5, "a", 2.0]}), str(tmp_path / "a.dta"), missing_user_values={"y": ["a"]}
    )
    assert outcome(read(tmp_path / "a.dta")) == [1.5, 2]
