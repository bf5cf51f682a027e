import json
import re
import tomllib

import pytest
from jsonschema import ValidationError

from streamsketch._config import parse_pipeline
from streamsketch._records.snapshots import decode_snapshot
from tests.support import manual
from tests.support.json_schemas import validate
from tests.support.prerequisites import ROOT
from tools.schemas import FOLDER, generated

CONFIGS = {path.name: path.read_text() for path in (ROOT / "examples").glob("*.toml")}
CONFIGS["configuration.md"] = manual.blocks("docs/configuration.md", "toml")[0]


@pytest.mark.parametrize(("name", "text"), generated().items(), ids=generated())
def test_a_generated_schema_is_current(name, text):
    assert (FOLDER / name).read_text() == text, "run: python -m tools.schemas"


@pytest.mark.parametrize("text", CONFIGS.values(), ids=CONFIGS)
def test_an_example_fits_the_model_and_the_schema(text):
    assert parse_pipeline(text, lambda name: "localhost:9092").metrics
    validate("config", tomllib.loads(text))


def test_the_schema_refuses_an_unknown_key():
    with pytest.raises(ValidationError, match="sise"):
        validate("config", tomllib.loads(CONFIGS["configuration.md"].replace("[windows]", '[windows]\nsise = "1h"')))


def test_every_key_is_in_the_docs():
    docs = "".join((ROOT / "docs" / page).read_text() for page in ("configuration.md", "files.md", "events.md"))
    sections = json.loads(generated()["config.schema.json"])["$defs"].values()
    keys = {key for section in sections for key in section.get("properties", {})}
    assert [key for key in sorted(keys) if not re.search(rf"[`.]{key}`|\b{key} = ", docs)] == []


def test_the_documented_snapshot_is_a_real_one():
    text = manual.blocks("docs/records.md", "json")[0]
    validate("snapshot", json.loads(text))
    assert decode_snapshot(text.encode()).revision == 7
