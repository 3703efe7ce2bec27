"""The demo command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .terminal import plain, say, show_table, shown


def demo(
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="Default: surveywave-demo.")] = None,
    household: Annotated[bool, typer.Option("--household", help="A labour force survey, not a retail one.")] = False,
    survey: Annotated[Path | None, typer.Option("--survey", metavar="DIR", help="The same as DIR.")] = None,
) -> None:
    """Write a generated survey, run three waves, and set the estimates beside the true values."""
    from surveywave.flows.rounds import Session
    from surveywave.tasks.engine.outputs import report_path
    from surveywave.tasks.engine.runner import Order
    from surveywave.tasks.engine.snapshot import Snapshot

    from ..demo.business import Retailers
    from ..demo.fieldwork import against_truth, play, write_settings
    from ..demo.household import Households
    from ..demo.world import WAVES, World
    from ..survey import raise_failure
    from .progress import Progress

    folder = folder or survey or Path("surveywave-demo-household" if household else "surveywave-demo")
    world: World = Households() if household else Retailers()
    write_settings(folder, world)
    say(f"Running three waves of a generated survey in {folder}. The first start takes a little longer.")
    with Session(folder, Progress(folder, brief=True)) as session:

        def run(wave: str, order: Order) -> Snapshot:
            raise_failure(session.run(wave, order), named=True)
            return session.state.snapshot(wave)

        play(folder, world, run)
    say()
    say(plain(f"Wave {WAVES[-1]} beside the truth, with 95% intervals", "bold"))
    figures = against_truth(world, session.state.snapshot(WAVES[-1])).to_dict("records")
    show_table(["Figure", "Estimate", "True", "Monthly change", "True"], map(_row, figures))
    if isinstance(world, Households):
        true = world.flows(*WAVES[-2:])
        flows = session.state.snapshot(WAVES[-1]).table("estimates").query("by == 'previous(work)'")
        flows = flows[flows["domain"] != flows["category"]].to_dict("records")
        say()
        show_table(
            ["Flow in the month", "Estimate", "True"], (_flow(f, true.loc[f["domain"], f["category"]]) for f in flows)
        )
    say()
    say(f"The report is {shown(report_path(session.state, WAVES[-1]))}")
    say(f"The settings are {shown(session.state.folder / 'survey.toml')}")


def _flow(figure: dict[str, Any], true: int) -> list[str]:
    estimate = f"{figure['estimate']:,.0f} ({figure['lower']:,.0f} to {figure['upper']:,.0f})"
    return [f"{figure['domain']} to {figure['category']}", estimate, f"{true:,}"]


def _row(figure: dict[str, Any]) -> list[str]:
    form = ".1%" if abs(figure["true"]) < 1 else ".1f" if abs(figure["true"]) < 1000 else ",.0f"
    domain = figure["domain"]
    return [
        f"  {domain}" if isinstance(domain, str) else figure["name"],
        f"{figure['estimate']:{form}} ±{(figure['upper'] - figure['lower']) / 2:{form}}",
        f"{figure['true']:{form}}",
        f"{figure['change']:+{form}} ±{(figure['change_upper'] - figure['change_lower']) / 2:{form}}",
        f"{figure['true_change']:+{form}}",
    ]
