from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import click

if TYPE_CHECKING:
    from streamsketch._config import Pipeline
    from streamsketch._records.partials import PartialBatch


@click.command("import", short_help="Merge in sketches made elsewhere.")
@click.argument("config", type=click.Path(path_type=Path))
@click.argument("files", nargs=-1, required=True, type=click.File("rb"), metavar="FILE...")
@click.option("--metric", required=True, metavar="NAME", help="The metric to merge into.")
@click.option("--key", multiple=True, metavar="FIELD=VALUE", help="Once for each of the metric's key fields.")
@click.option("--at", required=True, metavar="TIME", help="A time in the window to merge into.")
@click.option("--events", type=click.IntRange(0, 2**53), metavar="N", help="What count() gains by each Theta sketch.")
@click.option("--store", type=click.Path(path_type=Path), metavar="DB", help="Write here. [default: send to Kafka]")
def command(
    config: Path,
    files: tuple[BinaryIO, ...],
    metric: str,
    key: tuple[str, ...],
    at: str,
    events: int | None,
    store: Path | None,
) -> None:
    """Merge Theta or REQ sketches made elsewhere into a metric, key and window.

    Each FILE, or -, holds one Apache DataSketches sketch as bytes, base64 or hex, or a snapshot record. All of them go
    in, or none.

    \b
    Example:
      streamsketch import pipeline.toml druid.sk --metric users --key country=DE --at 2024-03-10 --store shop.db
    """
    from streamsketch._errors import FormatError
    from streamsketch._ingest.importing import Destination
    from streamsketch._query.planning.timeline import written
    from streamsketch._records.sketch_files import read_sketch_file
    from streamsketch._sketches.registry import FAMILIES
    from streamsketch_agents._clock import now_ms
    from streamsketch_agents._config_file import load_pipeline

    pipeline = load_pipeline(config)
    destination = Destination(pipeline.definition, metric, key, at, now_ms())
    if events is not None and destination.family.counts_items:
        others = " and ".join(family.title for family in FAMILIES.values() if not family.counts_items)
        raise click.UsageError(
            f"--events is for {others} sketches; a {destination.family.title} sketch knows its own count"
        )
    partials = []
    for file in files:
        try:
            partials.append(destination.partial(read_sketch_file(file.read()), events))
        except ValueError as error:
            raise FormatError(f"{file.name}: {error}") from None
    if store:
        _merge(pipeline, partials, store)
    else:
        from streamsketch_agents._cli.kafka_loop import run_on_kafka
        from streamsketch_agents._upkeep.importing import send_partials

        run_on_kafka(send_partials(pipeline, partials))
    what = "1 sketch" if len(partials) == 1 else f"{len(partials)} sketches"
    where = f"{metric}{partials[0].keys[0].decode()} in the window {written(destination.window)}"
    click.echo(f"merged {what} into {where}" if store else f"sent {what} to Kafka, for {where}", err=True)


def _merge(pipeline: "Pipeline", partials: "list[PartialBatch]", store: Path) -> None:
    from streamsketch._time import END_OF_TIME, START_OF_TIME
    from streamsketch_agents._embedded import Embedded
    from streamsketch_agents._store.database import read_header

    with Embedded(pipeline, store) as embedded:
        watermark_ms = read_header(embedded.connection).watermark_ms
        embedded.add(partials)
        # A sketch says nothing of progress, except that a store made of it alone is complete.
        embedded.commit(END_OF_TIME if watermark_ms == START_OF_TIME else watermark_ms)
        for warning in embedded.warnings():
            click.echo(f"warning: {warning}", err=True)
