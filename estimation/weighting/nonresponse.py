"""From design weights to weights adjusted for unknown eligibility, nonresponse and a follow-up."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surveywave.errors import DataError, SettingsError
from surveywave.notes import Note
from surveywave.wording import shortened

from ..arrays.arguments import check_choice, column, mask
from ..arrays.classes import Classes, classes_of
from ..response.predictors import ModelMatrix
from ..response.propensity import LINKS, PropensityFit, fit_propensity
from ..sampling.design import Design
from ..sampling.order_sampling import centring
from .modelled_response import adjust_by_model, fit_response
from .response_cells import ResponseCells
from .steps import Step
from .weighting_groups import GroupStep, adjust_in_groups


@dataclass(frozen=True, kw_only=True)
class Response:
    """A response model, for `build_chain`. Arrays and matrices have a row for every sampled unit.

    Parameters
    ----------
    model : str
        One of "uniform", "groups", "logit", "probit", "linear", "reciprocal", "population" and "tree".
    predictors : ModelMatrix, optional
        From `model_matrix`. The models "uniform" and "groups" take none.
    groups : array_like, optional
        Each unit's response group for the model "groups"; for "tree", leaves that were grown before.
    group_totals : mapping, optional
        Σλ over the frame's units that are not take-alls, by (stratum, group). Without it, groups use response rates.
    weighted : bool
        Fits the model with the design weights.
    classes : int, optional
        Replaces the propensities by the response rates of this many classes.
    floor : float, optional
        The least propensity that a weight may rest on.
    min_class_size : int
        The fewest units in a leaf of the tree.
    variance_type : {1, 2}
        Rosén and Lundqvist's type of variance estimator, for "uniform" and "groups".
    composite : bool
        Asks for figures that are composites with those of the uniform model.

    Examples
    --------
    >>> from surveywave import estimation as sw
    >>> response = sw.Response(model="groups", groups=["old"] * 3 + ["young"] * 4)
    >>> chain = sw.build_chain(sw.Design.of([0.1] * 7), [1, 1, 1, 1, 1, 0, 0], response=response)
    >>> chain.weights.round(1).tolist()
    [10.0, 10.0, 10.0, 20.0, 20.0, 0.0, 0.0]
    """

    model: str = "uniform"
    predictors: ModelMatrix | None = None
    groups: Any = None
    group_totals: Mapping[tuple[str, str], float] | None = None
    weighted: bool = False
    classes: int | None = None
    floor: float | None = None
    min_class_size: int = 50
    variance_type: int = 1
    composite: bool = False

    def check(self, units: int) -> None:
        """Refuse what the model would pass over in silence."""
        check_choice(self.model, "model", ("uniform", "groups", *LINKS))
        check_choice(self.variance_type, "variance_type", (1, 2))
        groups = None if self.groups is None else column(classes_of(self.groups).codes, "groups", units)
        if self.model not in LINKS and (self.predictors is not None or self.classes):
            what = f"the {self.model} model takes no predictors or classes"
        elif self.model not in ("groups", "tree") and groups is not None and np.ptp(groups):
            what = f"the {self.model} model takes no groups"
        elif self.model == "groups" and groups is None:
            what = "the groups model has no groups"
        elif self.predictors is not None and len(self.predictors) != units:
            what = f"its predictors have {len(self.predictors):,} rows, for {units:,} sampled units"
        elif not 0 <= (self.floor or 0) <= 1 or (self.classes or 0) < 0:
            what = "its floor is not a probability, or its number of classes is negative"
        else:
            return
        raise SettingsError("the response model", what, "correct the Response")


@dataclass(frozen=True, kw_only=True)
class FollowUp:
    """A subsample of the nonrespondents (Hansen and Hurwitz, 1946), for `build_chain`.

    Parameters
    ----------
    first_nonrespondent : array_like of bool
        Marks the units from which the subsample was drawn, selected or not.
    cell : array_like, optional
        The labels of the cells in which it was drawn. By default each stratum is one cell.
    across_strata : bool
        Lets a cell span strata. By default it is split by stratum.
    alpha : float
        The share of the weight that comes from the response model instead, from 0 to 1.
    selected : array_like of bool, optional
        Marks the units that were followed up. With it, each answer stands for those who did not answer by its own
        propensity (Mantel and Hidiroglou, section 6), from the chain's logit or probit model fitted to these units.
        By default all answers in a cell get one factor.

    Examples
    --------
    Two units answered at once. Two of the other four were followed up, and stand for all four.

    >>> from surveywave import estimation as sw
    >>> follow_up = sw.FollowUp(first_nonrespondent=[0, 0, 1, 1, 1, 1])
    >>> sw.build_chain(sw.Design.of([0.1] * 6), [1, 1, 1, 1, 0, 0], follow_up=follow_up).weights.round(1).tolist()
    [10.0, 10.0, 20.0, 20.0, 0.0, 0.0]
    """

    first_nonrespondent: np.ndarray
    cell: Any = None
    across_strata: bool = False
    alpha: float = 0.0
    selected: Any = None

    def checked(self, units: int) -> "FollowUp":
        if not 0 <= self.alpha <= 1:
            raise SettingsError("alpha", f"{self.alpha:g} is not a share", "give a number from 0 to 1")
        if self.cell is not None:
            column(classes_of(self.cell).codes, "cell", units)
        waiting = mask(self.first_nonrespondent, "first_nonrespondent", units)
        selected = None if self.selected is None else mask(self.selected, "selected", units)
        if selected is not None and (others := np.count_nonzero(selected & ~waiting)):
            raise DataError("selected", f"marks {others:,} first respondents", "mark only the units followed up")
        return replace(self, first_nonrespondent=waiting, selected=selected)


@dataclass(frozen=True, kw_only=True)
class Outcomes:
    responded: np.ndarray
    ineligible: np.ndarray
    unknown: np.ndarray
    fixed: np.ndarray  # take-alls that keep weight 1, whatever their outcome


@dataclass(frozen=True, kw_only=True)
class Adjustment:
    """Steps in order, and the share of the final weight that they give."""

    share: float
    steps: tuple[Step, ...]
    fit: PropensityFit | None = None
    centring: np.ndarray | None = None  # Rosén's a, where the model changes it
    notes: tuple[Note, ...] = ()

    @property
    def weights(self) -> np.ndarray:
        return self.steps[-1].weights

    @property
    def all_notes(self) -> tuple[Note, ...]:
        return (*(note for step in self.steps for note in step.notes), *self.notes)


def adjust_for_nonresponse(design: Design, outcomes: Outcomes, response: Response, share: float = 1.0) -> Adjustment:
    steps: list[Step] = []
    weights, unknown = design.weights, outcomes.unknown & ~outcomes.fixed
    if unknown.any():
        cells, ones = _cells(design, ~outcomes.fixed), np.ones(len(design))
        steps.append(
            adjust_in_groups(
                weights, cells, role="eligibility", inside=~outcomes.fixed, responded=~unknown, measure=ones
            )
        )
        weights = steps[0].weights
    ineligible = outcomes.ineligible & ~outcomes.fixed
    inside = ~(outcomes.fixed | unknown | ineligible)
    if response.model in ("uniform", "groups") or not inside.any():
        step, a = _by_groups(design, weights, outcomes, response, inside)
        found = () if design.is_order_sample or response.weighted else _weight_lost(design, step)
        return Adjustment(share=share, steps=(*steps, step), centring=a, notes=found)

    fit, labels = None, response.groups
    if response.model != "tree" or labels is None:
        if response.predictors is None:
            raise SettingsError("[propensity]", f"the {response.model} model has no predictors", "name some")
        fit = fit_response(
            weights,
            design.weights,
            response.predictors,
            model=response.model,
            inside=inside,
            responded=outcomes.responded,
            ineligible=ineligible,
            weighted=response.weighted,
            min_class=response.min_class_size,
        )
        if response.model != "tree" and not response.classes:
            modelled = adjust_by_model(
                weights,
                fit,
                response.predictors,
                inside=inside,
                ineligible=ineligible,
                weighted=response.weighted,
                floor=response.floor,
            )
            return Adjustment(share=share, steps=(*steps, modelled), fit=fit, notes=_silent_strata(design, modelled))
        classes = fit.leaves or _propensity_classes(fit, response.classes or 1)
    else:
        classes = classes_of(labels).take(inside)
    step = adjust_in_groups(
        weights,
        _crossing_cells(classes, inside),
        role="response",
        inside=inside,
        responded=outcomes.responded,
        measure=np.ones(len(design)) if response.weighted else design.probability,
        floor=response.floor,
    )
    notes = (*(fit.notes if fit else ()), *_silent_strata(design, step))
    return Adjustment(share=share, steps=(*steps, step), fit=fit, notes=notes)


def adjust_for_follow_up(design: Design, outcomes: Outcomes, follow_up: FollowUp, response: Response) -> Adjustment:
    """Weights M/r for the r of a cell's M nonrespondents who answered, be it only to say that they are ineligible."""
    answered = outcomes.responded | outcomes.ineligible
    inside = (follow_up.first_nonrespondent | ~answered) & ~outcomes.fixed
    labels = None if follow_up.cell is None else classes_of(follow_up.cell)
    if follow_up.across_strata and labels is not None:
        cells, measure = _crossing_cells(labels.take(inside), inside), design.probability
    else:
        cells, measure = _cells(design, inside, labels), design.probability * design.parts.spread(design.size_per_draw)
    # A first respondent whose return is gone was in no cell of the draw, and would go by its stratum's name alone.
    drawn = cells.groups.sums(follow_up.first_nonrespondent & inside) > 0
    names = [
        name if so else f"the units of {name} that lost their return"
        for name, so in zip(cells.names, drawn, strict=True)
    ]
    cells = replace(cells, names=names)
    chosen = answered if follow_up.selected is None else answered | follow_up.selected
    step = adjust_in_groups(design.weights, cells, role="follow-up", inside=inside, responded=chosen, measure=measure)
    if follow_up.selected is None or answered[inside & chosen].all():
        return Adjustment(share=1 - follow_up.alpha, steps=(step,))
    return Adjustment(share=1 - follow_up.alpha, steps=(step, _by_conversion(design, step, answered, response)))


