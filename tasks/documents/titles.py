"""What figures, domains and periods are called, in the report and in the published tables alike."""

import re
from collections.abc import Mapping
from typing import Any

from surveywave.data_contracts.settings.survey import Settings
from surveywave.data_contracts.waves import Period
from surveywave.figure_key import Domain
from surveywave.statistic_table import STATISTICS

from ..files.labels import Labels

Row = Mapping[str, Any]

# Not strftime, whose names follow the locale.
MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
NAMED_A_SHARE = re.compile(r"(?<!per )\bshare\b|\bpercent|\bproportion\b", re.IGNORECASE)


class Wording:
    """A survey's own words for its columns and categories."""

    def __init__(self, settings: Settings, labels: Mapping[str, Labels]) -> None:
        self.settings, self.labels = settings, labels

    def label(self, variable: str) -> str:
        known = self.settings.variables.get(variable)
        return (known and known.label) or self.labels.get(variable, Labels()).title or variable

    def category(self, column: str, code: str) -> str:
        return self.labels[column].values.get(code, code) if column in self.labels else code


def period_name(period: Period, *, short: bool = False) -> str:
    """As a reader would say it: "March 2026", or "Mar 2026"."""
    start = period.start
    if period.frequency == "monthly":
        return f"{MONTHS[start.month - 1][: 3 if short else None]} {start.year}"
    if period.frequency == "quarterly":
        return f"{'Q' if short else 'Quarter '}{(start.month + 2) // 3} {start.year}"
    if period.frequency == "weekly":
        year, week, _ = start.isocalendar()
        return f"{'W' if short else 'Week '}{week} {year}"
    return str(period)


def series_title(wording: Wording, key: Row) -> str:
    """What a table of figures is about: "Total sales"."""
    name, described = key["name"], _described(wording, key)
    named = {(e.statistic, e.variable, e.denominator): e for e in wording.settings.estimates if name and e.name == name}
    if named:
        entry = named.get((key["statistic"], key["variable"], key["denominator"]))
        where = [f"{column} = {' or '.join(listed)}" for column, listed in (entry.where if entry else {}).items()]
        alone = len({kind[:2] for kind in named}) == 1
        return (name if alone else f"{name} ({_lower(described)})") + (f", where {', '.join(where)}" if where else "")
    # A figure with `where` and no name of its own goes by its restriction.
    return f"{described}, where {name}" if name else described


def _described(wording: Wording, key: Row) -> str:
    variable, template = wording.label(key["variable"]), STATISTICS[key["statistic"]].title
    # A label such as "Total sales" already names its statistic.
    if template == "{variable}" or (not key["denominator"] and variable.lower().startswith(key["statistic"])):
        return capital(variable)
    denominator = _lower(wording.label(key["denominator"])) if key["denominator"] else ""
    return template.format(variable=_lower(variable), denominator=denominator)


def part_title(key: Row, wording: Wording | None = None) -> str:
    """What tells a figure from the others of its series and domain: a category or a quantile."""
    if key["q"] is not None:
        return "median" if key["q"] == 0.5 else f"percentile {100 * key['q']:g}"
    return wording.category(key["variable"], key["category"]) if wording and key["category"] else key["category"] or ""


def title(wording: Wording, key: Row) -> str:
    return ": ".join(filter(None, [series_title(wording, key), part_title(key, wording)]))


def domain_title(wording: Wording, key: Row) -> str:
    return f"{breakdown(wording, key['by'])}: {domain_name(wording, key)}" if key["by"] else "All"


def domain_name(wording: Wording, key: Row) -> str:
    columns = [name.strip() for name in key["by"].split(":")]
    parts = Domain.from_label(key["domain"] or "(missing)", len(columns)).parts
    return ":".join(wording.category(name, part) for name, part in zip(columns, parts, strict=False))


def breakdown(wording: Wording, by: str) -> str:
    return " × ".join(wording.label(name) for name in by.split(":"))


def unit_of(wording: Wording, key: Row) -> str:
    variable = wording.settings.variables.get(key["variable"])
    measured = STATISTICS[key["statistic"]].in_units and not key["category"]
    return (variable.unit or "") if variable and measured else ""


def is_share(wording: Wording, key: Row, whole: float | None) -> bool:
    """A ratio that lies between 0 and 1 for the population, and whose two parts have one unit or whose name says so."""
    if not key["denominator"] or whole is None or not 0 <= whole <= 1:
        return False
    parts = (wording.settings.variables.get(key[part]) for part in ("variable", "denominator"))
    above, below = (variable.unit if variable else None for variable in parts)
    return above == below if above and below else bool(NAMED_A_SHARE.search(key["name"] or ""))


def capital(words: str) -> str:
    """With a capital, unless the first word is plainly the name of a column or a file."""
    return words if re.match(r"\w+[_/.]\w", words) else words[:1].upper() + words[1:]


def _lower(label: str) -> str:
    """A label inside a sentence; an abbreviation such as VAT keeps its capitals."""
    return label[:1].lower() + label[1:] if label[1:2].islower() else label
