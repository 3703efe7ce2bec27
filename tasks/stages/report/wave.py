"""A wave's results as the sections read them, whichever stages have run."""

from collections.abc import Mapping
from datetime import date
from functools import cached_property
from typing import Any

from surveywave.data_contracts.suites.follow_up import FollowUpFacts
from surveywave.data_contracts.suites.report import ReportFacts
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.data_contracts.waves import Period

from ...documents.content import Text
from ...documents.titles import MONTHS, Wording, period_name
from ...documents.titles import capital as capital
from ...engine.record import StageRecord
from ...engine.snapshot import Inputs
from ...files.labels import labels_from
from ..responses.labels import file_labels

Row = Mapping[str, Any]

TREND_WAVES = 13


class ReportedWave(Wording):
    def __init__(self, inputs: Inputs) -> None:
        assert inputs.record, "the report needs the record of the run"
        labels = labels_from(inputs.arrow("labels")) if inputs.has("labels") else file_labels(inputs)
        super().__init__(inputs.settings, labels)
        self.inputs, self.record = inputs, inputs.record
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
        return period_name(Period.parse(wave or self.inputs.wave, self.settings.frequency), short=short)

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


def sentence(words: str) -> str:
    words = capital(words.strip())
    return words if words.endswith((".", "?", "!")) or not words else f"{words}."
