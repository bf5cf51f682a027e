import sys
from pathlib import Path

import click


@click.command(short_help="Make a config the pipeline's definition, at once.")
@click.argument("config", type=click.Path(path_type=Path))
@click.option("--yes", is_flag=True, help="Do not ask before deleting stored windows.")
@click.option("--store", type=click.Path(path_type=Path), metavar="DB", help="Change this store. [default: Kafka]")
def command(config: Path, yes: bool, store: Path | None) -> None:
    """Show what a config changes and deletes, then make it the definition at once. Running workers follow it.

    A worker that starts with a new config records it too, but announces a deletion for a day first, and takes a config
    that equals a superseded one for stale. This does neither. It asks only if stored windows would be deleted.

    \b
    Example:
      streamsketch apply pipeline.toml
    """
    from streamsketch_agents._cli.kafka_loop import run_on_kafka
    from streamsketch_agents._config_file import load_pipeline
    from streamsketch_agents._printable import printable
    from streamsketch_agents._upkeep import applying
    from streamsketch_agents._wording import describe_history

    pipeline = load_pipeline(config)
    preview = applying.preview_in_store(pipeline, store) if store else run_on_kafka(applying.preview_on_kafka(pipeline))
    for line in describe_history(preview.history):
        click.echo(printable(line), err=True)
    if not preview.changes:
        click.echo("This config changes nothing.", err=True)
        return
    click.echo("This config:", err=True)
    for line in [*preview.changes, *preview.deletions]:
        click.echo(f"  {printable(line)}", err=True)
    if preview.deletions and not yes and not click.confirm("Delete them for good?", err=True):
        click.echo("Nothing was changed.", err=True)
        sys.exit(1)
    number = applying.apply_in_store(pipeline, store) if store else run_on_kafka(applying.apply_on_kafka(pipeline))
    click.echo(f"It is now definition {number}.", err=True)
