"""What made up each headline's change. This names units, so it goes to the terminal and nowhere else."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from surveywave.data_contracts.suites.report import ReportFacts
from surveywave.tasks.pipeline import open_survey

from ..figure_key import KEY


def driver_lines(folder: Path, wave: str) -> Iterator[str]:
    """For the change on the latest earlier wave: its causes, and the units that contribute most."""
    snapshot = open_survey(folder).snapshot(wave)
    if not (snapshot.has("causes") and snapshot.stored("causes").rows):
        return
    with snapshot.warehouse.reading():
        causes, drivers = (snapshot.arrow(name).to_pylist() for name in ("causes", "drivers"))
    base = max(row["base_wave"] for row in causes)
    for headline in snapshot.facts(ReportFacts).get("headlines", []):
        key = json.loads(headline["id"])
        parts, units = (
            [
                row
                for row in rows
                if row["base_wave"] == base and [row[part] for part in KEY] == key and row["contribution"]
            ]
            for rows in (causes, drivers)
        )
        if parts and units:
            yield from _lines(headline["title"], base, parts, units, headline["estimate"]["percent"])


def _lines(title: str, base: str, parts: list[Any], units: list[Any], percent: bool) -> Iterator[str]:
    scale = 100 if percent else 1
    decimals = max(0, 1 - math.floor(math.log10(scale * abs(units[0]["contribution"]))))

    def amount(value: float) -> str:
        return f"{scale * value:+,.{decimals}f}"

    causes = ", ".join(f"{row['cause']} {amount(row['contribution'])}" for row in parts)
    change = amount(sum(row["contribution"] for row in parts)) + " points" * percent
    yield f"{title}: {change} on {base} = {causes}"
    yield "  most from " + ", ".join(f"{row['id']} ({amount(row['contribution'])}, {row['cause']})" for row in units)
