"""Codes, non-answers and formulas mean what their author meant."""

import ast
import json
import re
import shlex
import struct

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

import identkit as ik
from identkit.cli.analyze import analyze
from identkit.cli.flags import missing_values
from identkit.core.errors import DataError, OptionError
from identkit.data.binding import bind
from identkit.data.files import read
from identkit.data.lookup import find_column
from identkit.data.roles import Roles
from identkit.data.sentinels import sentinels
from identkit.moments.lazy import load
from identkit.options import Design


@pytest.fixture
def rows():
    rng, n = np.random.default_rng(0), 400
    columns = {"y": rng.normal(size=n), "T": rng.integers(2, size=n), "age": rng.integers(18, 65, n)}
    frame = pd.DataFrame(columns | {"region": rng.integers(1, 16, n), "year": rng.integers(2010, 2020, n)})
    return frame.assign(
        owner=rng.choice(["yes", "no"], n), arm=rng.choice(list("abc"), n), kids=rng.integers(3, size=n)
    )


def sample(data, outcome="y", treatment="T", missing=None, **design):
    roles = Roles({"outcome": (outcome, "real"), "treatment": (treatment, "binary")}, Design(**design))
    return bind(read(data, {"missing": missing}), roles)


def warnings(found):
    return " ".join(note for note in found.notes if note.startswith("Warning"))


def test_yes_is_treated_in_a_file_and_in_the_frame_that_pandas_makes_of_it(rows, tmp_path):
    labels = {"T": {1: "Yes", 2: "No"}}
    pyreadstat.write_dta(rows.assign(T=2 - rows["T"]), str(path := tmp_path / "a.dta"), variable_value_labels=labels)
    for source in (path, pd.read_stata(path)):
        assert sample(source).columns["treatment"].codes.tolist() == rows["T"].tolist()


@pytest.mark.parametrize(("no", "yes"), [(2, 1), (1, 2), (0, 1)])
def test_a_validation_column_follows_its_labels_and_not_its_codes(rows, tmp_path, no, yes):
    truth = (rows["kids"] > 0).where(rows.index % 2 == 0)
    table = rows.assign(T=2 - rows["T"], truth=truth.map({False: no, True: yes}))
    labels = {"T": {1: "Yes", 2: "No"}, "truth": {yes: "yes", no: "no"}}
    pyreadstat.write_sav(table, str(path := tmp_path / "a.sav"), variable_value_labels=labels)
    checks = bind(read(path), Roles({"treatment": ("T", "binary")}, validation="truth")).checks
    assert checks.truth[checks.is_checked].tolist() == truth.dropna().tolist()


@pytest.mark.parametrize("pattern", ["{:#x}", "{:#X}"])
def test_hexadecimal_identifiers_are_names(rows, tmp_path, pattern):
    rows.assign(region=rows["region"].map(pattern.format)).to_csv(path := tmp_path / "a.csv", index=False)
    assert sample(path, covariates="region").names["covariates"] == "region (15 levels)"


@pytest.mark.parametrize(("name", "write"), [("a.dta", pyreadstat.write_dta), ("a.sav", pyreadstat.write_sav)])
def test_labels_make_categories_and_mark_non_answers(rows, tmp_path, name, write):
    rows["age"] = rows["age"].mask(rows.index < 5, 70)
    labels = {"region": {k: f"Region {k}" for k in range(1, 16)}, "age": {70: "Don’t know"}}
    write(rows, str(path := tmp_path / name), variable_value_labels=labels)
    for covariates in (["age", "region"], "age + region"):
        found = sample(path, covariates=covariates)
        assert found.names["covariates"] == "age, region (15 levels)"
        assert 'age has 70 ("Don’t know")' in warnings(found)
    assert sample(path, covariates="I(region**2)").names["covariates"] == "I(region ** 2)"
    for missing in (["don't know"], {"AGE": 70}, [-1, {"age": ["Don’t know"]}]):
        found = sample(path, covariates=["age"], missing=missing)
        assert (found.dropped, warnings(found)) == ({"missing age": 5}, "")
    assert sample(path, covariates=["age"], missing={"kids": [70]}).n == len(rows)
    with pytest.raises(OptionError, match="Did you mean 'age'"):
        sample(path, missing={"agee": [70]})
    assert find_column(read(path), "region == region 3", "treatment").tolist() == (rows["region"] == 3).tolist()


