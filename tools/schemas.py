"""Writes the schemas that come from models: `python -m tools.schemas`. The others are written by hand."""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter

from streamsketch._config import Pipeline
from streamsketch._records.meta import MetaRecord

FOLDER = Path(__file__).resolve().parents[1] / "schemas"
_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
_META_DESCRIPTION = (
    'A record of NAME.meta. Its Kafka key is ["charter"], ["definition", NUMBER], ["ingest", TOPIC, PARTITION], '
    '["window", PARTITION] or ["replay"]. Times are milliseconds since 1970 UTC.'
)


def generated() -> dict[str, str]:
    models = list(_our_models(BaseModel))
    for model in models:
        _describe_fields(model)
    for model in models:
        model.model_rebuild(force=True)
    schemas: dict[str, dict[str, Any]] = {
        "config.schema.json": Pipeline.model_json_schema() | {"title": "pipeline.toml"},
        "meta.schema.json": {"title": "Meta", "description": _META_DESCRIPTION} | TypeAdapter(MetaRecord).json_schema(),
    }
    return {name: json.dumps(_DIALECT | _untitled(schema), indent=2) + "\n" for name, schema in schemas.items()}


def _our_models(base: type[BaseModel]) -> Iterator[type[BaseModel]]:
    for model in base.__subclasses__():
        if model.__module__.startswith("streamsketch."):
            yield model
            yield from _our_models(model)


def _describe_fields(model: type[BaseModel]) -> None:
    """By the strings under them. pydantic can do this itself, but would read the source at every start-up."""
    for base in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        for pair in pairwise(ast.iter_child_nodes(ast.parse(inspect.getsource(base)).body[0])):
            match pair:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    model.model_fields[name].description = inspect.cleandoc(text)


def _untitled(schema: dict[str, Any]) -> dict[str, Any]:
    """Without the titles that only repeat a key's name."""
    for table in (schema, *schema["$defs"].values()):
        for field in table.get("properties", {}).values():
            field.pop("title", None)
    return schema


if __name__ == "__main__":
    for file_name, text in generated().items():
        (FOLDER / file_name).write_text(text)
