"""Where previous(x), last wave's answer to x, and the returns' own variables may serve."""

from typing import TYPE_CHECKING

from surveywave.statistic_table import STATISTICS
from surveywave.terms import columns_of, previous_of, terms

from .variables import refuse_multiple, unknown_variable

if TYPE_CHECKING:
    from .survey import Settings


def check_previous(settings: "Settings") -> None:
    variables, follow_up = settings.variables, settings.follow_up
    elsewhere = columns_of(settings.weighting.categories, settings.weighting.numbers)
    elsewhere += columns_of([*follow_up.by, *(follow_up.cells or [])]) if follow_up else []
    for variable in variables.values():
        elsewhere += [*columns_of(variable.classes), *variable.applies_to, variable.auxiliary or ""]
    elsewhere += [figure.denominator or "" for figure in settings.estimates]
    if misplaced := [name for name in (*elsewhere, *variables) if previous_of(name)]:
        raise ValueError(
            f"{misplaced[0]} serves only in the `by` and `where` of [[estimates]], and as a predictor in [propensity] "
            "and [quality]; remove it elsewhere"
        )
    for figure in (figure for figure in settings.estimates if STATISTICS[figure.statistic].two_waves):
        place = f"the {figure.statistic} of {figure.variable}"
        if named := [name for name in (*columns_of(figure.by), *figure.where) if previous_of(name)]:
            raise ValueError(f"{place} are given by last wave's category already; take {named[0]} out of the entry")
        if settings.propensity.composite:
            raise ValueError(f"{place} could not add up to figures under [propensity] composite; remove one of them")
        refuse_multiple(place, [figure.variable], settings)
    domains = [name for figure in settings.estimates for name in (*columns_of(figure.by), *figure.where)]
    uses = [(name, "category") for name in domains if previous_of(name)]
    for model in (settings.propensity, settings.quality):
        for term in terms(model.categories or [], model.numbers or []):
            uses += [(name, "number" if name == term.number else "category") for name in term.columns]
    margins = columns_of([*settings.weighting.categories, *(follow_up.by if follow_up else [])])
    planned = follow_up.variables(settings) if follow_up else []
    refuse_multiple("the settings", [*margins, *planned, *(name for name, _ in uses)], settings)
    for name, role in uses:
        if (source := previous_of(name)) is None:
            continue
        if source not in variables:
            raise ValueError(f"{name}: {unknown_variable(source, variables)}")
        if variables[source].type != role:
            fix = "derive bands from it, and use those" if role == "category" else "list it under `categories`"
            raise ValueError(f"{name} is used as a {role}, but {source} is a {variables[source].type}; {fix}")