def test_labels_of_text_codes(rows, tmp_path):
    rows["said"] = rows["T"].map({1: "1", 0: "2"})
    pyreadstat.write_sav(rows, str(path := tmp_path / "a.sav"), variable_value_labels={"said": {"1": "Yes", "2": "No"}})
    assert sample(path, treatment="said").columns["treatment"].codes.tolist() == rows["T"].tolist()


@pytest.mark.parametrize(("code", "warns"), [(999, True), (-9, True), (9999999, True), (65, False), (1000, False)])
def test_a_sentinel_draws_a_warning_unless_its_rows_are_dropped(rows, code, warns):
    rows.loc[0, "age"] = code
    assert (f"age has {code}," in warnings(sample(rows, "age"))) == warns
    assert not warnings(sample(rows, "age", where=f"age != {code}"))


def test_a_high_value_among_others_is_no_sentinel(rows):
    assert not warnings(sample(rows.assign(score=np.arange(len(rows)) % 100), "score"))


def test_a_slip_in_a_name_is_mended_or_reported(rows):
    rows.loc[:1, "arm"] = ["Ａ", "b."]
    found = sample(rows, cluster="arm")
    assert found.sampling.units == 4
    assert 'arm has both "b" and "b."' in warnings(found)


def test_the_missing_flag_takes_columns_and_quotes(rows, tmp_path, capsys):
    rows.loc[:2, "arm"], rows.loc[3, "age"], rows.loc[4, "y"], rows.loc[5, "y"] = "no, sorry", 70, 70, -99
    rows.to_csv(path := tmp_path / "a.csv")
    flags = {"outcome": "y", "treatment": "T", "covariates": "age,arm", "methods": "ols"}
    analyze(
        str(path),
        missing=["-99", "age=70,71", '"no, sorry"'],
        as_json=True,
        sensitivity=False,
        joint_region=False,
        **flags,
    )
    assert json.loads(capsys.readouterr().out)["n"] == len(rows) - 5


def test_a_guessed_code_page_is_reported(rows, tmp_path):
    rows.assign(city="Zürich").to_csv(path := tmp_path / "a.csv", encoding="cp1252")
    assert "read as cp1252" in warnings(sample(path))


def test_the_missing_double_of_old_stata(tmp_path):
    head = struct.pack("<BBBBhi", 105, 2, 1, 0, 1, 3) + bytes(50) + b"d" + b"y".ljust(13, b"\0")
    body = b"%9.0g".ljust(12, b"\0") + bytes(44) + struct.pack("<3d", 1.5, 2.0**333, 2)
    (path := tmp_path / "a.dta").write_bytes(head + body)
    assert read(path)["y"].fillna(0).tolist() == [1.5, 0, 2]


def test_a_word_in_a_dropped_row_changes_nothing(rows, tmp_path):
    text = rows.astype({"age": object})
    text.loc[0, ["y", "age"]], text.loc[1, "age"] = [np.nan, "see notes"], "NA"
    text.to_csv(path := tmp_path / "a.csv", index=False)
    found = sample(path, treatment="age >= 40", covariates=["age"])
    assert (found.n, found.names["covariates"]) == (len(rows) - 2, "age")
    assert found.columns["treatment"].codes.tolist() == (rows["age"][2:] >= 40).tolist()


@pytest.mark.parametrize(
    "formula",
    [
        "poly(age, 3) + bs(year, df=4)",
        "exp + I(exp**2) + exp(exp / 50)",
        "`hh.size` + np.log(`hh.size`) + Q('hh.size'):kids",
        "I(owner == 'yes'):age + I(arm.isin(['a', 'c']))",
        "age*arm*owner",
        "arm/age + C(kids, contr.sum):year",
        "C(age > 40):arm + I((age > 30) & (kids == 1))",
        "(age + kids + year)**2 - year",
    ],
)
def test_a_formula_spans_what_it_does_in_formulaic(rows, formula):
    rows = rows.assign(**{"hh.size": rows["region"], "exp": rows["age"]})
    theirs = formulaic.model_matrix(formula.replace("exp(", "np.exp("), rows, context={}).to_numpy(float)
    found = sample(rows, covariates=formula)
    dummies = [np.eye(effect.levels)[effect.codes] for effect in found.covariates.effects]
    ours = np.hstack([found.covariates.regressors.matrix, *dummies])
    fitted = [x @ np.linalg.lstsq(x, rows["y"], rcond=None)[0] for x in (ours, theirs)]
    np.testing.assert_allclose(*fitted, atol=1e-7)
    assert not warnings(found)


