"""A follow-up as it would be drawn today: its cells, its cases, and what they can be expected to buy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, product
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.follow_up import FollowUpSettings
from surveywave.data_contracts.settings.responses import ANSWERED
from surveywave.errors import SettingsError
from surveywave.estimation.arrays.classes import MISSING
from surveywave.estimation.planning.follow_up import FollowUpAllocation, allocate_follow_up, follow_up_problem
from surveywave.estimation.planning.follow_up_forecast import FirstPhase, Forecast
from surveywave.estimation.planning.subsampling import FollowUpCells, form_cells
from surveywave.estimation.sampling.design import fixed_take_alls
from surveywave.notes import Note
from surveywave.terms import columns_of
from surveywave.wording import shortened

from ...engine.snapshot import Inputs
from ...files.categories import match_categories
from ..editing.answers import answers
from .targets import NamedTargets, anticipate, crossed, name_targets

TAKE_ALL = "take-all"
OTHER_BUDGETS = (0.5, 0.75, 1.5, 2.0)


@dataclass(frozen=True, kw_only=True)
class FollowUpPlan:
    settings: FollowUpSettings
    cells: FollowUpCells
    labels: list[str]
    take_all: np.ndarray  # by unit: the take-alls, unless the sample is a census
    fixed: np.ndarray  # by unit: those of them that are imputed if they stay missing
    named: NamedTargets
    target_cv: np.ndarray | None
    forecast: Forecast
    anticipated_from: str
    preparation_notes: Sequence[Note]

    @cached_property
    def chosen(self) -> FollowUpAllocation:
        return self._allocate(self.settings.budget)

    def cell_facts(self) -> list[dict[str, Any]]:
        cells = self.cells
        imputed = np.bincount(cells.code[self.fixed & (cells.code >= 0)], minlength=len(self.labels)) > 0
        columns = {"cell": self.labels, "nonrespondents": cells.units, "selected": self.chosen.sizes}
        more = {"cost": cells.cost * self.chosen.sizes, "expected_rate": cells.response_rate, "imputed": imputed}
        lists = {name: np.asarray(values).tolist() for name, values in (columns | more).items()}
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]

    def domain_facts(self) -> list[dict[str, Any]]:
        chosen, targets = self.chosen, self.named.targets
        chance = np.append(chosen.sizes / self.cells.units, 0)[self.cells.code]
        cases = (chance if targets.unit is None else chance[targets.unit]) @ targets.domains
        keys = list(product(self.named.figures, self.named.domains))
        with np.errstate(divide="ignore", invalid="ignore"):
            before = np.sqrt(self.forecast.one_phase) / np.abs(self.forecast.totals)
        rows = []
        for k, ((variable, category), (by, domain)) in enumerate(keys):
            target = np.inf if self.target_cv is None else self.target_cv[k]
            count = cases[k % len(cases)]
            rows.append(
                {
                    "statistic": "proportion" if category is not None and targets.means else self.settings.statistic,
                    "variable": variable,
                    "category": category,
                    "by": by,
                    "domain": domain,
                    "cv_before": _finite(before[k]),
                    "cv_expected": _finite(chosen.cv[k]),
                    "cv_best": _finite(chosen.cv_best[k]),
                    "cv_target": _finite(target),
                    "unreachable": bool(chosen.unreachable[k]),
                    # A domain that is defined by answers is unknown for nonrespondents, so its cases are null.
                    "cases": None if count == 0 and self.anticipated_from == "respondents" else round(float(count), 6),
                }
            )
        return rows

    def alternatives(self) -> list[dict[str, Any]]:
        """What a smaller or larger budget would buy, within the least and the most that can be spent."""
        problem, cost = follow_up_problem(self.forecast, self.cells), self.chosen.allocation.cost
        least, most = problem.cost @ problem.lower, problem.cost @ problem.upper
        budgets = {float(np.clip(round(share * cost), least, most)) for share in OTHER_BUDGETS} - {cost}
        plans = {plan.allocation.cost: plan for plan in (*map(self._allocate, sorted(budgets)), self.chosen)}
        rows = []
        for spent, plan in sorted(plans.items()):
            worst = int(np.nanargmax(plan.cv / (1 if self.target_cv is None else self.target_cv)))
            row = {"cost": spent, "cases": int(plan.sizes.sum()), "worst": self.name(worst), "cv": plan.cv[worst]}
            rows.append(row | {"chosen": plan is self.chosen})
        return rows

    def notes(self) -> list[Note]:
        chosen, notes = self.chosen, list(self.preparation_notes)
        if chosen.unreachable.any():
            outcome = {"relax": "aims 5% above the best", "best": "aims at the best", "drop": "leaves them aside"}
            way = outcome.get(self.settings.unreachable)
            if self.settings.budget and self.settings.unreachable != "drop":
                way = "brings them as close as the budget allows"
            notes.append(Note("follow_up_plan_unreachable", f"{self.unreachable()}. The plan {way}."))
        if (
            self.target_cv is not None
            and (missed := (chosen.cv > self.target_cv * 1.000001) & ~chosen.unreachable).any()
        ):
            names = shortened([f"{self.name(k)} ({chosen.cv[k]:.2%})" for k in np.flatnonzero(missed)])
            notes.append(Note("follow_up_plan_missed", f"The budget does not reach the target for {names}.", "warning"))
        if (unknown := np.isnan(chosen.cv)).any():
            names = shortened([self.name(k) for k in np.flatnonzero(unknown)])
            text = f"The follow-up has no target for {names}: the total is forecast as 0, so there is no CV."
            notes.append(Note("follow_up_plan_no_cv", text, "warning"))
        return notes

    def unreachable(self) -> str:
        chosen, texts = self.chosen, []
        for k in np.flatnonzero(chosen.unreachable):
            hopeless = self.target_cv is not None and chosen.cv_full_response[k] > self.target_cv[k]
            why = ", and even full response would miss it" if hopeless else ""
            texts.append(f"{self.name(k)} (best attainable CV {chosen.cv_best[k]:.2%}{why})")
        return f"No follow-up can meet the target for {shortened(texts, '; ')}"

    def name(self, target: int | np.integer) -> str:
        figure, place = divmod(int(target), len(self.named.domains))
        (variable, category), (by, domain) = self.named.figures[figure], self.named.domains[place]
        what = variable if category is None else f"{variable} = {category}"
        return f"{what} overall" if by is None else f"{what} in {by} {domain}"

    def _allocate(self, budget: float | None) -> FollowUpAllocation:
        rule = self.settings.unreachable
        return allocate_follow_up(
            self.forecast,
            self.cells,
            target_cv=self.target_cv,
            budget=budget,
            margin=self.settings.margin,
            unreachable="relax" if rule == "stop" else rule,
        )


def plan_follow_up(inputs: Inputs) -> FollowUpPlan | None:
    """The plan for today's nonrespondents, those of unknown eligibility included; None if there are none."""
    settings, plan = inputs.settings, inputs.settings.follow_up
    if plan is None:
        raise SettingsError("survey.toml", "there is no [follow_up]", "add one with a `budget` or a `target_cv`")
    sample = inputs.table("sample", ["id", "stratum", "size", "probability", "take_all", "cluster", "fpc"])
    missing = ~inputs.table("outcomes")["outcome"].isin(ANSWERED).to_numpy()
    if not missing.any():
        return None
    certain = sample["take_all"].to_numpy(dtype=bool)
    take_all = certain & (not certain.all())
    fixed = fixed_take_alls(certain, settings.weighting.take_all)
    stratum = pd.factorize(sample["stratum"], sort=True)[0]

    columns = [name for name in plan.cell_columns(settings) if name not in columns_of(settings.sample.strata)]
    units = inputs.units(columns)[columns].astype("str").fillna(MISSING)
    group = crossed(units, columns) if columns else pd.Series("", index=sample.index, dtype="str")
    prefix = (sample["stratum"] + ":").where(sample["stratum"] != "all", "")
    first = take_all | fixed
    label = (prefix + group.mask(first, TAKE_ALL)).str.removesuffix(":").replace("", "all")
    keys = [label]
    if isinstance(plan.cost, Mapping) or isinstance(plan.response_rate, Mapping):
        keys += [pd.Series(TAKE_ALL, index=sample.index).where(first), group, *(units[name] for name in columns)]
        keys += [sample["stratum"], *(part for _, part in sample["stratum"].str.split(":", expand=True).items())]
    notes: list[Note] = []
    cells = form_cells(
        missing,
        stratum,
        pd.factorize(group, sort=True)[0],
        cost=_by_unit("cost", plan.cost, keys, missing, notes),
        response_rate=_by_unit("response_rate", plan.response_rate, keys, missing, notes),
        take_all=first,
        min_answers=plan.min_answers,
    )
    labels = _cell_labels(cells, prefix, label)
    if pooled := len(label[missing].unique()) - len(labels):
        text = f"{pooled} follow-up cells were too small to expect {plan.min_answers} answers, and joined others."
        notes.append(Note("follow_up_plan_pooled", text, "info"))

    phase = FirstPhase(
        probability=sample["probability"].to_numpy(),
        stratum=stratum,
        resolved=~missing,
        fpc=sample["fpc"].to_numpy(),
        cluster=pd.factorize(sample["cluster"], sort=True)[0] if sample["cluster"].notna().all() else None,
        fixed=fixed,
    )
    given = answers(inputs, [name for name in columns_of(plan.by) if name not in settings.variables])
    named = name_targets(inputs, plan, given, sample)
    forecast, way, fallbacks = anticipate(inputs, plan, phase, cells, named, sample["id"])
    if not forecast.totals.any():
        what = f"the total of {', '.join(plan.variables(settings))} is forecast as 0, so it has no CV"
        raise SettingsError("[follow_up] variable", what, "name another variable")
    target_cv = _target_cvs(plan, named, notes)
    found = FollowUpPlan(
        settings=plan,
        cells=cells,
        labels=labels,
        take_all=take_all,
        fixed=fixed,
        named=named,
        target_cv=target_cv,
        forecast=forecast,
        anticipated_from=way,
        preparation_notes=[*notes, *fallbacks],
    )
    if plan.unreachable == "stop" and found.chosen.unreachable.any():
        fix = 'raise the target above the best attainable, or set unreachable = "relax"'
        raise SettingsError("[follow_up] target_cv", found.unreachable().replace("No", "no", 1), fix)
    return found


