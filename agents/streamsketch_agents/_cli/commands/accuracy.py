"""`streamsketch accuracy`: measure the sketches' error, or choose a size for a target."""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from streamsketch._accuracy.report import Check

# By name: the module and function in streamsketch._accuracy, and the help.
_STUDIES = {
    "quickselect": ("algorithms", "quickselect", "The default algorithm's error, with and without a rebuild."),
    "kmv": ("algorithms", "kmv", "The error of KMV."),
    "alpha": ("algorithms", "alpha", "The error of Alpha, live and compacted."),
    "union": ("set_operations", "unions", "The error of unions of 2 to 1,000 sketches, and of mixed k."),
    "intersection": ("set_operations", "intersections", "The error of intersections, by overlap."),
    "expressions": ("expressions", "expressions", "The error of queries, beside PyPI datasketches."),
    "p-sampling": ("sampling", "p_sampling", "Storage, error and bounds when sampling by p."),
    "req": ("quantiles", "req", "The rank error and size of quantile sketches."),
}


@click.group()
def command() -> None:
    """Measure the sketches' error, or choose k and p.

    Each study writes a plot and its numbers, and prints its figures beside the expected ones.

    \b
    Example:
      streamsketch accuracy quickselect --quick --out plots
      streamsketch accuracy size --error 5% --overlap 10%
    """


def _add_study(name: str, module: str, function: str, summary: str) -> None:
    text = f"{summary}\n\nEnds with status 1 if a figure is off by more than sampling noise."

    @command.command(name, help=f"{text}\n\n\b\nExample:\n  streamsketch accuracy {name} --out plots")
    @click.option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        default=".",
        help=f"Folder for {name}.png and {name}.json.  [default: the current one]",
    )
    @click.option("--quick", is_flag=True, help="Run few trials: seconds, with more noise.")
    def run(out: Path, quick: bool) -> None:
        import dataclasses

        import orjson
        from tqdm import tqdm

        out.mkdir(parents=True, exist_ok=True)
        can_plot = importlib.util.find_spec("matplotlib") is not None
        if not can_plot:
            click.echo("Writing the numbers only. For the plot: pip install matplotlib", err=True)
        study = getattr(importlib.import_module(f"streamsketch._accuracy.{module}"), function)
        report = study(quick, lambda trials: tqdm(trials, desc=name, unit=" trials", leave=False, disable=None))

        checks = [{**dataclasses.asdict(check), "holds": check.holds} for check in report.checks]
        document = {"v": 1, "study": name, "quick": quick, **dataclasses.asdict(report), "checks": checks}
        written = [out / f"{name}.json"]
        written[0].write_bytes(orjson.dumps(document, default=lambda array: array.tolist()))
        if can_plot:
            from streamsketch_agents._cli.plots import draw

            written.append(out / f"{name}.png")
            draw(report, written[1])
        width = max(len(check.name) for check in report.checks)
        for check in report.checks:
            click.echo(f"{check.name:<{width}}  {_verdict(check)}")
        click.echo(f"Wrote {' and '.join(map(str, written))}", err=True)
        if not all(check.holds for check in report.checks):
            raise click.ClickException("some figures are off by more than sampling noise")


def _verdict(check: "Check") -> str:
    def show(figure: float) -> str:
        return f"{figure:.2%}" if check.percent else f"{figure:,.0f}" if figure % 1 == 0 else f"{figure:,.3g}"

    noise = f" (noise {show(check.noise)})" if check.noise else ""
    return (
        f"{show(check.measured):>8}  {'ok ' if check.holds else 'OFF'}  {check.relation} {show(check.expected)}{noise}"
    )


for _name, _study in _STUDIES.items():
    _add_study(_name, *_study)


class _Share(click.ParamType):
    name = "share"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = str(value).strip()
        try:
            share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        except ValueError:
            share = 0
        if not 0 < share <= 1:
            self.fail(f"wanted a share above 0 and at most 1, such as 0.05 or 5%, got {text!r}", param, ctx)
        return share


@command.command()
@click.option("--error", type=_Share(), required=True, help="The relative error to stay within, such as 2%.")
@click.option(
    "--overlap",
    type=_Share(),
    default="100%",
    show_default=True,
    help="The smallest intersection or difference to be asked for, as a share of its operands' union.",
)
@click.option("--sigmas", type=click.IntRange(1, 3), default=2, show_default=True, help="2 holds for 95% of answers.")
@click.option(
    "--smallest",
    type=click.IntRange(1, 2**62),
    metavar="USERS",
    help="Only unions of at least this many users need to meet the target, so p can be lowered.",
)
@click.option("--format", "output_format", type=click.Choice(["table", "json"]), default="table", show_default=True)
def size(error: float, overlap: float, sigmas: int, smallest: int | None, output_format: str) -> None:
    """Choose k and p for a target error, and show the bytes a key takes.

    \b
    Example:
      streamsketch accuracy size --error 5% --overlap 10% --smallest 100000
    """
    import dataclasses
    import json

    from streamsketch._accuracy.sizing import choose_size

    sizing = choose_size(error, overlap, sigmas, smallest)
    if output_format == "json":
        click.echo(json.dumps(dataclasses.asdict(sizing)))
        return
    click.echo(f"k = {sizing.k}\np = {sizing.p}\n")
    click.echo(f"A full sketch is within {100 * sizing.error:.3g}% at {sigmas} sigma.")
    click.echo(f"Bytes for each key and window, at most {sizing.most_bytes:,}:")
    for users, size_bytes in sizing.bytes_by_users.items():
        click.echo(f"{size_bytes:>13,} with {users:,} users")
