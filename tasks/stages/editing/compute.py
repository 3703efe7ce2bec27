"""The editing stage: from the returns to the answers that every later stage reads, and the list of those to review.

The steps are: automatic corrections, manual values, the questionnaire's filters, the edit rules, and the review.

Tables
    answers       id, [member], outcome, the variables: the rows of `responses`
    answer_marks  for the same rows: responded, whether each filtered question applies, and the frame's filters
    answer_log    id, [member], variable, returned, used, method, reason, editor
    questions     one JSON text: the questionnaire's logic, with categories spelled as in the answers
    jumps         id, [member], variable, previous, value
    review        id, [member], variable, returned, expected, weight, effect, why, state, used
    doubted       id, [member], variable: the open values alone, so that only a change in those reaches the estimates
    editing_effects  for each whole figure (name, statistic, variable, denominator) and `what`: units, effect, the
                  relative se of the figure without errors, and the shares of the `largest` and `second` unit.
                  `what` is raise or lower for open values, or a method for what the figure would be without it.
                  Where units have owners, those shares are of owners, and `contributors` counts them.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from surveywave.data_contracts.suites.editing import EditingFacts
from surveywave.notes import Note
from surveywave.wording import counted

from ...engine.snapshot import Inputs
from ...engine.stage import Result
from ...files.writer import table_bytes
from ..responses import frame_filters
from ..responses.last_wave import last_accepted
from ..responses.manual import WEIGHT
from ..responses.values import beside, key_columns, row_keys
from ..sample.owners import owners_in
from . import WORKBOOK, frame_columns
from .answers import Answers, answers_from
from .changes import Step, corrected, log, logged_steps
from .jumps import jump_notes, jumped, jumps_table
from .review import Evidence, review
from .rules import apply_rules
from .targets import sampled
from .workbook import TYPED, review_workbook, sheet_rows

# Above this share of a variable's values, the filter is more likely at fault than the respondents.
USUAL_SET_ASIDE = 0.05
SLIGHT = 0.1  # a confirmed value may move by this share, as through prorating, and stay confirmed


def compute(inputs: Inputs) -> Result:
    settings, waves = inputs.settings, inputs.windows.get("recent", [])
    responses, manual, decisions = inputs.table("responses"), inputs.table("manual"), _decisions(inputs)
    key, units = key_columns(responses), inputs.units(frame_columns(settings))
    numbers = [name for name, variable in settings.variables.items() if variable.type == "number"]
    before, steps = corrected(inputs, responses, [name for name, v in settings.variables.items() if not v.source])
    given = answers_from(
        before, manual, settings.variables, units[list(dict.fromkeys(["id", *frame_filters(settings)]))]
    )
    steps += logged_steps(given, before)

    keys, confirmations = pd.Index(given.keys), decisions[decisions["decision"].eq("confirm")]
    by_hand = _masks(keys, manual, numbers)
    ruled = apply_rules(settings, given, beside(given.values, units), by_hand)
    given, steps = ruled.answers, [*steps, *ruled.steps]
    for step in (step for step in ruled.steps if step.method == "deduced"):
        by_hand[step.variable][step.rows] = False  # the editor only blanked it, and has not seen what took its place
    confirmed = {name: _confirmed(given, keys, confirmations, name) for name in numbers}
    steps += [Step(name, "confirmed", np.flatnonzero(rows)) for name, rows in confirmed.items()]
    given = replace(given, edits=log(steps, responses, given, pd.concat([manual, confirmations])))

    last = last_accepted(waves[-1] if waves else None, given.keys, numbers, settings)
    far = {
        name: jumped(given.values[name].to_numpy(), values, settings.responses.jump)
        & ~(confirmed[name] | by_hand[name])
        for name, values in last.items()
    }
    evidence = Evidence(
        given=given,
        columns=beside(given.values, units),
        returned=responses,
        before=before,
        last=last,
        confirmed=confirmed,
        by_hand=by_hand,
        decided=_masks(keys, decisions, numbers),
        jumped=far,
        rules=ruled.rules,
        failures=ruled.failures,
        steps=steps,
    )
    alone = manual.loc[manual["variable"].eq(WEIGHT), "id"]
    listed, effects = review(settings, evidence, sampled(inputs, evidence.columns, alone), owners_in(inputs))
    jumps = jumps_table(given.values, last, far)
    doubted = listed.loc[listed["state"].eq("open"), [*key, "variable"]].sort_values(
        [*key, "variable"], ignore_index=True
    )

    notes = [*_skipped_notes(given), *ruled.notes]
    notes += jump_notes(jumps, waves[-1].wave, settings.responses.jump) if waves else ()
    files = {"jumps.csv": table_bytes(jumps)} if len(jumps) else {}
    if numbers:
        files[WORKBOOK] = _workbook(inputs, listed, decisions, units)
    facts = _facts(given, steps, listed, len(jumps))
    facts["rules"] = list(ruled.facts)
    tables = {"jumps": jumps, "review": listed, "doubted": doubted, "editing_effects": effects}
    return Result(tables=given.tables() | tables, notes=notes, facts=facts, files=files)


def _decisions(inputs: Inputs) -> pd.DataFrame:
    """Those that hold."""
    if inputs.has("decisions"):
        return inputs.table("decisions").query("holds").drop(columns="holds")
    texts = [*inputs.settings.responses.key_columns, "variable", *TYPED]
    return pd.DataFrame(columns=texts, dtype="str").assign(number=0.0, returned=0.0, used=0.0)


def _masks(keys: pd.Index, entries: pd.DataFrame, names: Sequence[str]) -> dict[str, np.ndarray]:
    masks = {name: np.zeros(len(keys), dtype=bool) for name in names}
    for name, rows in entries[entries["variable"].isin(names)].groupby("variable"):
        place = keys.get_indexer(row_keys(rows))
        masks[name][place[place >= 0]] = True
    return masks


def _confirmed(given: Answers, keys: pd.Index, confirmations: pd.DataFrame, name: str) -> np.ndarray:
    """The confirmed values, unless editing has since made them into others than the editor saw."""
    values, seen = given.values[name].to_numpy(), confirmations[confirmations["variable"].eq(name)]
    rows, used = keys.get_indexer(row_keys(seen)), seen["used"].to_numpy()
    found = np.zeros(len(keys), dtype=bool)
    found[rows[np.isnan(used) | (np.abs(values[rows] - used) <= SLIGHT * np.abs(used))]] = True
    return found & ~np.isnan(values)


def _workbook(inputs: Inputs, listed: pd.DataFrame, decisions: pd.DataFrame, units: pd.DataFrame) -> bytes:
    settings, history = inputs.settings, {}
    shown = pd.concat([listed, decisions])
    keys, names = row_keys(shown).drop_duplicates(), sorted(set(shown["variable"]))
    for wave in inputs.windows.get("recent", []) if len(shown) else ():
        values = pd.DataFrame(last_accepted(wave, keys, names, settings), index=keys.array).reindex(columns=names)
        history[wave.wave] = values.stack()
    contact = [name for name in dict.fromkeys(settings.sample.contact) if name != "id"]
    reserved = filter(None, [settings.responses.id, settings.responses.member])
    rows = sheet_rows(listed, decisions, history, units.set_index("id")[contact], reserved)
    return review_workbook(rows, inputs.wave, settings.responses.manual)


def _facts(given: Answers, steps: Sequence[Step], listed: pd.DataFrame, jumps: int) -> EditingFacts:
    skipped = given.edits.loc[given.edits["method"] == "skipped", "variable"].value_counts().sort_index()
    methods: Counter[str] = Counter()
    for step in steps:
        methods[step.method] += len(step.rows)
    waiting = listed[listed["state"].eq("open")]
    changed = int(given.edits["method"].ne("confirmed").sum())
    summary = f"{counted(changed, 'value')} changed"
    summary += f", {methods['confirmed']:,} confirmed" if methods["confirmed"] else ""
    return {
        "rows": len(given.values),
        "skipped": {str(name): int(count) for name, count in skipped.items()},
        "jumps": jumps,
        "changed": changed,
        "methods": dict(+methods),
        "open": len(waiting),
        "open_units": waiting["id"].nunique(),
        "summary": summary + (f", {len(waiting):,} open for review" if len(waiting) else ""),
    }


def _skipped_notes(answers: Answers) -> Iterator[Note]:
    skipped = answers.edits[answers.edits["method"] == "skipped"]
    for question in answers.questions:
        name = question.name
        returned = skipped.loc[skipped["variable"] == name, "returned"]
        given = answers.values.loc[answers.responded, name].count()
        if len(returned):
            # Forms often fill a skipped amount with 0.
            usual = returned.ne("0").sum() <= USUAL_SET_ASIDE * (given + len(returned))
            text = f"Set aside {counted(len(returned), 'value')} of {name}, given where the question does not apply."
            yield Note("SKIPPED_ANSWERED", text, "info" if usual else "warning")
