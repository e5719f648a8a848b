"""The command line's flags, output and exit codes. The flags for reading files are in test_input.py."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import identkit as ik
from tests.released.cases import CARD, card, on, on_card

FLAGS = {
    "analyze": """outcome treatment instrument auxiliary covariates weights frequency cluster adjust methods level
        interval bins seed measurements alpha0 alpha1 alpha-sum symmetric sensitivity breakdown null joint-region
        propensity encouraged-by moment-selection no-moment-selection treated encoding delimiter decimal sheet
        header-row missing example html table json""",
    "identify": "steps latex seconds json",
    "verify": "seconds json",
    "export": "help",
    "replicate": "replications jobs all seed checkpoint json",
}
ON_CARD = ("analyze", "--example", "card")
DECLARATIONS = """
import identkit as ik
from identkit.symbolic import claim, identifies

model = ik.models.get("mahajan").without("coin flip")
claims = [claim("identified", model, identifies("point"))]
"""


@pytest.fixture(scope="module")
def file(survey, tmp_path_factory):
    survey.to_parquet(path := tmp_path_factory.mktemp("data") / "survey.parquet")
    return path


@pytest.mark.parametrize("name", FLAGS)
def test_help(command, name):
    assert name in command("--help").out
    done = command(name, "--help")
    assert done.code == 0
    assert set(FLAGS[name].split()) <= set(re.findall(r"--([\w-]+)", done.out))


def test_python_dash_m(tmp_path):
    environment = os.environ | {"PYTHONPATH": str(Path(ik.__file__).parents[1])}
    version, bad = (
        subprocess.run(
            [sys.executable, "-m", "identkit", word], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        for word in ("--version", "analyze")
    )
    assert (version.returncode, version.stdout) == (0, f"identkit {ik.__version__}\n")
    assert (bad.returncode, bad.stdout) == (2, "")


OPTIONS = [  # A method that the flags affect, the flags, and the same in Python.
    ("ols", "--auxiliary v", {"auxiliary": "v"}),
    ("ols", "--covariates x,k", {"covariates": ["x", "k"]}),
    ("ols", "--covariates x+C(j)", {"covariates": "x+C(j)"}),
    ("ols", "--covariates k --adjust pooled", {"covariates": ["k"], "adjust": "pooled"}),
    ("ols", "--weights w", {"weights": "w"}),
    ("ols", "--frequency count", {"frequency": "count"}),
    ("ols", "--cluster g", {"cluster": "g"}),
    ("ols", "--level 0.9", {"level": 0.9}),
    ("ols", "--null 0.8", {"null": 0.8}),
    ("ols", "--treated 0", {"treated": 0}),
    ("iv", "--interval wald", {"interval": "wald"}),
    ("ura", "--bins 2", {"bins": 2}),
    ("ura", "--seed 3", {"rng": 3}),
    ("ura", "--measurements v", {"measurements": ["v"]}),
    ("ura", "--propensity 0.45", {"propensity": 0.45}),
    ("ura", "--propensity p", {"propensity": "p"}),
    ("ura", "--encouraged-by 0", {"encouraged_by": 0}),
    ("ura", "--no-moment-selection", {"moment_selection": False}),
    ("ura", "--moment-selection --bins 3", {"bins": 3}),
    ("ditraglia-weak", "--alpha0 0,0.05", {"alpha0": (0, 0.05)}),
    ("ditraglia-weak", "--alpha1 0.1", {"alpha1": 0.1}),
    ("ditraglia-weak", "--alpha-sum 0,0.3", {"alpha_sum": (0, 0.3)}),
    ("ditraglia-weak", "--symmetric", {"symmetric": True}),
    ("ditraglia-weak", "--sensitivity", {"sensitivity": True}),
    ("ditraglia-weak", "--breakdown 0.8", {"breakdown": 0.8}),
    ("mahajan", "--joint-region", {"joint_region": True}),
]


@pytest.mark.parametrize(("method", "flags", "options"), OPTIONS, ids=[flags for _, flags, _ in OPTIONS])
def test_a_flag_does_what_its_argument_does(command_json, survey, file, method, flags, options):
    kind = "none" if method == "ditraglia-weak" else "default"  # Its sets are slow, and beside the point.
    roles = f"--outcome y --treatment T --instrument z --methods {method} --interval {kind}"
    shown = command_json("analyze", file, *roles.split(), *flags.split())
    assert shown == on(survey, method, **{"interval": kind} | options).to_dict()
    assert shown != on(survey, method, interval=kind).to_dict()


def test_examples(command, command_json):
    done = command(*ON_CARD, "--methods", "iv,yanagi", "--interval", "none")
    assert done.code == 0  # A status is not a failure.
    assert done.out == on_card("iv,yanagi", auxiliary="nearc2", interval="none").summary() + "\n"
    pension = ("analyze", "--example", "401k", "--methods", "iv")
    adjusted, plain = command_json(*pension, "--propensity", "linear"), command_json(*pension, "--covariates", "")
    assert adjusted["results"][0]["estimate"] == pytest.approx(16.290, abs=5e-4)
    assert plain["results"][0]["estimate"] == pytest.approx(26.771, abs=5e-4)


@pytest.mark.parametrize(("extension", "method"), [("tex", "to_latex"), ("md", "to_markdown"), ("csv", "to_csv")])
def test_table(command, tmp_path, extension, method):
    path = tmp_path / f"table.{extension}"
    assert command(*ON_CARD, "--methods", "iv", "--table", path).code == 0
    assert path.read_bytes().decode() == getattr(on_card("iv", auxiliary="nearc2"), method)()


def test_html_turns_on_the_data_for_its_plots(command_json, file, tmp_path):
    roles = "--outcome y --treatment T --instrument z --methods ura-nondifferential,mahajan"
    ura, mahajan = command_json("analyze", file, *roles.split(), "--html", tmp_path / "report.html")["results"]
    assert ura["sensitivity"]
    assert mahajan["joint_region"]
    assert "identkit.analyze(" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_identify(command, command_json):
    found = ik.identify("mahajan")
    assert command_json("identify", "mahajan") == found.to_dict()
    assert command("identify", "mahajan").out == f"{found}\n"
    assert command("identify", "mahajan", "--steps").out == f"{found.derivation}\n"
    assert command("identify", "mahajan", "--latex").out == f"{found.derivation.latex()}\n"


def test_with_no_time_the_answer_is_undecided(command_json):
    assert command_json("identify", "ditraglia", "--seconds", 0)["verdict"] == "undecided"


def test_verify_one_paper(command_json):
    entries = command_json("verify", "lewbel", "--seconds", 0)["claims"]
    assert len(entries) == len(ik.models.claims("lewbel")) >= 28
    assert "undecided" in {entry["verdict"] for entry in entries}
    assert len({entry["paper"] for entry in entries}) == 1


def test_declarations_in_a_file(command, command_json, tmp_path):
    (path := tmp_path / "mine.py").write_text(DECLARATIONS, encoding="utf-8")
    assert command_json("identify", f"{path}:model")["verdict"] == "finite"
    done = command("verify", f"{path}:claims")
    assert done.code == 0
    assert "refuted" in done.out


def test_export(command, tmp_path):
    path = tmp_path / "estimator.py"
    assert command("export", "mahajan", path).code == 0
    found = runpy.run_path(str(path))["estimate"]({name: card()[column].to_numpy() for name, column in CARD.items()})
    assert found["parameters"]["beta"] == pytest.approx(0.506188, abs=1e-6)


def test_replicate(command, command_json):
    tables = command_json("replicate", "yanagi-4,ura-1")["tables"]
    assert [table["table"] for table in tables] == ["yanagi-4", "ura-1"]
    assert {"title", "entries", "notes"} <= tables[0].keys()
    assert {"row", "column", "value", "error", "published", "agrees"} <= tables[0]["entries"][0].keys()
    assert all(entry["agrees"] for entry in tables[0]["entries"])
    assert "yanagi-4" in command("replicate", "yanagi-4", "--all").out


def test_replicate_a_simulated_table(command_json):
    def values(*flags):
        (table,) = command_json("replicate", "ditraglia-11", "--replications", 2, "--jobs", 1, *flags)["tables"]
        return [entry["value"] for entry in table["entries"]]

    assert values() == values("--seed", 0) != values("--seed", 1)


@pytest.mark.parametrize(
    "words",
    [
        "analyze absent.csv --outcome y --treatment T",
        "analyze --example card --outcome absent --json",
        "analyze --example card --level high",
        "analyze --example card --no-such-flag",
        "identify absent",
        "verify absent.py:claims",
        "export ditraglia-weak estimator.py",
        "replicate absent",
    ],
)
def test_bad_input_exits_with_2(command, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = command(*words.split())
    assert (done.code, done.out) == (2, "")
    assert done.err.strip()
    assert "Traceback" not in done.err
