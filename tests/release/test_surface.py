"""Every name, command and config key of the release is still there. More may be added, but none that is required."""

import json
import re

import pytest

from streamsketch._time import parse_duration_ms
from tests.release.programs import pickles, surface
from tests.support.prerequisites import ROOT
from tests.support.release import differences


def assert_kept(released, today):
    assert released
    assert differences(without_required(released), today) == []
    assert list(newly_required(released, today)) == []


def without_required(tree):
    """What was required may become optional."""
    if not isinstance(tree, dict):
        return tree
    return {key: without_required(value) for key, value in tree.items() if key != "required"}


def newly_required(released, today, path=""):
    """Within a new command, method or table, anything may be required."""
    for key, value in today.items():
        if isinstance(value, dict):
            if value.get("required") and not released.get(key, {}).get("required"):
                yield f"{path}/{key}"
            if key in released:
                yield from newly_required(released[key], value, f"{path}/{key}")


def by_length(default):
    """With durations in one unit, since "10s" is the same default as "10000ms"."""
    if isinstance(default, dict):
        return {key: by_length(value) for key, value in default.items()}
    is_duration = isinstance(default, str) and re.fullmatch(r"\d+(ms|s|m|h|d)", default)
    return f"{parse_duration_ms(default)}ms" if is_duration else default


def config_keys(checkout):
    """The schema as a tree of the keys and values that a user writes, whatever its definitions are called."""
    schema = json.loads((checkout / "schemas/config.schema.json").read_text())

    def tree(node):
        found = {"default": by_length(node["default"])} if node.get("default") is not None else {}
        if "$ref" in node:
            return tree(schema["$defs"][node["$ref"].rpartition("/")[2]]) | found
        if "discriminator" in node:
            return {f"of type {tag}": tree({"$ref": to}) for tag, to in node["discriminator"]["mapping"].items()}
        for alternative in node.get("anyOf", []):
            found |= tree(alternative)
        if "type" in node:
            found[f"as {node['type']}"] = {str(value): True for value in node.get("enum", [])}
        for key, value in node.get("properties", {}).items():
            found[f".{key}"] = tree(value) | {"required": key in node.get("required", [])}
        inner = [part for part in ("items", "additionalProperties") if isinstance(node.get(part), dict)]
        return found | {part: tree(node[part]) for part in inner}

    return tree(schema)


def test_names_members_and_parameters_are_kept(release):
    assert_kept(release.call(surface.names), surface.names())


def test_commands_flags_and_choices_are_kept(release):
    assert_kept(release.call(surface.commands), surface.commands())


def test_config_keys_and_their_values_are_kept(release):
    assert_kept(config_keys(release.source), config_keys(ROOT))


@pytest.mark.parametrize("way", ["by name", "by position"])
def test_compiled_constructors_keep_their_parameters_and_defaults(release, way):
    constructors = release.call(surface.compiled_constructors)
    assert constructors
    for path, defaults in constructors.items():
        cls = pickles.named(path)
        made = cls(**defaults) if way == "by name" else cls(*defaults.values())
        assert pickles.describe(made) == pickles.describe(cls()), path
        assert all(getattr(made, name, default) == default for name, default in defaults.items()), path
