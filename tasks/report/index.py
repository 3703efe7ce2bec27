"""The page that lists every wave."""

from collections.abc import Mapping, Sequence
from typing import Any

from surveywave.tasks.report.content import Document, Section, Text
from surveywave.tasks.report.page import to_html


def render(name: str, summaries: Sequence[Mapping[str, Any]]) -> bytes:
    lines = [Text(f"{summary['wave']}: {summary['verdict']}") for summary in summaries]
    return to_html(Document("Quality reports", name, "All waves", [Section("waves", "Waves", lines)]))
