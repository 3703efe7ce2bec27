"""The labels that SPSS, Stata and SAS files carry, and the table in which a stage stores them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pyarrow as pa

from .categories import match_categories


@dataclass(frozen=True, slots=True)
class Labels:
    """A column's own label, and each of its categories with its label, in the order of their codes.

    `missing` lists the categories among these that the file declares to be missing values.
    """

    title: str | None = None
    values: Mapping[str, str] = field(default_factory=dict)
    missing: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.title or self.values)

    def spelled_as(self, categories: Iterable[str]) -> "Labels":
        """With each category written as it is in `categories`, where it is one of them."""
        new = match_categories(self.values, categories)
        values = {new.get(category, category): label for category, label in self.values.items()}
        return Labels(self.title, values, tuple(new.get(category, category) for category in self.missing))

    def completed_by(self, later: "Labels") -> "Labels":
        added = {category: label for category, label in later.values.items() if category not in self.values}
        missing = tuple(dict.fromkeys([*self.missing, *later.missing]))
        return Labels(self.title or later.title, {**self.values, **added}, missing)


def labels_table(labels: Mapping[str, Labels]) -> pa.Table:
    """variable, category, label and missing. A row with no category has the variable's own label."""
    rows = [
        {"variable": name, "category": category, "label": label, "missing": category in own.missing}
        for name, own in sorted(labels.items())
        for category, label in [(None, own.title), *own.values.items()]
        if label
    ]
    kinds = {"variable": pa.string(), "category": pa.string(), "label": pa.string(), "missing": pa.bool_()}
    return pa.Table.from_pylist(rows, pa.schema(kinds))


def labels_from(table: pa.Table) -> dict[str, Labels]:
    grouped: dict[str, list[dict]] = {}
    for row in table.to_pylist():
        grouped.setdefault(row["variable"], []).append(row)
    return {
        name: Labels(
            next((row["label"] for row in rows if row["category"] is None), None),
            {row["category"]: row["label"] for row in rows if row["category"] is not None},
            tuple(row["category"] for row in rows if row["missing"]),
        )
        for name, rows in grouped.items()
    }