@pytest.mark.parametrize("term", ["age**2", "age^2", "age:age", "age*age", "kids:age**2", "I(age^2)", "{age^2}"])
def test_a_power_that_vanishes_draws_a_warning(rows, term):
    assert "I(age**2)" in warnings(sample(rows, covariates=f"age + {term}"))


def test_a_caret_on_fractions_is_refused_with_the_remedy_and_one_between_comparisons_is_meant(rows):
    with pytest.raises(DataError, match=r"write \*\*"):
        sample(rows, covariates="I(age^2 / 100)")
    assert not warnings(sample(rows, covariates="I((age > 30) ^ (kids == 1))"))


def test_a_cubic_in_calendar_year_is_kept_and_a_true_combination_is_not(rows):
    found = sample(rows, covariates="year + I(year**2) + I(year**3) + I((year - 2015)**2)")
    assert found.names["covariates"] == "year, I(year ** 2), I(year ** 3), I((year - 2015) ** 2) (left out)"
    ours, theirs = found.covariates.regressors.matrix, np.vander(rows["year"] - 2015.0, 4)
    np.testing.assert_allclose(*(x @ np.linalg.lstsq(x, rows["y"], rcond=None)[0] for x in (ours, theirs)), atol=1e-7)


def test_a_cubic_in_calendar_year_survives_fixed_effects(rows):
    rows["y"] += (rows["year"] - 2015) ** 3
    raw, centred = (
        ik.analyze(rows, "y", "T", covariates=f"year + I({x}**2) + I({x}**3) | region", methods="ols")["ols"]
        for x in ("year", "(year - 2015)")
    )
    assert (raw.estimate, raw.std_error) == pytest.approx((centred.estimate, centred.std_error), rel=1e-5)


def test_terms_and_cells_are_named_as_the_user_did(rows):
    found = sample(rows, covariates="kids*C(arm) + I(kids**2)")
    assert found.names["covariates"] == "kids, I(kids ** 2), kids:C(arm) (2 columns), arm (3 levels)"
    cells = found.covariates.cells
    assert [cells.describe(code) for code in cells.codes] == [
        f"arm x kids = {r.arm}/{r.kids}" for r in rows.itertuples()
    ]


def test_comparisons_and_functions_refuse_what_they_cannot_mean(rows):
    with pytest.raises(DataError, match="Did you mean 'yes'"):
        sample(rows, treatment="owner == yess")
    with pytest.raises(DataError, match="undefined"):
        sample(rows, "log(y)")
    with pytest.raises(DataError, match="no column"):
        sample(rows, "log(print(y))")
    assert sample(rows, "log(y)", where="y > 0").outcome.tolist() == np.log(rows["y"][rows["y"] > 0]).tolist()


@pytest.fixture
def survey(rows):
    """Answers as 1 for yes and 0 for no."""
    draws = np.random.default_rng(1).integers(2, size=(4, len(rows)))
    answers = rows[["T"]].assign(**dict(zip(["y", "z", "again", "asked"], draws, strict=True)))
    return answers.assign(truth=answers["again"].where(rows.index % 2 == 0))


