"""A wave's changes from earlier ones, and what makes two waves less than comparable."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.units import plain_unit
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.estimation.figures.assessment import flag_words
from surveywave.estimation.figures.estimates import key_frame
from surveywave.estimation.series.changes import change
from surveywave.figure_key import Key
from surveywave.notes import Note
from surveywave.terms import columns_of

from ..sample.stored_design import coordination
from ..weights.chain import pair_chains
from .inputs import EstimatedWave

NUMBERS = ("change", "se", "lower", "upper", "relative_change", "relative_se")
RELATIVE_LIMITS = ("relative_lower", "relative_upper")
# A flag on either wave's figure passes to their change or average.
INHERITED = (
    *("provisional", "few_respondents", "interval_unreliable", "reported_only", "mostly_imputed", "no_variation"),
    *("small", "dominated"),
)
_DEFINITION = ("kind", "applies_to", "source", "breaks", "labels", "recode", "exclude")
_TREATMENT = ("impute", "classes", "auxiliary", "winsorise")
_DESIGN = ("strata", "size", "cluster")


def changes_table(now: EstimatedWave, earlier: Mapping[str, EstimatedWave]) -> tuple[pd.DataFrame, list[Note]]:
    """Against "previous" and "year_ago"; a wave that is both comes once."""
    tables, notes, period = [], [], now.snapshot.period
    for base in {wave.snapshot.wave: wave for wave in earlier.values()}.values():
        apart = period.number - base.snapshot.period.number
        comparison = "previous" if apart == 1 else "year_ago" if base.snapshot.period == period.year_ago else "earlier"
        pairing = pair_chains(base.snapshot, now.snapshot, base.estimates.chain, now.estimates.chain)
        latest = "previous" in earlier and base.snapshot.wave == earlier["previous"].snapshot.wave
        found = change(base.estimates, now.estimates, pairing, waves_apart=1 if latest else apart)
        table, breaks = found.to_frame(), comparability([base, now], found.keys)
        undefined = breaks["definition_changed"]
        table.loc[undefined, [*NUMBERS, *RELATIVE_LIMITS, "significant", "correlation", "df"]] = np.nan
        inherited = inherited_flags([base, now], found.columns, found.keys)
        flags = {
            "no_estimate": np.isnan(found.change),
            "no_standard_error": ~np.isnan(found.change) & np.isnan(found.se),
            "zero_base": found.base == 0,
            "not_adjacent": np.full(len(table), comparison == "earlier"),
            **breaks,
            **inherited,
        }
        tables.append(
            table.assign(
                base_wave=base.snapshot.wave,
                base_release=base.snapshot.release,
                confidential=inherited["small"] | inherited["dominated"],
                flag=flag_words(flags),
                comparison=comparison,
            )
        )
        notes += [*pairing.notes, *_notes(base, now, breaks, table)]
        if latest and apart > 1:
            text = (
                f"Wave {period + -1} has no estimates, so the latest changes are from {base.snapshot.wave}, "
                f"{apart} periods earlier."
            )
            notes.append(Note("wave_skipped", text, "warning"))
    types = {"base_wave": "str", "base_release": "Int64", **key_frame([]).dtypes, **dict.fromkeys(NUMBERS, float)}
    types |= {"significant": "boolean", "correlation": float, "confidential": bool, "flag": "str", "comparison": "str"}
    types |= {"df": float, "base": float, **dict.fromkeys(RELATIVE_LIMITS, float)}
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=list(types))
    return table[list(types)].astype(types), list(dict.fromkeys(notes))


def comparability(waves: Sequence[EstimatedWave], keys: Sequence[Key]) -> dict[str, np.ndarray]:
    """For each figure: whether its definition, its method or the design differs among the waves that have it."""
    described = [_descriptions(wave) for wave in waves]

    @cache
    def differs(figure: Key, part: int) -> bool:
        found = [wave[figure][part] for wave in described if figure in wave]
        return any(other != found[0] for other in found)

    # These hold even where the figure itself is new, as the proportions are of a variable that was a number.
    redeclared = {
        name
        for one, two in combinations(map(_declared, waves), 2)
        for name, what in one.keys() & two.keys()
        if one[name, what] != two[name, what]
    }
    redefined = {figure for wave in described for figure, (*_, names) in wave.items() if names & redeclared}
    nets = [{variable.name: _plain(variable.nets) for variable in wave.inputs.variables} for wave in waves]

    def regrouped(key: Key) -> bool:
        found = [net for wave in nets if (net := wave.get(key.variable, {}).get(key.category))]
        return any(other != found[0] for other in found)

    figures = [key.block for key in keys]
    designs = [_design(wave) for wave in waves]
    return {
        "definition_changed": np.array(
            [differs(key.block, 0) or key.block in redefined or regrouped(key) for key in keys]
        ),
        "method_changed": np.array([differs(figure, 1) for figure in figures]),
        "design_changed": np.full(len(keys), any(design != designs[0] for design in designs)),
    }


def inherited_flags(waves: Sequence[EstimatedWave], columns: np.ndarray, keys: Sequence[Key]) -> dict[str, np.ndarray]:
    """`columns` is waves x figures of positions in each wave's table, with -1 where it has no such figure."""
    flags = {word: np.zeros(len(keys), dtype=bool) for word in INHERITED}
    for wave, positions in zip(waves, columns, strict=True):
        words = " " + wave.table["flag"].fillna("") + " "
        for word, raised in flags.items():
            raised |= np.append(words.str.contains(f" {word} ", regex=False).to_numpy(bool), False)[positions]
    return flags


