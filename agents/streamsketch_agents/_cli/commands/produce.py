"""`streamsketch produce`: files onto the input topic."""

from pathlib import Path

import click


@click.command("produce", short_help="Send the events in files to Kafka.")
@click.argument("config", type=click.Path(dir_okay=False, path_type=Path))
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--topic", metavar="NAME", help="Which of the config's topics to send to, if it has several.")
def command(config: Path, files: tuple[str, ...], topic: str | None) -> None:
    """Send the events in files, folders or standard input (-) to Kafka.

    Reads whatever `ingest` reads, and workers give the same answers. The topic is made if missing. Unlike `ingest`,
    it keeps no record of what it has sent: a file sent twice counts twice.

    \b
    Example:
      streamsketch produce pipeline.toml events.jsonl.gz
    """
    from streamsketch._errors import UsageError
    from streamsketch_agents._cli.kafka_loop import run_on_kafka
    from streamsketch_agents._config_file import load_pipeline
    from streamsketch_agents._files.console import Console
    from streamsketch_agents._files.producing import Production
    from streamsketch_agents._files.sources import find_sources
    from streamsketch_agents._files.topics import fed_by
    from streamsketch_agents._wording import counted

    pipeline = load_pipeline(config)
    if not pipeline.topics:
        raise UsageError(f'{config}: input.topics: is required to send to Kafka, such as topics = ["events"]')
    if topic is None and len(pipeline.topics) > 1:
        raise UsageError(f"{config}: reads several topics; choose one with --topic: {', '.join(pipeline.topics)}")
    topic = topic or pipeline.topics[0]
    sources = find_sources(files, ours=[config])
    with Console(sources) as console:
        production = Production(fed_by(topic, pipeline), topic, console)
        try:
            run_on_kafka(production.produce(sources))
        finally:
            console.say(f"{counted(production.sent, 'event')} sent to {topic}")
