from pathlib import Path

import click

from streamsketch_agents._cli.options import server_options

_ROLES = ("ingest", "window", "combiner")


@click.command(short_help="Run the Kafka agents.")
@click.argument("config", type=click.Path(path_type=Path))
@click.option("--role", type=click.Choice(["all", *_ROLES]), default="all", show_default=True)
@click.option(
    "--state-dir",
    type=click.Path(file_okay=False, path_type=Path),
    default="streamsketch-state",
    show_default=True,
    help="Where the snapshot store is kept. It is a cache: deleted, it is rebuilt from Kafka.",
)
@server_options
@click.option("--log-format", type=click.Choice(["text", "json"]), default="text", show_default=True)
@click.option("--log-level", type=click.Choice(["debug", "info", "warning"]), default="info", show_default=True)
def command(
    config: Path,
    role: str,
    state_dir: Path,
    host: str,
    port: int | None,
    no_auth: bool,
    query_timeout_s: float,
    log_format: str,
    log_level: str,
) -> None:
    """Run the Kafka agents until SIGTERM. Start any number of each role; they share the work.

    \b
    Example:
      streamsketch worker pipeline.toml --port 8080
    """
    import asyncio

    from streamsketch_agents._cli.logs import start_logging
    from streamsketch_agents._config_file import load_pipeline
    from streamsketch_agents._http.access import check_access
    from streamsketch_agents._worker.process import run_worker

    pipeline, access = load_pipeline(config), check_access(host, no_auth)
    start_logging(log_format, log_level)
    roles = _ROLES if role == "all" else (role,)
    asyncio.run(run_worker(pipeline, roles, state_dir, access, port, query_timeout_s))
