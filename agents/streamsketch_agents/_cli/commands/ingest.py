"""`streamsketch ingest`: files into a store."""

import gc
from contextlib import ExitStack
from pathlib import Path

import click

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("ingest")
@click.argument("config", type=_FILE)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--store", type=_FILE, required=True, metavar="DB", help="The store to add to. It is made if missing.")
@click.option("--rejects", type=_FILE, help="Write each rejected event here, with its line and reason, as JSON Lines.")
@click.option("--topic", metavar="NAME", help="Feed only the metrics that read this topic.")
@click.option("--again", is_flag=True, help="Count the files even if the store has already counted them.")
@click.option("--threads", type=click.IntRange(1, 256), metavar="N", help="Threads that count. [default: one a core]")
def command(
    config: Path,
    files: tuple[str, ...],
    store: Path,
    rejects: Path | None,
    topic: str | None,
    again: bool,
    threads: int | None,
) -> None:
    """Count the events in files, folders or standard input (-).

    Reads JSON Lines, JSON arrays, CSV, TSV, Parquet and access logs, compressed or not. If anything fails the store
    stays as it was. A file that it has already counted is not counted twice, and a log that has grown adds only its
    new lines.

    \b
    Example:
      streamsketch ingest pipeline.toml events.jsonl.gz logs/ --store events.db
    """
    # What is imported stays for good, so the collector need not walk it: not now, not while counting, nor at exit.
    gc.disable()
    from streamsketch._errors import StreamsketchError
    from streamsketch_agents._config_file import load_pipeline
    from streamsketch_agents._embedded import Embedded
    from streamsketch_agents._files.console import Console
    from streamsketch_agents._files.counting import default_threads
    from streamsketch_agents._files.ingesting import Run
    from streamsketch_agents._files.sources import find_sources
    from streamsketch_agents._files.topics import fed_by
    from streamsketch_agents._store.database import explaining_errors, remove_if_blank

    gc.freeze()
    gc.enable()
    pipeline = load_pipeline(config)
    fed_by(topic, pipeline)
    sources = find_sources(files, ours=[config, store, *filter(None, [rejects])])
    if rejects and rejects.resolve() in (config.resolve(), store.resolve()):
        raise click.BadParameter("wants a file of its own", param_hint="--rejects")
    with ExitStack() as stack:
        if is_new := not store.exists():
            stack.callback(remove_if_blank, store)
        embedded = stack.enter_context(Embedded(pipeline, store))
        rejects_file = stack.enter_context(rejects.open("ab")) if rejects else None
        console = stack.enter_context(Console(sources))
        stack.enter_context(explaining_errors(store))
        run = Run(topic, embedded, console, threads or default_threads(), again, rejects_file)
        try:
            run.ingest(sources)
        except (StreamsketchError, OSError, KeyboardInterrupt):
            outcome = "was not made" if is_new else "is unchanged"
            console.say(f"{store}: {'keeps what was committed so far' if run.has_committed else outcome}")
            raise
