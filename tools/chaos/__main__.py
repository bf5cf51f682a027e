import logging
import shutil
import tempfile
from pathlib import Path

import click

from tools import maven
from tools.chaos import faults
from tools.chaos.run import run


@click.command()
@click.option("--short", is_flag=True, help="Most of the faults, once each, under light traffic.")
@click.option("--seed", default=1, show_default=True, help="Chooses the order of the faults, and their victims.")
def main(short, seed):
    """Show that workers on real Kafka double nothing and hide no loss, over at least 10M events and 50 faults."""
    if not __debug__:
        raise click.ClickException("its checks are assertions, so it cannot run under python -O")
    if not maven.has_java():
        raise click.ClickException(maven.HOW_TO_GET_JAVA)
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    folder = Path(tempfile.mkdtemp(prefix="streamsketch-chaos-"))
    print(f"Logs and data are in {folder}, which is kept if the run fails.", flush=True)
    if short:
        run(
            folder,
            faults.SHORT,
            least_faults=len(faults.SHORT),
            least_events=0,
            events_per_s=5000,
            restarts=1,
            losses=2,
            seed=seed,
        )
    else:
        run(
            folder,
            faults.LONG,
            least_faults=50,
            least_events=10_000_000,
            events_per_s=20_000,
            restarts=3,
            losses=6,
            seed=seed,
        )
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