@pytest.mark.parametrize(("no", "yes"), [(2, 1), (1, 0), (1, 5)])
@pytest.mark.parametrize("kind", ["dta", "sav", "pandas"])
def test_labelled_yes_is_one_in_every_role(survey, rows, tmp_path, kind, no, yes):
    write, path = pyreadstat.write_sav if kind == "sav" else pyreadstat.write_dta, tmp_path / f"a.{kind}"
    coded = (no + (yes - no) * survey).assign(age=rows["age"], owner=no + (yes - no) * survey["z"])
    write(coded, str(path), variable_value_labels={name: {yes: "Yes", no: "No"} for name in [*survey, "owner"]})
    table, kept = pd.read_stata(path) if kind == "pandas" else read(path), survey[survey["asked"] == 1]
    main = {"outcome": ("y", "real"), "treatment": ("T", "binary"), "instrument": ("z", "discrete")}
    design = Design(where="asked", covariates="I((owner == 'Yes') * age)")
    found = bind(table, Roles(main, design, measurements="again", validation="truth"))
    columns = [found.columns["treatment"], found.columns["instrument"], found.measurements["again"]]
    assert [column.codes.tolist() for column in columns] == [kept[name].tolist() for name in ("T", "z", "again")]
    assert {column.values for column in columns} == {(0, 1)}
    assert (found.outcome.tolist(), warnings(found)) == (kept["y"].tolist(), "")
    assert next(iter(found.covariates.regressors.numbers.values())).tolist() == (kept.z * rows.age).dropna().tolist()
    if kind != "pandas":
        assert find_column(table, f"y == {no}", "outcome").tolist() == (1 - survey["y"]).tolist()


@pytest.mark.parametrize("labelled", ["T", "truth"])
def test_a_validation_column_and_the_report_may_write_yes_differently(survey, tmp_path, labelled):
    table, labels = survey.assign(**{labelled: 2 - survey[labelled]}), {labelled: {1: "Yes", 2: "No"}}
    pyreadstat.write_sav(table, str(path := tmp_path / "a.sav"), variable_value_labels=labels)
    checks = bind(read(path), Roles({"treatment": ("T", "binary")}, validation="truth")).checks
    assert checks.truth[checks.is_checked].tolist() == survey["truth"].dropna().tolist()


def test_other_labelled_codes_draw_a_warning_as_an_outcome_and_true_advice_as_a_condition(rows, tmp_path):
    labels = {"kids": {1: "Yes", 2: "No", 3: "Maybe"}, "job": {1: "Employed", 2: "Idle"}}
    table = rows.assign(kids=rows["kids"] + 1, job=1 + rows["age"] % 2)
    pyreadstat.write_dta(table, str(path := tmp_path / "a.dta"), variable_value_labels=labels)
    for name, word in [("kids", "Yes"), ("job", "Employed")]:
        assert f"'{name} == {word}'" in warnings(sample(path, name))
        assert not warnings(sample(path, f"{name} == {word}"))
    for name in ("kids", "job", "age"):
        with pytest.raises(DataError, match="not 0 or 1") as refusal:
            sample(path, where=name)
        assert 0 < sample(path, where=str(refusal.value).split("'")[-2]).n < len(rows)


def test_a_missing_value_that_is_a_code_and_another_codes_label_is_refused(rows, tmp_path):
    labels = {"kids": {1: "0", 2: "1", 3: "2"}}
    pyreadstat.write_dta(
        rows.assign(kids=rows["kids"] + 1), str(path := tmp_path / "a.dta"), variable_value_labels=labels
    )
    with pytest.raises(DataError, match="both a code and the label") as refusal:
        sample(path, covariates="kids", missing={"kids": [2]})
    code, label = str(refusal.value).split('"')[1::2]
    for options, kids in [({"where": code}, 1), ({"where": label}, 2), ({"missing": [3]}, 2)]:
        assert sample(path, covariates="kids", **options).kept.tolist() == (rows["kids"] != kids).tolist()
    assert sample(path, missing=[2]).n == len(rows)


@pytest.mark.parametrize("word", ["NA", "N/A", "null"])
@pytest.mark.parametrize("options", [{"treatment": "arm == a"}, {"cluster": "arm"}])
def test_na_among_words_draws_a_warning_whose_remedies_work(rows, word, options):
    rows.loc[:4, "arm"] = word
    warning = warnings(sample(rows, **options))
    python, flag = re.search(r'arm has ".*read_options=(.*), or --missing (\S*)\.', warning).groups()
    for missing in (ast.literal_eval(python)["missing"], missing_values(*shlex.split(flag))):
        found = sample(rows, missing=missing, **options)
        assert found.n == len(rows) - 5 and "arm has" not in warnings(found)