def _declared(wave: EstimatedWave) -> dict[tuple[str, str], Any]:
    """Each variable's type, unit and allowed values. A wave that leaves the last two open agrees with any other."""
    found: dict[tuple[str, str], Any] = {(name, "unit"): plain_unit(unit) for name, unit in wave.inputs.units.items()}
    for variable in wave.inputs.variables:
        found[variable.name, "type"] = variable.kind, bool(variable.separator)
        if variable.categories and not variable.registered:  # previous(x) lists the categories that were seen
            found[variable.name, "values"] = {label.casefold() for label in variable.categories}
    return found


def _descriptions(wave: EstimatedWave) -> dict[Key, tuple[Any, Any, set[str]]]:
    """For each block of figures: its definition and its method, with those of the variables behind it; their names."""
    variables, found = {variable.name: variable for variable in wave.inputs.variables}, {}
    for block in (statistic.block for statistic in wave.estimates.statistics):
        figure = block.figure
        names = [*figure.measured, *figure.where, *columns_of([block.by] if block.by else [])]
        for name in names:
            names += [other for other in variables[name].depends_on if other not in names] if name in variables else []
        behind = {name: asdict(variables[name]) for name in names if name in variables}
        definition, method = (
            {name: {key: variable[key] for key in part} for name, variable in behind.items()}
            for part in (_DEFINITION, _TREATMENT)
        )
        counted = [figure.where, figure.of_units, figure.sum_members]
        identity = Key(figure.title, figure.statistic, figure.variable, denominator=figure.denominator, by=block.by)
        found[identity] = _plain([counted, definition]), _plain([method, wave.inputs.method]), set(behind)
    return found


def _plain(value: Any) -> Any:
    """Comparable whether or not it has been through JSON; a set of categories is the same in any order or case."""
    if isinstance(value, Mapping):
        return {
            key: {str(label).casefold() for label in item}
            if isinstance(item, list | tuple) and _labels(item)
            else _plain(item)
            for key, item in value.items()
        }
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _labels(items: Sequence[Any]) -> bool:
    return all(isinstance(item, str) for item in items)


def _design(wave: EstimatedWave) -> list[Any]:
    facts = wave.snapshot.facts(SampleFacts)
    return [facts["design"], *(facts.get("settings", {}).get(name) or None for name in _DESIGN)]


def _notes(
    base: EstimatedWave, now: EstimatedWave, breaks: Mapping[str, np.ndarray], table: pd.DataFrame
) -> list[Note]:
    name, notes = base.snapshot.wave, []

    def of(flag: str) -> str:
        return ", ".join(table["variable"][breaks[flag]].unique())

    if breaks["definition_changed"].any():
        text = f"Figures of {of('definition_changed')} are defined otherwise than in {name}, so no change is given."
        notes.append(Note("definition_changed", text, "warning"))
    if breaks["method_changed"].any():
        text = f"The weighting or imputation of {of('method_changed')} is not that of {name}, which may cause a change."
        notes.append(Note("method_changed", text, "warning"))
    if breaks["design_changed"].any():
        text = f"The sample design differs from {name}'s; the changes' standard errors allow for both designs."
        notes.append(Note("design_changed", text, "warning"))
    relation = coordination(base.snapshot, now.snapshot)
    if relation == "unknown":
        text = (
            "For samples drawn elsewhere, units in both waves are taken to have been kept on purpose. The standard "
            "errors of changes can be up to about a tenth too small."
        )
        notes.append(Note("overlap_assumed", text, "info"))
    elif relation == "independent":
        notes.append(Note("drawn_independently", f"This sample was drawn independently of {name}'s.", "info"))
    return notes
