"""The estimates stage: imputation, winsorisation, the figures with their errors, and their changes.

`estimates` has the key, estimate, se, cv, lower, upper, respondents, flag, df, deff, grade, confidential, method and
imputed_share, in the order of the settings. Its flags are no_respondents, zero_denominator, take_alls_only,
no_standard_error, no_variation, few_respondents, interval_unreliable, reported_only, mostly_imputed, small, dominated
and provisional.

`changes` ends with significant, correlation, confidential, flag, comparison (previous, year_ago or earlier), df and
base. It adds the flags no_estimate, zero_base, not_adjacent, definition_changed, method_changed and design_changed.
`edits` and `influence` name units. `figure_data` and `figure_spec` are for later waves. `reclassification` has how
far the units that changed class move each figure; a change that they move by over its error is flagged reclassified.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from surveywave.data_contracts.suites.estimates import EstimatesFacts, ItemFacts, VarianceFacts
from surveywave.data_contracts.suites.follow_up import FollowUpFacts
from surveywave.data_contracts.suites.weights import WeightsFacts
from surveywave.errors import SettingsError
from surveywave.estimation.figures.assessment import assess, influential
from surveywave.estimation.figures.differences import differences
from surveywave.estimation.figures.estimates import Estimates
from surveywave.notes import Note
from surveywave.terms import columns_of
from surveywave.wording import counted

from ...engine.snapshot import Inputs
from ...engine.stage import Result
from ...files.categories import names_units
from ...files.writer import table_bytes
from ..editing.answers import answers
from ..responses.labels import file_labels
from ..responses.values import key_columns
from ..weights.chain import load_chain
from . import frame_columns
from .changes import changes_table
from .contributors import contributors_of
from .differences import uncompared_notes
from .edits import edits_table, item_facts, item_notes
from .inputs import EstimatedWave, FigureInputs, calibration_edits
from .previous import previous_notes
from .questions import answer_notes, in_file_order, questionnaire_notes
from .reclassification import flag_reclassified
from .scale import within_scale
from .settings import categories_of, rules_of

# An outlier moves a figure by this share of it, and this many times as far as the next weighted unit does.
OUTLIER_SHARE, OUTLIER_LEAD = 0.1, 3


def compute(inputs: Inputs) -> Result:
    settings, chain = inputs.settings, load_chain(inputs)
    rebuilt = {snapshot.wave: snapshot for snapshot in inputs.earlier.values()}
    waves = {name: EstimatedWave.rebuild(snapshot) for name, snapshot in rebuilt.items()}
    earlier = {role: waves[snapshot.wave] for role, snapshot in inputs.earlier.items()}
    given = answers(inputs, frame_columns(settings))
    last, labels = earlier.get("previous"), file_labels(inputs)
    prepared = FigureInputs.gather(inputs, given, last)
    figures, of_scale = within_scale(inputs, prepared.figures)
    prepared = replace(prepared, figures=figures, variables=in_file_order(prepared.variables, labels))
    _refuse_ids_as_categories(inputs, prepared)
    replicates = None if chain.linearisable else inputs.facts(WeightsFacts).get("replicates") or None
    estimates = prepared.estimate(chain, inputs.seed, replicates)

    table = assess(estimates, rules_of(settings), contributors_of(inputs, chain))
    provisional = bool(inputs.facts(FollowUpFacts).get("provisional"))
    if provisional:
        table["flag"] = (table["flag"].fillna("") + " provisional").str.strip()
    now = EstimatedWave(snapshot=inputs, inputs=prepared, estimates=estimates, table=table)
    changes, of_changes = changes_table(now, earlier)
    changes, shifts, of_classes = flag_reclassified(now, list(rebuilt.values()), changes)
    key = given.values[key_columns(given.values)]
    edits = edits_table(estimates.items, key, [given.edits, calibration_edits(inputs, given)])
    items = item_facts(estimates, list(settings.variables))
    influence = influential(estimates)
    return Result(
        tables={
            "estimates": table,
            "changes": changes,
            "edits": edits,
            "influence": influence,
            "differences": differences(estimates),
            **prepared.tables(),
            **shifts,
        },
        notes=[
            *estimates.notes,
            *item_notes(estimates, items, settings.disclosure.min_contributors),
            *_notes(inputs, now),
            *answer_notes(estimates.items, prepared.figures, labels),
            *(questionnaire_notes(prepared.figures, last.inputs.figures, last.snapshot.wave) if last else ()),
            *previous_notes(prepared.figures, prepared.data),
            *_outlier_notes(influence, given.edits, inputs.wave),
            *of_scale,
            *uncompared_notes(estimates),
            *of_changes,
            *of_classes,
        ],
        facts=EstimatesFacts(
            items=items,
            variance=_variance(estimates),
            grades={"cv_bands": list(settings.disclosure.cv_bands)},
            figures=len(table),
            provisional=provisional,
            summary=_summary(table, changes, items),
        ),
        files={"estimates.csv": table_bytes(table), "changes.csv": table_bytes(changes)},
    )


def _refuse_ids_as_categories(inputs: Inputs, prepared: FigureInputs) -> None:
    """Of the returns' columns; the frame stage has looked at its own."""
    data = prepared.data
    shown = {name for figure in prepared.figures for name in (figure.variable, *columns_of(figure.by))}
    for name, variable in inputs.settings.variables.items():
        undeclared = name in shown and variable.type == "category" and not (variable.categories or variable.breaks)
        if undeclared and names_units(len(set(categories_of(inputs.settings, name, data))), data[name].count()):
            raise SettingsError(
                f"survey.toml, variables.{name}",
                "its categories are estimated, but nearly every answer is one of its own, which the report would print",
                'leave it out of the figures, make it a "number", or list its categories in `values`',
            )


