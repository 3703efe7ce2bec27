"""What the estimates stage says about questions: dropped ones, new ones, and answers that may belong outside a base."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from surveywave.estimation.editing.choices import options_of
from surveywave.estimation.editing.items import Items, Variable
from surveywave.estimation.figures.domains import Figure
from surveywave.notes import Note
from surveywave.wording import shortened

from ...files.labels import Labels

FEW_IMPUTED = 0.005  # of a question's weight; so few cannot move a share by more


def in_file_order(variables: Sequence[Variable], labels: Mapping[str, Labels]) -> list[Variable]:
    """Categories that the settings do not list take the order of their codes in an SPSS or Stata file."""
    return [
        replace(variable, order=list(labels[variable.name].values))
        if variable.kind == "category" and variable.name in labels and not variable.source
        else variable
        for variable in variables
    ]


def questionnaire_notes(now: Sequence[Figure], before: Sequence[Figure], wave: str) -> Iterator[Note]:
    asked, earlier = (dict.fromkeys(figure.variable for figure in figures) for figures in (now, before))
    if dropped := [name for name in earlier if name not in asked]:
        yield Note(
            "question_dropped", f"Dropped since {wave}, with no figures or changes: {shortened(dropped)}.", "info"
        )
    if added := [name for name in asked if name not in earlier]:
        yield Note("question_added", f"New since {wave}, with no changes yet: {shortened(added)}.", "info")


def answer_notes(items: Items, figures: Sequence[Figure], labels: Mapping[str, Labels]) -> Iterator[Note]:
    measured = [items[name] for name in dict.fromkeys(figure.variable for figure in figures)]
    given = {item.variable.name: _given(item.variable, item.labels) for item in measured}
    # Nobody need give an answer to every question of a grid, but one that none of them has is probably misspelt.
    wanted: dict[str, list[str]] = {}
    for variable in (item.variable for item in measured if not item.variable.categories):
        for category in (*variable.exclude, *(member for net in variable.nets.values() for member in net)):
            wanted.setdefault(category, []).append(variable.name)
    for category, names in wanted.items():
        if not any(category in given[name] for name in names):
            text = (
                f"`exclude` or `nets` of {shortened(list(dict.fromkeys(names)))} lists {category!r}, which nobody "
                "answered. Check its spelling, or list the categories in `values`."
            )
            yield Note("category_unseen", text, "warning")

    plain = [item for item in measured if not item.variable.separator]
    if listing := [item.variable.name for item in plain if _lists_options(given[item.variable.name])]:
        text = (
            f"Answers to {shortened(listing)} are lists with semicolons, and each combination is a category. For the "
            'share of each option, set type = "multiple".'
        )
        yield Note("multiple_as_category", text, "info")

    undecided: dict[str, list[str]] = {}
    for item in measured:
        variable, weights = item.variable, np.abs(items.rows.weights) * item.present
        known = labels.get(variable.name)
        if known and variable.kind == "category" and variable.impute is None and not variable.exclude:
            codes = [code for code in known.missing if code not in given[variable.name]]
            if codes and weights[~item.reported].sum() > FEW_IMPUTED * weights.sum():
                undecided.setdefault(", ".join(f'"{code}"' for code in codes), []).append(variable.name)
    for listed, names in undecided.items():
        text = (
            f"The file declares {listed} missing in {shortened(names)}, so those who answered so were given another "
            f'answer by imputation. Set exclude = [{listed}] to leave them out of the base, or impute = "hot_deck" '
            "if that is meant."
        )
        yield Note("user_missing_imputed", text, "warning")


def _lists_options(answers: set[str]) -> bool:
    return any(";" in answer and answers >= set(options_of(answer, ";")) for answer in answers)


def _given(variable: Variable, answers: Sequence[str]) -> set[str]:
    if not variable.separator:
        return set(answers)
    return {option for answer in answers for option in options_of(answer, variable.separator)}
