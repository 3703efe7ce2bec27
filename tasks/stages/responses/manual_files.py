"""Reading the manual files: plain lists of values, and copies of review.xlsx in any format."""

from collections.abc import Mapping, Sequence

import pandas as pd

from surveywave.data_contracts.settings.files import FileOptions
from surveywave.data_contracts.settings.responses import OUTCOMES, ResponsesSettings
from surveywave.data_contracts.settings.variables import VariableSettings

from ...files.discovery import InputFile
from ...files.ids import KEEP_AS_TEXT, diagnose_ids
from ...files.reader import read_table
from .choices import unlisted
from .manual import DECISIONS, WEIGHT, Manual, decision_named
from .reading import Spellings, member_key, outcomes_of, status_codes, unread_text, variables_named
from .values import among, as_written

SEEN = ("returned", "used")  # what the editor had before them


def read_manual(
    files: Sequence[InputFile],
    settings: ResponsesSettings,
    variables: Mapping[str, VariableSettings],
    sample: pd.Index,
    members: pd.Series,
    spellings: Spellings,
) -> Manual:
    if not files:
        texts = [*settings.key_columns, "variable", "value", "reason", "editor", "decision", "file"]
        numbers = dict.fromkeys(["number", *SEEN], 0.0)
        return Manual(pd.DataFrame(columns=texts, dtype="str").assign(**numbers, line=0, bound=False))
    entries = pd.concat([_read(file, settings) for file in files], ignore_index=True)
    names = variables_named(entries["variable"], [*filter(None, [settings.status]), "outcome", WEIGHT, *variables])
    entries["variable"] = names.mask(names.eq(settings.status) & ~names.isin(variables), "outcome")
    if settings.member:
        returned = pd.Series(members.dropna().unique(), dtype="str")
        spelled = member_key(entries["member"]).map(returned.set_axis(member_key(returned)))
        entries["member"] = spelled.astype("str").fillna(entries["member"])
    manual = Manual(entries, [file.name for file in files])
    _check(manual, variables, sample)
    is_number = entries["variable"].isin([name for name, variable in variables.items() if variable.type == "number"])
    entries["decision"] = _decisions(manual, is_number)
    entries["bound"] = is_number & entries[list(SEEN)].notna().any(axis=1)
    confirms = entries["decision"].eq("confirm")
    entries["number"] = entries["number"].where((is_number | entries["variable"].eq(WEIGHT)) & ~confirms)
    manual.refuse(
        is_number & entries["unread"] & ~confirms,
        "the value is not a number",
        "correct it, or leave it blank to have the value imputed",
    )
    value = entries["value"].mask(is_number | entries["number"].notna(), as_written(entries["number"]))
    entries["value"] = _values(manual, value, settings, variables, spellings)
    return manual


def _read(file: InputFile, settings: ResponsesSettings) -> pd.DataFrame:
    key = settings.key_columns
    columns = [*key, "variable", "value", "reason"]
    rename = {column: role for role, column in settings.roles().items() if role in key}
    options = FileOptions(decimal=settings.decimal, thousands=settings.thousands, rename=rename)
    loaded = read_table(file.path, options, name=file.name, columns=columns, optional=["decision", "editor", "who"])
    table = loaded.table.to_pandas()
    decides = "decision" in table
    seen = list(SEEN) if decides else []
    # Read again as numbers, since `value` holds categories too.
    amounts = read_table(
        file.path, options, name=file.name, columns=columns, optional=seen, numbers=["value", *seen], bad_numbers="keep"
    )
    numbers = amounts.table.to_pandas().reindex(columns=["value", *SEEN]).astype(float)
    entries = table.reindex(columns=[*columns, "decision", "editor", "who"]).astype("str")
    entries = entries.assign(
        editor=entries["editor"].fillna(entries["who"]),
        number=numbers["value"],
        **{name: numbers[name] for name in SEEN},
        unread=unread_text(amounts, "value").notna(),
        misread=unread_text(amounts, "returned").notna() | unread_text(amounts, "used").notna(),
        file=file.name,
        line=loaded.lines,
    ).drop(columns="who")
    if not decides:
        return entries
    entries = entries[entries["decision"].notna() | entries["value"].notna()]
    return entries.assign(decision=entries["decision"].fillna("correct"))


def _decisions(manual: Manual, is_number: pd.Series) -> pd.Series:
    entries = manual.entries
    decision = entries["decision"].map(decision_named, na_action="ignore").astype("str")
    given, saw = entries["value"].notna(), entries[list(SEEN)].notna().any(axis=1)
    for wrong, what, fix in (
        (entries["decision"].notna() & decision.isna(), "the decision is unknown", f"use {', '.join(DECISIONS)}"),
        (decision.eq("correct") & ~given, "a correction has no value", "give it, or use the decision impute"),
        (decision.eq("impute") & given, "a value is given beside impute", "remove it, or use the decision correct"),
        (decision.eq("confirm") & ~is_number, "what is confirmed is no number", "use the decision correct"),
        (is_number & entries["misread"], "`returned` or `used` is not a number", "copy it from review.xlsx"),
        (decision.eq("confirm") & ~saw, "nothing says which value is confirmed", "give it in the column `returned`"),
    ):
        manual.refuse(wrong, what, fix)
    return decision


def _values(
    manual: Manual,
    value: pd.Series,
    settings: ResponsesSettings,
    variables: Mapping[str, VariableSettings],
    spellings: Spellings,
) -> pd.Series:
    """The values with their categories and outcomes spelled as everywhere else."""
    entries = manual.entries
    for name in spellings.known:
        ours = entries["variable"].eq(name)
        value = value.mask(ours, spellings.unify(name, value.where(ours)))
        if allowed := variables[name].allowed:
            manual.refuse(
                ours & unlisted(value, variables[name]),
                f"the value is no category of {name}",
                f"use one of {', '.join(allowed)}",
            )
    is_outcome, is_weight = (entries["variable"].eq(name) for name in ("outcome", WEIGHT))
    value = value.mask(is_outcome, outcomes_of(value, {word: word for word in OUTCOMES} | status_codes(settings)))
    manual.refuse(is_outcome & value.isna(), "the outcome is unknown", f"use one of {', '.join(OUTCOMES)}")
    manual.refuse(
        is_weight & entries["number"].ne(1),
        "a weight other than 1 is set",
        "give the value 1, which makes the unit stand for itself alone, or use `winsorise`",
    )
    if settings.member:
        manual.refuse(
            (is_outcome | is_weight) & entries["member"].notna(),
            "an outcome or a weight is set for one member",
            "leave the member blank to set the unit's, or send a corrected row for the member",
        )
    return value


def _check(manual: Manual, variables: Mapping[str, VariableSettings], sample: pd.Index) -> None:
    entries = manual.entries
    outside = ~among(entries["id"], sample)
    for cause in diagnose_ids(entries.loc[outside, "id"].dropna(), sample).values():
        manual.refuse(outside, f"the unit is not in the sample: {cause}", KEEP_AS_TEXT)
    manual.refuse(outside, "the unit is not in the sample", "correct the id, or remove the row")
    manual.refuse(
        ~entries["variable"].isin([*variables, "outcome", WEIGHT]),
        "the variable is none of those in the returns",
        f"use one of {', '.join([*variables, 'outcome', WEIGHT])}",
    )
    manual.refuse(entries["reason"].isna(), "no reason is given", "say why the value was changed or confirmed")
