"""A wave's results as the sections read them, whichever stages have run."""

import re
from collections.abc import Mapping
from datetime import date
from functools import cached_property
from typing import Any

from surveywave.data_contracts.suites.follow_up import FollowUpFacts
from surveywave.data_contracts.suites.report import ReportFacts
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.data_contracts.waves import Period

from ...documents.content import Text
from ...engine.record import StageRecord
from ...engine.snapshot import Inputs
from ...files.labels import Labels
from ..responses.labels import file_labels

Row = Mapping[str, Any]

# Not strftime, whose names follow the locale.
MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
TREND_WAVES = 13


class ReportedWave:
    def __init__(self, inputs: Inputs) -> None:
        assert inputs.record, "the report needs the record of the run"
        self.inputs, self.record, self.settings = inputs, inputs.record, inputs.settings
        self.facts, self.done = inputs.facts, inputs.done
        self.stages = {stage.name: stage for stage in self.record.stages}
        self._rows: dict[str, list[Row]] = {}

    def rows(self, table: str) -> list[Row]:
        """A table of aggregates, or no rows if its stage has no result."""
        if table not in self._rows:
            self._rows[table] = self.inputs.arrow(table).to_pylist() if self.inputs.has(table) else []
        return self._rows[table]

    def indicator(self, name: str) -> Row:
        """An indicator's row for the whole sample, or an empty one."""
        return self._overall.get(name, {})

    @cached_property
    def _overall(self) -> dict[str, Row]:
        # Without a measure of size every unit's is 1, and rates by size would only repeat the others.
        sized = self.facts(SampleFacts).get("has_size")
        return {
            row["indicator"]: row
            for row in self.rows("indicators")
            if not (row["variable"] or row["by"])
            and (sized or not row["indicator"].startswith(("size_", "directly_observed")))
        }

    @cached_property
    def earlier(self) -> list[ReportFacts]:
        """The summaries of the earlier waves that a trend shows, oldest first."""
        return [entry["facts"] for entry in self.record.history if entry["facts"]][1 - TREND_WAVES :]

    @property
    def previous(self) -> ReportFacts:
        return self.earlier[-1] if self.earlier else {}

    @property
    def followed_up(self) -> bool:
        """A follow-up is drawn, so that only its cases are worth chasing."""
        return bool(self.facts(FollowUpFacts).get("drawn"))

    @property
    def failed(self) -> list[StageRecord]:
        return [stage for stage in self.record.stages if stage.failure]

    def name(self, wave: str | None = None, *, short: bool = False) -> str:
        """A wave as a reader would say it: "March 2026", or "Mar 2026"."""
        period = Period.parse(wave or self.inputs.wave, self.settings.frequency)
        start = period.start
        if period.frequency == "monthly":
            return f"{MONTHS[start.month - 1][: 3 if short else None]} {start.year}"
        if period.frequency == "quarterly":
            return f"{'Q' if short else 'Quarter '}{(start.month + 2) // 3} {start.year}"
        if period.frequency == "weekly":
            year, week, _ = start.isocalendar()
            return f"{'W' if short else 'Week '}{week} {year}"
        return str(period)

    @cached_property
    def file_labels(self) -> dict[str, Labels]:
        return file_labels(self.inputs)

    def label(self, variable: str) -> str:
        known = self.settings.variables.get(variable)
        return (known and known.label) or self.file_labels.get(variable, Labels()).title or variable

    def absent(self, stage: str) -> Text:
        """Why a section has nothing to show."""
        if self.stages[stage].failure:
            return Text(f"Not available: the {stage} stage failed.")
        order = list(self.stages)
        # A failure of the indicators stops no other stage, so it is never the cause.
        before = [s.name for s in self.failed if s.name != "indicators" and order.index(s.name) < order.index(stage)]
        if before:
            return Text(f"Not available: the {before[0]} stage failed, so the {stage} stage did not run.")
        if self.done("sample") and self.stages["responses"].state == "waiting":
            return Text("Not available yet: no returns have been loaded.")
        return Text(f"Not available yet: the {stage} stage has not run on the present inputs.")


def long_date(iso: str) -> str:
    day = date.fromisoformat(iso[:10])
    return f"{day.day} {MONTHS[day.month - 1]} {day.year}"


def capital(words: str) -> str:
    """With a capital, unless the first word is plainly the name of a column or a file."""
    return words if re.match(r"\w+[_/.]\w", words) else words[:1].upper() + words[1:]


def sentence(words: str) -> str:
    words = capital(words.strip())
    return words if words.endswith((".", "?", "!")) or not words else f"{words}."
