"""The survey's edit rules applied to the answers: blanks deduced, small failures mended, and the rest found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from surveywave.checks import Comparison
from surveywave.data_contracts.settings.editing import Where
from surveywave.data_contracts.settings.survey import Settings
from surveywave.data_contracts.settings.variables import VariableSettings
from surveywave.data_contracts.suites.editing import RuleFacts
from surveywave.estimation.editing.questionnaire import applies, route
from surveywave.estimation.editing.rules import Amounts, Rule, deduce, mend, standing
from surveywave.notes import Note

from ..responses.values import questions_for
from .answers import Answers
from .changes import Step


@dataclass(frozen=True, slots=True, kw_only=True)
class Failure:
    """The rows that fail a rule by more than its tolerance."""

    check: str
    comparison: Comparison
    rows: np.ndarray  # positions
    excess: np.ndarray  # for each of them, left less right


@dataclass(frozen=True, slots=True, kw_only=True)
class Ruled:
    answers: Answers
    rules: Sequence[Rule] = ()
    steps: Sequence[Step] = ()
    failures: Sequence[Failure] = ()
    facts: Sequence[RuleFacts] = ()
    notes: Sequence[Note] = ()


def spelled(where: Where, values: pd.DataFrame, variables: Mapping[str, VariableSettings]) -> Where:
    """The conditions as the data spell their categories, with nets written out, as a question's filters are."""
    named = {name: variable for name, variable in variables.items() if name in values}
    asking = VariableSettings.model_validate({"type": "number", "applies_to": where})
    return questions_for(named | {"": asking}, values)[-1].applies_to if where else {}


def meeting(where: Where, columns: pd.DataFrame, given: Answers, settings: Settings) -> np.ndarray:
    conditions = spelled(where, columns, settings.variables)
    return applies(columns, conditions, None, given.questions).to_numpy(bool, na_value=False)


def apply_rules(settings: Settings, given: Answers, columns: pd.DataFrame, kept: Mapping[str, np.ndarray]) -> Ruled:
    """`columns` has the answers beside the frame's columns. An editor's values, `kept`, are not mended."""
    entries = settings.editing.rules
    if not entries:
        return Ruled(answers=given)
    names = list(dict.fromkeys(name for entry in entries for name in entry.names))
    before = {name: given.values[name].to_numpy(float) for name in names}
    skipped = {name: ~given.applies[name].to_numpy(bool, na_value=True) for name in names}
    # A blank behind an unanswered filter may be a gap or a skip, so no rule can speak of it yet.
    unsure = {name: given.applies[name].isna().to_numpy() & np.isnan(before[name]) for name in names}
    limits = {name: (settings.variables[name].min, settings.variables[name].max) for name in names}
    amounts, rules, notes = Amounts(before, limits, skipped), [], []
    for entry in entries:
        chosen = meeting(entry.where, columns, given, settings)
        rows = given.responded & chosen & ~np.any([unsure[name] for name in entry.names], axis=0)
        rules.append(
            [Rule(comparison=c, rows=rows, tolerance=entry.tolerance, fix=entry.fix) for c in entry.comparisons]
        )
        if not chosen.any():
            text = f"No row meets the `where` of the rule {entry.check!r}; check the spelling of its categories."
            declared = all(_declared(settings, name, listed) for name, listed in entry.where.items())
            notes.append(Note("RULE_IDLE", text, "info" if declared else "warning"))
    every = [rule for group in rules for rule in group]
    deduced = deduce(amounts, every)
    first = [[standing(amounts, rule) for rule in group] for group in rules]
    filled = amounts.values.copy(order="F")
    mended = mend(amounts, every, amounts.mask(kept))

    steps, failures = [], []
    for name, column in amounts.place.items():
        steps.append(Step(name, "deduced", np.flatnonzero(deduced[:, column])))
        taken = filled[:, column] - amounts[name]
        for method, changed in mended.items():
            rows = np.flatnonzero(changed[:, column])
            steps.append(Step(name, method, rows, taken[rows]))
            taken[rows] = 0
    facts: list[RuleFacts] = []
    for entry, group, states in zip(entries, rules, first, strict=True):
        last = [standing(amounts, rule) for rule in group]
        for rule, state in zip(group, last, strict=True):
            rows = np.flatnonzero(state.beyond)
            failures.append(
                Failure(check=entry.check, comparison=rule.comparison, rows=rows, excess=state.excess[rows])
            )
        failed, still = (np.any([state.failed for state in of], axis=0) for of in (states, last))
        facts.append(
            {
                "check": entry.check,
                "checked": int(np.any([state.checked for state in states], axis=0).sum()),
                "failed": int((failed | still).sum()),
                "mended": int((failed & ~still).sum()),
                "beyond": int(np.any([state.beyond for state in last], axis=0).sum()),
            }
        )
    values = given.values.assign(**{name: np.where(skipped[name], np.nan, amounts[name]) for name in names})
    routed = route(values, given.questions)  # bands follow the new numbers, and filters follow the bands
    steps += [Step(name, "skipped", np.flatnonzero(aside)) for name, aside in routed.set_aside.items()]
    answers = replace(given, values=routed.values, applies=routed.applies)
    return Ruled(answers=answers, rules=every, steps=steps, failures=failures, facts=facts, notes=notes)


def _declared(settings: Settings, name: str, listed: Sequence[str]) -> bool:
    variable = settings.variables.get(name)
    return bool(variable and variable.values and set(listed) <= set(variable.values))
