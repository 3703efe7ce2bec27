"""The follow-up stage: draws the subsample of nonrespondents when asked, keeps it, and counts its answers.

Until the draw there are no tables. After it:

- `follow_up`: id, cell, probability, take_all, for the units to follow up.
- `phases`, a row for each sampled unit: id; first_outcome, as at the draw; cell, null for first respondents,
  ineligibles and take-alls that are imputed if missing; selected; and outcome, the one that counts in the
  two-phase estimate, which for a nonrespondent who was not selected stays the first.
"""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.responses import ANSWERED, RESPONDED
from surveywave.data_contracts.suites.follow_up import FollowUpFacts
from surveywave.estimation.arrays.keyed import keyed_uniform
from surveywave.estimation.planning.subsampling import subsample, thin_cells
from surveywave.notes import Note
from surveywave.wording import counted, shortened

from ...engine.snapshot import Inputs
from ...engine.stage import Result
from ...files.writer import table_bytes
from .effect import before_and_after, differences
from .plan import FollowUpPlan, plan_follow_up

STAGE, FILE = "follow-up", "follow-up.csv"
NOT_OF_THE_DRAW = {"alpha", "propensities", "contact", "day"}


def compute(inputs: Inputs) -> Result:
    kept = inputs.kept
    if kept and kept.facts(FollowUpFacts)["drawn"]:
        notes = [note for note in kept.notes(STAGE) if note.code.startswith("follow_up_plan")]
        tables = {name: kept.table(name) for name in ("follow_up", "phases")}
        return _brought_up_to_date(
            inputs, Result(tables, notes, kept.facts(FollowUpFacts), {FILE: kept.file(STAGE, FILE)})
        )
    if not inputs.request.get("follow_up"):
        return Result(facts=FollowUpFacts(drawn=False))
    if (plan := plan_follow_up(inputs)) is None:
        return Result(
            facts=FollowUpFacts(drawn=False, summary="Every unit has answered, so there is nobody to follow up.")
        )
    return _brought_up_to_date(inputs, _draw(inputs, plan))


def draw_phases(inputs: Inputs, plan: FollowUpPlan) -> pd.DataFrame:
    """The table `phases` as at the draw, so without `outcome`."""
    outcomes, code = inputs.table("outcomes"), plan.cells.code
    uniform = np.zeros(len(code))
    uniform[code >= 0] = keyed_uniform(f"{inputs.seed}:follow-up:{inputs.wave}", outcomes["id"][code >= 0].tolist())
    cell = pd.array(plan.labels, dtype="str").take(np.where(plan.fixed, -1, code), allow_fill=True)
    selected = subsample(code, plan.chosen.sizes, uniform)
    return pd.DataFrame(
        {"id": outcomes["id"], "first_outcome": outcomes["outcome"], "cell": cell, "selected": selected}
    )


def _draw(inputs: Inputs, plan: FollowUpPlan) -> Result:
    phases, cells, chosen = draw_phases(inputs, plan), plan.cells, plan.chosen
    selected = phases["selected"].to_numpy()
    cases = phases[["id"]].assign(
        cell=pd.array(plan.labels, dtype="str").take(cells.code, allow_fill=True),
        probability=(chosen.sizes / cells.units)[cells.code],
        take_all=plan.take_all,
    )
    facts: FollowUpFacts = {
        "drawn": True,
        "settings": plan.settings.model_dump(mode="json", exclude=NOT_OF_THE_DRAW),
        "variable": ", ".join(plan.settings.variables(inputs.settings)),
        "anticipated_from": plan.anticipated_from,
        "budget": plan.settings.budget,
        "cost": chosen.allocation.cost,
        "cost_bound": chosen.allocation.bound,
        "nonrespondents": int(cells.units.sum()),
        "selected": int(selected.sum()),
        "cells": plan.cell_facts(),
        "domains": plan.domain_facts(),
    }
    return Result({"follow_up": cases[selected].reset_index(drop=True), "phases": phases}, plan.notes(), facts)


