import click

from streamsketch_agents._http import defaults


@click.command("wait", short_help="Wait until answers hold all that has been sent.")
@click.option(
    "--url", required=True, metavar="URL", help=f"Ask this server, with the token in {defaults.TOKEN_VARIABLE} if set."
)
@click.option(
    "--timeout",
    "timeout_s",
    type=click.FloatRange(0, defaults.LONGEST_WAIT_S, min_open=True),
    default=defaults.WAIT_S,
    show_default=True,
    metavar="SECONDS",
    help="Then exit with 1, and say which stage is behind.",
)
def command(url: str, timeout_s: float) -> None:
    """Wait until a server's answers hold all that is in the input topics now. Later events are not waited for.

    \b
    Example:
      streamsketch wait --url http://localhost:8080 --timeout 120
    """
    from streamsketch_agents.client import Client

    Client(url).wait(timeout_s=timeout_s)