@pytest.mark.parametrize(
    ("answers", "codes"),
    [
        (range(19), [77, 99]),
        (range(19), [88, 99]),
        (range(19), [88]),
        ([1, 2], [7, 9]),
        ([1, 2], [7]),
        (range(1, 6), [8, 9]),
        (range(100, 2400, 7), [-5, -4, -3, -2, -1]),
        (range(0, 90_000, 1), [-9, -2, -1]),
        (np.arange(300) / 13, [-5, -1]),
        (range(21), [-5, -4]),
        *((answers, []) for answers in [range(-3, 4), range(-9, 10), range(-2, 25), range(1, 10), range(18, 89)]),
        *((answers, []) for answers in [[-1, 1], [-1, 0, 1], [-3, -1, 1, 3, 5], [0, 1, 2, 3, 7], [20, 35, 40, 77]]),
    ],
)
def test_survey_codes_are_told_from_the_ends_of_a_real_scale(answers, codes):
    assert sentinels(np.append(np.resize(answers, 100_000), codes).astype(float)) == codes


@pytest.mark.parametrize("where", [None, "age >= 30"])
@pytest.mark.parametrize("engine", [lambda frame: frame, lambda frame: pl.from_pandas(frame).lazy()])
def test_codes_in_the_outcome_and_behind_a_condition_are_found_by_any_engine(rows, engine, where):
    rows["y"] = np.exp(10 + rows["y"]).round()
    rows.loc[:2, ["y", "age"]] = [[-5, 40], [-4, 99], [-1, 40]]
    roles = Roles({"outcome": ("y", "real"), "treatment": ("T", "binary")}, Design(where=where))
    found = warnings(load(engine(rows), roles, 1))
    assert found.count("y has") == found.count("y has -5, -4, -1,") == 1
    assert ("age has 99," in found) == bool(where)


def labelled(table, path, **labels):
    """Return a Stata file, and the frame that pandas makes of it."""
    pyreadstat.write_dta(table.astype(dict.fromkeys(labels, "int32")), str(path), variable_value_labels=labels)
    return path, pd.read_stata(path)


@pytest.mark.parametrize(
    "words",
    [("1.yes", "5.no"), ("(1) Yes", "(5) No"), ("a. Yes.", "b. No."), ("Yes, enrolled", "No"), ("Yes I do", "No plan")],
)
def test_yes_and_no_are_read_through_a_code_or_a_gloss(rows, tmp_path, words):
    table, labels = (
        rows.assign(T=5 - 4 * rows["T"], y=5 - 4 * (rows["kids"] > 0)),
        dict(zip((1, 5), words, strict=True)),
    )
    for source in labelled(table, tmp_path / "a.dta", T=labels, y=labels):
        found = sample(source)
        assert found.columns["treatment"].codes.tolist() == rows["T"].tolist()
        assert found.outcome.tolist() == (rows["kids"] > 0).tolist()


@pytest.mark.parametrize("labels", [{1: "Yes", 2: "No"}, {0: "No", 2: "Yes"}, {0: "Yes, now", 1: "Yes, once", 2: "No"}])
def test_a_third_code_is_not_merged_with_yes_or_no(rows, tmp_path, labels):
    path, frame = labelled(rows.assign(third=rows.index % 3), tmp_path / "a.dta", third=labels)
    assert sample(path, "third").outcome.tolist() == (rows.index % 3).tolist()
    assert ("is used as its codes" in warnings(sample(path, "third"))) == (labels[2] == "No")
    with pytest.raises(DataError, match="not numeric"):
        sample(frame, "third")
    for source in (path, frame):
        assert sample(source, covariates="third").names["covariates"] == "third (3 levels)"
        with pytest.raises(DataError, match="validation column"):
            bind(read(source), Roles({"treatment": ("T", "binary")}, validation="third"))


@pytest.mark.parametrize("yes", [0, 1])
def test_a_yes_below_a_code_with_no_label_is_not_taken_for_a_no(rows, tmp_path, yes):
    path, frame = labelled(rows.assign(T=yes + 1 - rows["T"]), tmp_path / "a.dta", T={yes: "Yes"})
    for source in (path, frame):
        with pytest.raises(DataError, match="not evident"):
            sample(source)
    assert "'T == Yes'" in warnings(bind(read(path), Roles({"outcome": ("T", "real")})))
