import re

import click
import pytest
from click.testing import CliRunner

from streamsketch_agents._cli.main import main
from tests.support.command_lines import check_options, first_command, parse, words_of
from tests.support.manual import commands_in


def paths(command, path=()):
    yield path
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from paths(command.get_command(None, name), (*path, name))


@pytest.mark.parametrize("path", list(paths(main)), ids=lambda path: " ".join(path) or "main")
def test_every_help_has_an_example_of_its_own_command_that_parses(path):
    text = CliRunner().invoke(main, [*path, "--help"]).output
    examples = re.search(r"Examples?:\n((?: +\S.*\n)+)", text)
    assert examples and commands_in(examples[1]), text
    for line in commands_in(examples[1]):
        words = words_of(line)
        arguments = first_command(words[words.index("streamsketch") + 1 :])
        assert tuple(arguments[: len(path)]) == path
        parse(arguments)


@pytest.mark.parametrize("line", ["nothing", "serve", "serve --store a --nothing", "query a --format nothing"])
def test_a_wrong_example_is_noticed(line):
    with pytest.raises((AssertionError, click.UsageError)):
        parse(line.split())


@pytest.mark.parametrize("line", ["streamsketch nothing", "streamsketch serve [--nothing N]"])
def test_a_wrong_mention_is_noticed(line):
    with pytest.raises(AssertionError):
        check_options(line)
