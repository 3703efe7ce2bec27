"""The settings' variables and figures as the estimation functions take them."""

from collections.abc import Sequence
from dataclasses import asdict, fields

import pandas as pd

from surveywave.data_contracts.settings.survey import Settings
from surveywave.data_contracts.settings.variables import unit_variables
from surveywave.estimation.editing.choices import options_of
from surveywave.estimation.editing.items import Variable
from surveywave.estimation.editing.questionnaire import Question, band_labels
from surveywave.estimation.figures.assessment import Rules
from surveywave.estimation.figures.domains import Figure, default_figures
from surveywave.terms import previous_of

from ...files.categories import match_categories


def variables_of(settings: Settings, questions: Sequence[Question] = ()) -> list[Variable]:
    """The variables, then the frame's numbers that are denominators. `questions` give the returns' own spelling."""
    spelled = {question.name: asdict(question) for question in questions}
    variables, of_units = [], unit_variables(settings)
    for name, entry in settings.variables.items():
        logic = spelled.get(name) or {
            "name": name,
            "applies_to": entry.applies_to,
            "source": entry.source,
            "breaks": entry.breaks or (),
            "labels": entry.labels or (),
            "recode": entry.recode or {},
            "separator": entry.separator,
        }
        variables.append(
            Variable(
                **logic,
                kind="number" if entry.type == "number" else "category",
                impute=entry.impute,
                classes=entry.classes,
                auxiliary=entry.auxiliary,
                winsorise=entry.winsorise,
                minimum=entry.min,
                maximum=entry.max,
                categories=entry.categories,
                exclude=_excluded(settings, name),
                nets=entry.nets,
                of_unit=name in of_units,
            )
        )
    of_frame = {figure.denominator for figure in settings.estimates if figure.denominator} - set(settings.variables)
    return [*variables, *(Variable(name=name, registered=True) for name in sorted(of_frame))]


def _excluded(settings: Settings, name: str) -> list[str]:
    """An answer that leaves the source's base leaves that of a recode too, unless it is put in a group."""
    entry = settings.variables[name]
    recoded = {category for group in (entry.recode or {}).values() for category in group}
    inherited = _excluded(settings, entry.source) if entry.source else []
    return [*entry.exclude, *(category for category in inherited if category not in recoded)]


def figures_of(settings: Settings, data: pd.DataFrame | None = None) -> list[Figure]:
    """The figures asked for, or the default ones. With `data`, the categories in `where` are spelled as there."""
    figures = []
    for entry in settings.estimates:
        where = dict(entry.where)
        for name, listed in entry.where.items() if data is not None else ():
            if variable := settings.variables.get(previous_of(name) or name):
                listed = variable.without_nets(listed)
            matched = match_categories(listed, categories_of(settings, name, data))
            where[name] = [matched.get(category, category) for category in listed]
        figures.append(
            Figure(
                statistic=entry.statistic,
                variable=entry.variable,
                denominator=entry.denominator,
                q=entry.quantiles,
                by=entry.by,
                where=where,
                name=entry.name or Figure(statistic=entry.statistic, variable=entry.variable, where=entry.where).title,
                of_units=entry.of == "units",
                sum_members=entry.sum_members,
            )
        )
    return figures or default_figures(variables_of(settings))


def categories_of(settings: Settings, name: str, data: pd.DataFrame) -> list[str]:
    """A column's categories, declared or seen; none for a number."""
    seen = [] if data[name].dtype.kind == "f" else list(data[name].dropna().unique())
    if (entry := settings.variables.get(name)) is None:
        return seen
    if entry.separator:
        return [*(option for answer in seen for option in options_of(answer, entry.separator)), *entry.categories]
    return [*seen, *(entry.labels or band_labels(entry.breaks) if entry.breaks else entry.values or entry.recode or ())]


def rules_of(settings: Settings) -> Rules:
    return Rules(**{field.name: getattr(settings.disclosure, field.name) for field in fields(Rules)})
