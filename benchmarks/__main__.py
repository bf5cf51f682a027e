import logging
import os
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import click

from benchmarks import chart, report, results
from benchmarks.lab import SYSTEMS, Lab
from benchmarks.results import Result
from benchmarks.suites import SUITES
from tools import maven

ROOT = Path(__file__).resolve().parents[1]
RECORDED = ROOT / "benchmarks" / "results.json"


@click.command(context_settings={"show_default": True})
@click.argument("suites", nargs=-1, type=click.Choice(list(SUITES)))
@click.option("--system", "-s", "systems", multiple=True, type=click.Choice(list(SYSTEMS)), help="Only these.")
@click.option("--scale", default=1.0, type=click.FloatRange(0, min_open=True), help="Multiplies the amount of work.")
@click.option("--runs", default=3, type=click.IntRange(1), help="Runs of each system, of which the best counts.")
@click.option("--out", default="build/benchmarks", type=click.Path(path_type=Path), help="For the table and the chart.")
@click.option("--record", is_flag=True, help="Also replace these suites' figures in docs/benchmarks.md.")
def main(suites: tuple[str, ...], systems: tuple[str, ...], scale: float, runs: int, out: Path, record: bool) -> None:
    """Measures streamsketch beside its peers, in the given suites or in all, and checks every answer.

    Example: python -m benchmarks standard -s ours -s streams --runs 1
    """
    if sys.platform != "linux":
        raise click.ClickException("needs Linux, to read the CPU time and memory of other processes")
    if not maven.has_java():
        raise click.ClickException(maven.HOW_TO_GET_JAVA)
    # Users run from cached bytecode, as the peers do; no run should be charged for compiling its imports.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # It reports each retry while a new topic gets its leaders. What really fails raises.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    measured = {}
    with Lab([SYSTEMS[name] for name in systems or SYSTEMS], scale, runs) as lab:
        for suite in suites or SUITES:
            measured[suite] = _run(suite, lab)
            if record:  # after each suite, so that a run cut short keeps what it has measured
                _record(suite, measured[suite])
    out.mkdir(parents=True, exist_ok=True)
    table = report.render(measured)
    (out / "benchmarks.md").write_text(table + "\n")
    results.write(out / "results.json", measured)
    _draw(measured, out)
    click.echo(table)


def _run(suite: str, lab: Lab) -> Result:
    started, figures = time.monotonic(), []
    for figure in SUITES[suite](lab):
        figures.append(figure)
        elapsed = f"{time.monotonic() - started:.0f} s"
        click.echo(f"[{suite}, {elapsed}] {figure.work}: {figure.system}, {report.amount(figure)}", err=True)
    today = datetime.now(UTC).date().isoformat()
    return Result(figures, today, lab.scale, lab.runs, round(time.monotonic() - started), results.describe_setting())


def _record(suite: str, result: Result) -> None:
    latest = results.read(RECORDED) | {suite: result}
    recorded = {name: latest[name] for name in SUITES if name in latest}
    results.write(RECORDED, recorded)
    _draw(recorded, ROOT / "docs")
    picture = "![Events per CPU-second, by workload and system](benchmarks.svg)"
    report.rewrite(ROOT / "docs" / "benchmarks.md", f"{picture}\n\n{report.render(recorded)}")


def _draw(by_suite: dict[str, Result], folder: Path) -> None:
    chart.draw([figure for result in by_suite.values() for figure in result.figures], folder / "benchmarks.svg")


if __name__ == "__main__":
    main()
