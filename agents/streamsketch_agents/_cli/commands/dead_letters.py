from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from streamsketch_agents._runtime.context import Context

_SHOWN_BYTES = 200


@click.group(short_help="List or replay the events that a Kafka pipeline refused.")
def command() -> None:
    """List or replay the events that a Kafka pipeline refused.

    \b
    Example:
      streamsketch dead-letters list pipeline.toml
    """


@command.command(name="list")
@click.argument("config", type=click.Path(path_type=Path))
@click.option("--limit", type=click.IntRange(min=0), default=20, show_default=True, help="How many to show; 0 is all.")
@click.option("--format", "output_format", type=click.Choice(["text", "json"]), default="text", show_default=True)
def list_letters(config: Path, limit: int, output_format: str) -> None:
    """Show the oldest dead letters that have not been replayed, and count them all by reason.

    \b
    Example:
      streamsketch dead-letters list pipeline.toml --format json --limit 0
    """
    from collections import Counter

    from streamsketch._records.dead_letters import encode_dead_letter
    from streamsketch_agents._cli.kafka_loop import run_on_kafka
    from streamsketch_agents._printable import printable
    from streamsketch_agents._upkeep.replay import waiting_letters

    reasons: Counter[str] = Counter()

    async def show() -> None:
        async for letter in waiting_letters(_context(config)):
            reasons[letter.reason] += 1
            if limit and reasons.total() > limit:
                continue
            if output_format == "json":
                click.echo(encode_dead_letter(letter))
            else:
                click.echo(printable(f"{letter.topic}[{letter.partition}] offset {letter.offset}: {letter.detail}"))
                click.echo(printable(f"    {letter.value[:_SHOWN_BYTES].decode(errors='backslashreplace')}"))

    run_on_kafka(show())
    by_reason = "".join(f", {count:,} {printable(reason)}" for reason, count in reasons.most_common())
    click.echo(f"{reasons.total():,} waiting{by_reason.replace(',', ':', 1)}", err=True)


@command.command(name="replay")
@click.argument("config", type=click.Path(path_type=Path))
def replay_letters(config: Path) -> None:
    """Try the waiting dead letters again under this config, after you have mended it.

    Each counts only in the metrics that refused it, and only once. One that is refused again becomes a new dead
    letter. The input topics are not written to, and the workers may keep running.

    \b
    Example:
      streamsketch dead-letters replay pipeline.toml
    """
    from streamsketch_agents._cli.kafka_loop import run_on_kafka
    from streamsketch_agents._upkeep.replay import replay

    done = run_on_kafka(replay(_context(config)))
    passed_over = f", {done.passed_over:,} passed over as truncated or from no input topic" if done.passed_over else ""
    click.echo(f"{done.accepted:,} accepted, {done.refused_again:,} refused again{passed_over}", err=True)


def _context(config: Path) -> "Context":
    from streamsketch_agents._config_file import load_pipeline
    from streamsketch_agents._runtime.context import Context

    return Context(load_pipeline(config))
