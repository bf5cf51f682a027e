import math

import click

from streamsketch_agents._cli.options import server_options


@click.command("demo", short_help="Count a made-up shop, and serve the dashboard.")
@click.option(
    "--duration",
    "duration_s",
    type=click.FloatRange(0),
    default=math.inf,
    metavar="SECONDS",
    help="Stop after this much live traffic. [default: at Ctrl-C]",
)
@click.option("--events", is_flag=True, help="Only write the shop's live events to standard output, as JSON Lines.")
@server_options
def command(
    duration_s: float, events: bool, host: str, port: int | None, no_auth: bool, query_timeout_s: float
) -> None:
    """Count a made-up shop, with live answers beside the exact truth, and serve the dashboard.

    It needs no broker and leaves nothing behind.

    \b
    Example:
      streamsketch demo --duration 60
    """
    import asyncio

    from streamsketch_agents._demo.running import run_demo, write_events
    from streamsketch_agents._http.access import check_access

    if math.isnan(duration_s):
        raise click.BadParameter("nan is not a number of seconds.", param_hint="'--duration'")
    if events:
        write_events(duration_s)
    else:
        asyncio.run(run_demo(check_access(host, no_auth), port, query_timeout_s, duration_s))