def _brought_up_to_date(inputs: Inputs, drawn: Result) -> Result:
    cases, phases = drawn.tables["follow_up"], drawn.tables["phases"]
    frozen = cast(FollowUpFacts, drawn.facts)
    now = inputs.table("outcomes")["outcome"]
    passed_over = ~phases["first_outcome"].isin(ANSWERED) & ~phases["selected"]
    phases = phases.assign(outcome=now.mask(passed_over, phases["first_outcome"]))
    outcome = phases["outcome"][phases["selected"]].to_numpy()
    converted, answers = (cases["cell"][np.isin(outcome, kinds)].value_counts() for kinds in (RESPONDED, ANSWERED))
    cells = [
        {**cell, "converted": int(converted.get(cell["cell"], 0)), "answers": int(answers.get(cell["cell"], 0))}
        for cell in frozen["cells"]
    ]
    closed = bool(frozen.get("closed") or inputs.request.get("close"))
    thin, provisional, notes = standing(cells, closed)
    late = int((passed_over & now.isin(RESPONDED)).sum())
    if late:
        text = (
            f"{late:,} nonrespondents who were not selected for the follow-up have answered since. Their returns are "
            "stored, but stay out of the two-phase estimate, which they would bias."
        )
        notes.append(Note("follow_up_late_returns", text, "info"))
    lapsed = int((phases["first_outcome"].isin(ANSWERED) & ~now.isin(ANSWERED)).sum())
    if lapsed and not provisional:
        text = (
            f"Since the follow-up was drawn, {counted(lapsed, 'unit')} that had answered lost their return, which was "
            "rejected, withdrawn or replaced. They had no chance of being followed up, so other units stand for them. "
            "Correct their rows, which rejected.csv lists if they were rejected, or accept this."
        )
        notes.append(Note("follow_up_lapsed", text, "warning"))

    facts: FollowUpFacts = {
        **frozen,
        "provisional": provisional,
        "closed": closed,
        "thin_cells": thin,
        "cells": cells,
        "converted": int(converted.sum()),
        "ineligible": int(answers.sum() - converted.sum()),
        "late_returns": late,
        "summary": f"{len(cases):,} of {frozen['nonrespondents']:,} nonrespondents are followed up, and "
        f"{answers.sum():,} of them have answered{'; the estimates are provisional' if provisional else ''}.",
    }
    plan, files = inputs.settings.follow_up, drawn.files
    if plan is None or plan.model_dump(mode="json", exclude=NOT_OF_THE_DRAW) != facts["settings"]:
        text = "[follow_up] has changed since the follow-up was drawn. It has gone to the field, and is kept as drawn."
        notes.append(Note("follow_up_frozen", text, "warning"))
    if plan is None:
        facts |= FollowUpFacts(response_rate_after=None, r_indicator_after=None, r_indicator_after_se=None)
        facts["differences"] = []
    else:
        facts |= before_and_after(inputs, phases["first_outcome"], now if provisional else phases["outcome"])
        facts["differences"] = differences(inputs, plan, phases)
        files = {FILE: table_bytes(_call_list(inputs, cases, plan.contact or inputs.settings.sample.contact))}
    return Result({"follow_up": cases, "phases": phases}, [*drawn.notes, *notes], facts, files)


def standing(cells: Sequence[Mapping[str, Any]], closed: bool) -> tuple[list[str], bool, list[Note]]:
    """The thin cells, whether the one-phase estimates still stand, and why."""
    weighted = [cell for cell in cells if not cell["imputed"]]
    selected, answers = (np.array([cell[key] for cell in weighted]) for key in ("selected", "answers"))
    thin = [weighted[position]["cell"] for position in np.flatnonzero(thin_cells(selected, answers))]
    if not thin:
        return thin, False, []
    names = shortened(thin)
    if not closed:
        text = f"The estimates are one-phase and provisional until these follow-up cells have two answers: {names}."
        return thin, True, [Note("follow_up_provisional", text, "warning")]
    if answers.sum() < 2:
        text = "The follow-up was closed with fewer than two answers, so the one-phase estimates stand."
        return thin, True, [Note("follow_up_abandoned", text)]
    text = f"The follow-up was closed, and its cells with fewer than two answers are merged with others: {names}."
    return thin, False, [Note("follow_up_closed", text)]


def _call_list(inputs: Inputs, cases: pd.DataFrame, contact: Sequence[str]) -> pd.DataFrame:
    """Missing take-alls first, the largest at the top; then the rest by cell. Contacts are the current frame's."""
    sizes = inputs.table("sample", ["id", "size"]).set_index("id")["size"].reindex(cases["id"]).to_numpy(dtype=float)
    first = cases["take_all"].to_numpy()
    order = np.lexsort((pd.factorize(cases["cell"], sort=True)[0], np.where(first, -np.nan_to_num(sizes), 0), ~first))
    return cases.iloc[order].merge(inputs.units(contact), on="id", how="left", suffixes=("", "_in_frame"))
