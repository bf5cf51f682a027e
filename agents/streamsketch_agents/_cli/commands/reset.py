import sys
from pathlib import Path

import click


@click.command(short_help="Delete a Kafka pipeline's results, to start afresh.")
@click.argument("config", type=click.Path(path_type=Path))
@click.option("--yes", is_flag=True, help="Do not ask.")
def command(config: Path, yes: bool) -> None:
    """Delete a Kafka pipeline's own topics, after saying which and asking. The input topics are left alone.

    The next worker reads the input again from input.start, and every store is rebuilt.

    \b
    Example:
      streamsketch reset pipeline.toml
    """
    from streamsketch_agents._cli.kafka_loop import run_on_kafka
    from streamsketch_agents._config_file import load_pipeline
    from streamsketch_agents._upkeep.reset import delete_topics, topics_to_delete

    pipeline = load_pipeline(config)
    servers = ", ".join(pipeline.kafka.bootstrap_servers)
    topics = run_on_kafka(topics_to_delete(pipeline))
    if not topics:
        click.echo(f"{pipeline.name} has no topics at {servers}, so there is nothing to delete.", err=True)
        return
    click.echo(f"This deletes these topics at {servers}:", err=True)
    click.echo("".join(f"  {topic}\n" for topic in topics), err=True, nl=False)
    click.echo("Sketches of events that the input topics no longer hold are lost for good.", err=True)
    if not yes and not click.confirm("Delete them?", err=True):
        click.echo("Nothing was deleted.", err=True)
        sys.exit(1)
    run_on_kafka(delete_topics(pipeline, topics))
    click.echo("Deleted.", err=True)
