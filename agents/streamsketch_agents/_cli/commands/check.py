import sys
from pathlib import Path

import click

_COLOURS = {"ok": "green", "note": "yellow", "fault": "red"}


@click.command(short_help="Try a config against Kafka and real events.")
@click.argument("config", type=click.Path(path_type=Path))
def command(config: Path) -> None:
    """Test the connection, the topics and a sample of recent events against a config. Nothing is changed.

    Exits with 1 if it finds a fault.

    \b
    Example:
      streamsketch check pipeline.toml
    """
    from streamsketch_agents._cli.kafka_loop import run_on_kafka
    from streamsketch_agents._config_file import load_pipeline
    from streamsketch_agents._printable import printable
    from streamsketch_agents._runtime.context import Context
    from streamsketch_agents._upkeep.check import check_cluster

    async def report() -> bool:
        faulty = False
        async for verdict, text in check_cluster(Context(pipeline)):
            lines = "\n       ".join(map(printable, text.splitlines()))
            click.echo(f"{click.style(verdict.ljust(6), fg=_COLOURS[verdict])} {lines}")
            faulty |= verdict == "fault"
        return faulty

    pipeline = load_pipeline(config)
    if run_on_kafka(report()):
        sys.exit(1)
