"""Every example of every page, in order, as a reader would type it."""

import json
import re
import shlex
import subprocess
import tomllib

import pytest

from streamsketch._config import Pipeline
from tests.support import manual
from tests.support.command_lines import check_options, first_command, parse, words_of
from tests.support.prerequisites import ROOT

# The fixtures that make what a page takes for granted. Any other page starts in a folder that holds only examples/.
SCENES = {
    "docs/exchange.md": ["shop", "foreign_sketches"],
    "docs/files.md": ["orders"],
    "docs/http.md": ["served_shop"],
    "docs/operations.md": ["shop_topic"],
    "docs/queries.md": ["shop", "foreign_sketches", "retail"],
}
# What takes minutes as written is run with this added.
SHORTENED = {
    "streamsketch accuracy quickselect --out plots": "--quick",
    "make chaos": "CHAOS_ARGS=--short",
}
# The tests are themselves run by these, so they cannot start them. A test below holds .ci/run to that.
RUN_BY_CI = {".ci/run", "make lint", "make test", "make test-slow", "make install"}
# A page with one of these must say that it is not run.
NOT_RUN = {
    "docker": "needs a Docker engine; tests/deployment runs what it can without one",
    "tools/fuzz/run": "builds the kernel again with clang, and runs for minutes",
    "sql": "runs in other systems",
}
PYTHON_TESTED_BY = {
    "docs/expressions.md": "tests/query/test_docs.py",
    "docs/python.md": "tests/client/test_docs.py",
    "docs/sketches.md": "tests/sketches/test_manual.py",
}
SMALLEST_CONFIG = {
    "name": "page",
    "windows": {"size": "1h"},
    "metrics": {"users": {"type": "theta", "field": "user", "by": ["page"]}},
}
# Those tests take the line from its page by `manual.documented`.
RUN_BY_OTHER_TESTS = {
    line for path in ROOT.glob("tests/*/test_*.py") for line in re.findall(r'documented\(\s*"(.+?)"', path.read_text())
}


@pytest.mark.parametrize("page", manual.PAGES)
def test_examples_run_and_print_what_the_page_shows(page, terminal, request):
    for fixture in SCENES.get(page, []):
        request.getfixturevalue(fixture)
    for language, text, shown in manual.examples(page):
        if kind_of(language, text) in NOT_RUN:
            assert re.search(r"\bnot (been )?run\b", (ROOT / page).read_text(), re.IGNORECASE), text
            if language == "sh":
                check_without_running(text)
        elif language == "sh" and is_synopsis(text):
            check_options(text)
        elif language == "sh":
            line = f"{text} {SHORTENED.get(text, '')}".strip()
            if line not in RUN_BY_CI | RUN_BY_OTHER_TESTS:
                terminal.type(line, shown)
        elif language == "python" and page in PYTHON_TESTED_BY:
            assert page.removeprefix("docs/") in (ROOT / PYTHON_TESTED_BY[page]).read_text()
        elif language == "python":
            terminal.python(text)
        elif language == "toml":
            Pipeline.model_validate(SMALLEST_CONFIG | tomllib.loads(text))
        elif language == "json":
            json.loads(text)
        else:
            assert language == "text"


@pytest.mark.parametrize("page", manual.PAGES)
def test_commands_named_in_prose_have_those_options(page):
    for span in manual.code_spans(page):
        if span.startswith("streamsketch "):
            check_options(span)


def test_commands_are_found_in_prose():
    assert any(span.startswith("streamsketch ") for page in manual.PAGES for span in manual.code_spans(page))


def test_ci_runs_every_step_of_the_commands_that_the_tests_cannot():
    def steps(line):
        command = [*line.split(), "--always-make", "--dry-run", "--no-print-directory"]
        return set(subprocess.check_output(command, cwd=ROOT, text=True).splitlines())

    script = (ROOT / ".ci/run").read_text().splitlines()
    in_ci = {step for line in script if line.startswith("make ") for step in steps(line)}
    for line in RUN_BY_CI - {".ci/run"}:
        assert set() < steps(line) <= in_ci, line


@pytest.mark.parametrize(("line", "shown"), [("echo 41", "42\n"), ("false", ""), ("streamsketch inspect nothing", "")])
def test_a_failure_or_other_output_is_noticed(terminal, line, shown):
    with pytest.raises(AssertionError, match="The page shows"):
        terminal.type(line, shown)


def test_no_exception_outlives_its_example():
    examples = [example for page in manual.PAGES for example in manual.examples(page)]
    assert NOT_RUN.keys() <= {kind_of(language, text) for language, text, _ in examples}
    assert {*SHORTENED, *RUN_BY_CI, *RUN_BY_OTHER_TESTS} <= {example.text for example in examples}


def kind_of(language, text):
    return text.split()[0] if language == "sh" else language


def is_synopsis(line):
    return line.startswith("streamsketch ") and " [--" in line


def check_without_running(line):
    if ours := re.search(r"(?<!--tag )\bstreamsketch (.*)", line):
        parse(first_command(words_of(ours[1])))
    else:
        assert all((ROOT / word).exists() for word in shlex.split(line) if "/" in word)
