from pathlib import Path
from typing import Any, BinaryIO

import click
import orjson

from streamsketch_agents._cli.tables import aligned

_SQLITE_MAGIC = b"SQLite format 3\0"


@click.command("inspect", short_help="Describe a store, a snapshot or a sketch.")
@click.argument("file", type=click.File("rb"))
@click.option("--seed", type=click.IntRange(0, 2**63 - 1), default=9001, show_default=True, help="A Theta sketch's.")
@click.option("--format", "output_format", type=click.Choice(["table", "json"]), default="table", show_default=True)
def command(file: BinaryIO, seed: int, output_format: str) -> None:
    """Describe a store, a snapshot record, or a sketch as bytes, base64 or hex.

    \b
    Example:
      streamsketch inspect shop.db
    """
    from streamsketch._errors import FormatError
    from streamsketch_agents._store.inspecting import describe_store

    head = file.read(len(_SQLITE_MAGIC))
    if head == _SQLITE_MAGIC:
        if not Path(file.name).is_file():
            raise click.UsageError("a store cannot be read from a pipe; give its path")
        description = describe_store(Path(file.name))
    else:
        try:
            description = _describe_sketch(head + file.read(), seed)
        except ValueError as error:
            raise FormatError(f"{file.name}: {error}") from None
    click.echo(orjson.dumps(description) if output_format == "json" else _table_text(description))


def _describe_sketch(content: bytes, seed: int) -> dict[str, Any]:
    from streamsketch._records.sketch_files import read_sketch_file

    family, data, record = read_sketch_file(content)
    description = {"kind": "snapshot" if record else "sketch", **record, "type": family.name}
    description |= {"serial_version": data[1], "bytes": len(data)}
    return description | family.inspect(data, record["seed"] if type(record.get("seed")) is int else seed)


def _table_text(description: dict[str, Any]) -> str:
    facts = aligned([[name, _text(value)] for name, value in description.items() if name != "metrics"])
    if description["kind"] != "store":
        return facts
    lines = [["metric", "type", "by", "from", "to", "window", "keys", "snapshots", "events", "bytes"]]
    for metric in description["metrics"]:
        for window in metric["windows"] or [{"size": None, "snapshots": 0, "events": 0, "bytes": 0}]:
            texts = [metric["name"], metric["type"], ", ".join(metric["by"]), metric["from"], metric["to"]]
            counts = [metric["keys"], window["snapshots"], window["events"], window["bytes"]]
            lines.append([*map(_text, [*texts, window["size"]]), *(f"{count:,}" for count in counts)])
    return f"{facts}\n\n{aligned(lines, right=range(6, 10))}"


def _text(value: object) -> str:
    return "-" if value in (None, "", []) else value if isinstance(value, str) else orjson.dumps(value).decode()