def _variance(estimates: Estimates) -> VarianceFacts:
    items = estimates.items
    leaves_out = ["Bias from nonresponse that the weighting does not explain, and errors of coverage and measurement."]
    if any(item.variable.winsorise is not None for item in items.done.values()):
        leaves_out.append("The downward bias of winsorisation.")
    if items.provenance.preset:
        leaves_out.append("The imputation of calibration variables, whose imputed values count as answers.")
    method = "replicates" if estimates.replicates else "linearisation"
    return {"method": method, "replicates": estimates.replicates, "leaves_out": leaves_out}


def _notes(inputs: Inputs, now: EstimatedWave) -> list[Note]:
    notes, table = [], now.table
    for figure in now.inputs.figures:
        for name, listed in figure.where.items():
            known = categories_of(inputs.settings, name, now.inputs.data)
            if known and (unseen := [category for category in listed if category not in known]):
                text = f"`where` asks for {name} = {', '.join(unseen)}, which no row has; check its spelling."
                notes.append(Note("category_unseen", text, "warning"))
    empty, overall = table["estimate"].isna(), table["by"].isna()
    if (empty & overall).any():
        names = ", ".join(table["variable"][empty & overall].unique())
        text = f"Some figures of {names} cannot be estimated at all, for want of answers or of a denominator."
        notes.append(Note("no_estimate", text, "warning"))
    if count := (empty & ~overall).sum():
        notes.append(Note("empty_domains", f"{count:,} of the figures by domain have no answers behind them.", "info"))
    if count := now.estimates.take_alls_only.sum():
        text = (
            f"{count:,} of the figures by domain rest on take-alls alone, although the domain has other units; "
            "they have no standard error, and their totals are too small."
        )
        notes.append(Note("take_alls_only", text, "warning"))
    return list(dict.fromkeys(notes))


def _outlier_notes(influence: pd.DataFrame, edits: pd.DataFrame, wave: str) -> list[Note]:
    """For a value that the review has too little to compare with. Take-alls may be large by right."""
    names = []
    vouched = edits[edits["method"].str.contains("confirmed|manual")]
    seen_by_editor = set(zip(vouched["id"], vouched["variable"], strict=True))
    numbers = influence[influence["by"].isna() & influence["category"].isna()]
    for _, top in numbers.groupby(numbers["rank"].eq(1).cumsum()):
        shares, weighted = top["share"].abs().to_numpy(), np.flatnonzero(top["weight"] > 1)
        if len(weighted):
            first, second = shares[weighted[0]], shares[weighted[1] if len(weighted) > 1 else -1]
            unit, name = top["id"].iloc[weighted[0]], top["variable"].iloc[0]
            if first > OUTLIER_SHARE and first >= OUTLIER_LEAD * second and (unit, name) not in seen_by_editor:
                names.append(name)
    if not names:
        return []
    text = (
        f"One unit, with its weight, moves a figure of {', '.join(dict.fromkeys(names))} by more than "
        f"{OUTLIER_SHARE:.0%}, far beyond the next. `surveywave export {wave} influence` names it: correct its return, "
        "or if the value is right, confirm it in a manual file or set `winsorise`."
    )
    return [Note("outlier", text, "warning")]


def _summary(table: pd.DataFrame, changes: pd.DataFrame, items: list[ItemFacts]) -> str:
    counts = {
        "figure": len(table),
        "change": int(np.count_nonzero(changes["change"].notna())),
        "imputed value": sum(item["imputed"] for item in items),
    }
    return ", ".join(counted(count, noun) for noun, count in counts.items() if count)