def _by_conversion(design: Design, subsample: GroupStep, answered: np.ndarray, response: Response) -> Step:
    """The weights M/m of the m units followed up, divided by each one's fitted propensity to answer."""
    if response.model not in ("logit", "probit") or response.predictors is None:
        what = "a propensity for each unit needs a logit or probit model"
        raise SettingsError("the follow-up", what, "give the response model one, with predictors")
    inside, nobody = subsample.phase.responded, np.zeros(len(design), dtype=bool)
    fit = fit_propensity(
        response.predictors.take(inside),
        answered[inside],
        model=response.model,
        weight=design.weights[inside] if response.weighted else None,
    )
    fit.require_cover("the follow-up's propensities")
    step = adjust_by_model(
        subsample.weights,
        fit,
        response.predictors,
        inside=inside,
        ineligible=nobody,
        weighted=response.weighted,
        floor=response.floor,
    )
    notes = tuple(replace(note, text=f"In the follow-up: {note.text[0].lower()}{note.text[1:]}") for note in step.notes)
    return replace(step, phase=replace(step.phase, role="conversion"), notes=notes)


def _by_groups(
    design: Design, weights: np.ndarray, outcomes: Outcomes, response: Response, inside: np.ndarray
) -> tuple[GroupStep, np.ndarray | None]:
    """Rosén and Lundqvist's (4.30) to (4.35) in an order sample, and plain response rates in any other."""
    groups = None if response.model == "uniform" or response.groups is None else classes_of(response.groups)
    if groups is not None:
        # Beside sampled units, a stratum's take-alls are one group; where it has nothing else, they are divided.
        apart = design.take_all & (design.strata.sums(~design.take_all) > 0)[design.strata.codes]
        groups = Classes(np.where(apart, len(groups.labels), groups.codes), (*groups.labels, ""))
    rosen = design.is_order_sample and not response.weighted
    cells = _cells(design, ~outcomes.fixed, groups, response.group_totals if rosen and groups else None)
    measure = np.where(design.take_all, design.size, design.probability * design.parts.spread(design.size_per_draw))
    step = adjust_in_groups(
        weights,
        cells,
        role="response",
        inside=inside,
        responded=outcomes.responded,
        measure=np.ones(len(design)) if response.weighted else measure,
        floor=response.floor,
        drawn=design.parts.spread(design.parts.sums(np.ones(len(design)))),
    )
    if not rosen:
        return step, None
    a = design.centring
    if response.variance_type == 2 and design.scheme != "uniform":  # (4.22): a is 1 there, even where λ′ is
        achieved = np.minimum(design.probability * step.phase.propensity, 1)
        second = centring(achieved, "pareto" if design.scheme == "srs" else design.scheme)
        a = np.where(step.phase.responded & ~design.take_all, second, a)
    return step.centred_by(a), a


