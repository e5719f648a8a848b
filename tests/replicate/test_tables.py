"""The papers' tables, at a few replications."""

import json

import pytest

import identkit as ik
from identkit.models.catalogue import TABLES, select
from identkit.replicate.table import Figure, Settings, entry


def share_agreeing(name, replications=None):
    entries = [item for item in TABLES[name](Settings(replications)).entries if item.agrees is not None]
    return sum(item.agrees for item in entries) / len(entries)


@pytest.mark.parametrize("name", ["yanagi-1", "yanagi-6", "ura-4", "ura-curves", "ditraglia-4", "ditraglia-19"])
def test_a_table_is_text_and_strict_json(name):
    found = TABLES[name](Settings(2))
    assert all(item.text in found.summary() for item in found.entries)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["table"] == name


def test_published_figures_come_back():
    assert share_agreeing("yanagi-4") == 1
    assert share_agreeing("ditraglia-7", 100) == 1
    assert share_agreeing("yanagi-6") < 0.3


def test_agreement_allows_for_rounding_and_for_error():
    assert entry("", "", Figure(0.124), "0.12").agrees
    assert not entry("", "", Figure(0.126), "0.12").agrees
    assert entry("", "", Figure(0.15, 0.01, 0.01), "0.12").agrees


def test_a_papers_name_selects_its_tables():
    assert len(select("ditraglia, ura-1")) == 21
    with pytest.raises(ik.IdentkitError, match="yanagi-1"):
        select("yanagi1")
