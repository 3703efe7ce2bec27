"""Multiple choices in returns: options between separators, or a yes/no column for each."""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.variables import NONE_CHOSEN, VariableSettings
from surveywave.estimation.editing.choices import answer_of, options_of

from ...files.categories import category_key

_TICKED = ("selected", "checked", "quoted", "mentioned", "chosen")
YES = {"yes", "y", "true", "t", "1", "x", "on", *_TICKED}
NO = {"no", "n", "false", "f", "0", "off", "unchecked", "unselected", *(f"not {word}" for word in _TICKED)}
NO_VALUE = ("na", "n/a", "nan", "null")


def source_columns(variables: Mapping[str, VariableSettings]) -> list[str]:
    """The columns that a file of returns has for these variables."""
    return [column for name, variable in variables.items() for column in variable.option_columns.values() or [name]]


def with_choices(table: pd.DataFrame, variables: Mapping[str, VariableSettings]) -> pd.DataFrame:
    """The table with a column for each multiple choice that came as a column for each option."""
    spread = {name: variable for name, variable in variables.items() if variable.columns}
    return table.assign(**{name: _gathered(table, variable) for name, variable in spread.items()}) if spread else table


def _gathered(table: pd.DataFrame, variable: VariableSettings) -> pd.Series:
    """A blank beside any other value is a no, and a row of blanks no answer.

    A value that is neither yes nor no is kept as "column=value", which is no option, so that its row is rejected.
    """
    options, separator = variable.option_columns, variable.separator or ""
    cells = table.reindex(columns=list(options.values())).astype("str")
    chosen = np.full((len(table), len(options)), "", dtype=object)
    written = {column: {value: category_key(value) for value in cells[column].dropna().unique()} for column in cells}
    uses, blanks = Counter(key for keys in written.values() for key in set(keys.values())), cells.isna().any(axis=None)
    for place, (option, column) in enumerate(options.items()):
        keys = written[column]
        # Some programs write the option's own text where it was ticked, and nothing elsewhere.
        text = min(keys.values()) if len(set(keys.values())) == 1 else ""
        own = blanks and uses[text] == 1 and any(map(str.isalpha, text)) and text not in NO_VALUE
        lone = own or text == category_key(option)
        read = {
            value: "" if key in NO else option if key in YES or lone else f"{column}={value.replace(separator, ' ')}"
            for value, key in keys.items()
        }
        chosen[:, place] = [read.get(value, "") for value in cells[column].tolist()]
    rows = [tuple(row) for row in chosen]
    answers = {row: answer_of(filter(None, row), separator) or NONE_CHOSEN for row in set(rows)}
    return pd.Series([answers[row] for row in rows], table.index, dtype="str").where(cells.notna().any(axis=1))


def respelt(answers: pd.Series, separator: str, unify: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """One text for the same choices, in whatever order and spelling they were written."""
    codes, distinct = pd.factorize(answers)
    parts = [options_of(answer, separator) for answer in distinct]
    # Each as often as it was given, since the most common spelling wins.
    times = np.repeat(np.bincount(codes[codes >= 0], minlength=len(parts)), [len(part) for part in parts])
    options = pd.Series([option for part in parts for option in part], dtype="str")
    unified = unify(options.repeat(times).reset_index(drop=True))
    spelling = dict(zip(options, unified.take(np.cumsum(times) - 1), strict=True))
    texts = [answer_of((spelling[option] for option in part), separator) for part in parts]
    return pd.Series(pd.array(texts, dtype="str").take(codes, allow_fill=True), answers.index)


def unlisted(answers: pd.Series, variable: VariableSettings) -> pd.Series:
    """The answers that are, or have an option that is, none of the variable's categories."""
    allowed, separator = set(variable.allowed), variable.separator
    if not separator:
        return answers.notna() & ~answers.isin(allowed)
    return answers.isin([text for text in answers.dropna().unique() if not allowed >= set(options_of(text, separator))])