def _cell_labels(cells: FollowUpCells, prefix: pd.Series, label: pd.Series) -> list[str]:
    """`north:small`, or `north:small+medium` for cells that were pooled."""
    inside = np.flatnonzero(cells.code >= 0)
    found = zip(cells.code[inside].tolist(), label.array[inside].tolist(), prefix.array[inside].tolist(), strict=True)
    labels = []
    for _, rows in groupby(sorted(set(found)), itemgetter(0)):
        (_, first, start), *others = rows
        labels.append("+".join([first, *(other.removeprefix(start) for _, other, _ in others)]))
    return labels


def _looked_up(setting: str, table: Mapping[str, float], keys: list[pd.Series], notes: list[Note]) -> np.ndarray:
    """For each row, the entry of the first of its keys that the table has, else `default`, else NaN."""
    found, used = pd.Series(np.nan, index=keys[0].index), {"default", TAKE_ALL}
    for key in keys:
        spelling = match_categories(table, key.dropna().unique())
        found = found.fillna(key.map({theirs: table[ours] for ours, theirs in spelling.items()}).astype(float))
        used.update(spelling)
    if unused := sorted(set(table) - used):
        text = f"[follow_up] {setting} names {shortened(unused)}, which this wave's sample does not have."
        notes.append(Note("follow_up_plan_unused", text, "warning"))
    return found.fillna(table.get("default", np.nan)).to_numpy()


def _by_unit(
    setting: str, value: float | Mapping[str, float], keys: list[pd.Series], missing: np.ndarray, notes: list[Note]
) -> np.ndarray | float:
    if not isinstance(value, Mapping):
        return float(value)
    found = _looked_up(setting, value, keys, notes)
    if (lacking := missing & np.isnan(found)).any():
        names = shortened(sorted(keys[0][lacking].unique()))
        raise SettingsError(f"[follow_up] {setting}", f"there is no entry for {names}", "add them, or a `default`")
    return found


def _target_cvs(plan: FollowUpSettings, named: NamedTargets, notes: list[Note]) -> np.ndarray | None:
    if not plan.target_cv:
        return None
    table = plan.target_cv if isinstance(plan.target_cv, Mapping) else {"default": plan.target_cv}
    by, domain = (pd.Series(column, dtype="str") for column in zip(*named.domains, strict=True))
    found = _looked_up("target_cv", table, [domain.fillna("all"), by], notes)
    if np.isnan(found).all():
        names = shortened(["all", *domain.dropna()])
        raise SettingsError("[follow_up] target_cv", "it names none of the domains", f"use {names}, or `default`")
    return np.tile(np.where(np.isnan(found), np.inf, found), len(named.figures))


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
