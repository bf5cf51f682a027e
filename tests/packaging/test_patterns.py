"""Possessive repeats of groups, which Python before 3.11.5 gets wrong."""

import re
from itertools import product

import pytest

from streamsketch._patterns import possessive
from tests.support.prerequisites import ROOT


@pytest.mark.parametrize("pattern", ["ab?c", "[^c]*+c", "(?!c).", "a+b|b+c"])
@pytest.mark.parametrize("times", ["*", "{1,2}"])
def test_it_matches_as_an_atomic_group_does(pattern, times):
    for text in map("".join, product("abc", repeat=5)):
        assert re.findall(possessive(pattern, times), text) == re.findall(f"(?>(?:{pattern}){times})", text), text


def test_no_source_writes_one_by_itself():
    sources = [*ROOT.glob("streamsketch/**/*.py"), *ROOT.glob("agents/**/*.py")]
    assert sources
    assert [path for path in sources if re.search(r"\)([*+?]|\{+[0-9,]+\}+)\+", path.read_text())] == []