def _cells(
    design: Design,
    members: np.ndarray,
    groups: Classes | None = None,
    totals: Mapping[tuple[str, str], float] | None = None,
) -> ResponseCells:
    """The groups within each stratum's sampled units and within its take-alls, and those that only the frame has."""
    labels = ("",) if groups is None else groups.labels
    joint = design.parts.codes * len(labels) + (0 if groups is None else groups.codes)
    found, inverse = np.unique(joint[members], return_inverse=True)
    codes = np.full(len(design), -1)
    codes[members] = inverse
    keys = [
        (part, labels[group]) for part, group in zip(*(p.tolist() for p in np.divmod(found, len(labels))), strict=True)
    ]
    base = None
    if totals is not None:
        number = {label: h for h, label in enumerate(design.strata.labels)}
        known = {(2 * number[stratum], group): total for (stratum, group), total in totals.items() if stratum in number}
        keys += sorted(known.keys() - set(keys))
        base = np.array([known.get(key, np.nan) * design.size_per_draw[key[0]] for key in keys])
    depth = max(label.count(":") for label in design.strata.labels) + 1
    paths, names = [], []
    for part, group in keys:
        stratum = design.strata.labels[part // 2]
        parts = stratum.split(":")
        paths.append((str(part % 2), *parts, *[""] * (depth - len(parts)), *group.split(":")))
        name = f"the take-alls of {stratum}" if part % 2 else stratum
        names.append(f"{name} ({group})" if group and group != stratum else name)
    clusters = design.clusters_among()
    return ResponseCells(codes=codes, paths=paths, names=names, stratum_parts=1 + depth, base=base, clusters=clusters)


def _crossing_cells(classes: Classes, inside: np.ndarray) -> ResponseCells:
    """Cells that take no notice of strata, and whose neighbours are the classes next to them."""
    codes = np.full(len(inside), -1)
    codes[inside] = classes.codes
    paths = [(str(code),) for code in range(len(classes.labels))]
    return ResponseCells(codes=codes, paths=paths, names=classes.labels, stratum_parts=0)


def _propensity_classes(fit: PropensityFit, count: int) -> Classes:
    """Classes of about equal size in order of propensity; equal propensities stay together."""
    order = -fit.x @ fit.coefficients if fit.link == "reciprocal" else fit.values
    order = np.round(np.where(fit.free, order, np.where(fit.responded, np.inf, -np.inf)), 10)
    _, tie, sizes = np.unique(order, return_inverse=True, return_counts=True)
    middle = (np.cumsum(sizes) - sizes / 2) / len(order)
    return Classes((middle * count).astype(np.int64)[tie], tuple(f"class {c + 1}" for c in range(count)))


def _weight_lost(design: Design, step: GroupStep) -> tuple[Note, ...]:
    """A warning if unweighted response rates move the sum of the weights by 2%, and by three standard errors."""
    inside = step.phase.inside & ~design.take_all
    start, p = step.start * inside, step.phase.chance
    mean = step.groups.spread(step.groups.sums(start) / np.maximum(step.groups.sums(inside), 1))
    gap, variance = (step.weights * inside - start).sum(), (np.square(start - mean) * inside * (1 - p) / p).sum()
    if step.floored.any() or abs(gap) <= max(0.02 * start.sum(), 3 * np.sqrt(variance)):
        return ()
    text = (
        f"Response depends on the design weight: adjusted for it, the weights add up to {abs(gap) / start.sum():.0%} "
        f"{'more' if gap > 0 else 'less'} than the sample's. Set weighted = true in [propensity], or use groups within "
        "which the weights are alike."
    )
    return (Note("response_depends_on_weight", text, "warning"),)


def _silent_strata(design: Design, step: Step) -> tuple[Note, ...]:
    silent = (design.strata.sums(step.phase.inside) > 0) & (design.strata.sums(step.phase.responded) == 0)
    if not silent.any():
        return ()
    names = shortened([design.strata.labels[h] for h in np.flatnonzero(silent)])
    text = f"No sampled unit has responded in stratum {names}; the response model passes its weight to other strata."
    return (Note("stratum_without_respondent", text, "warning"),)
