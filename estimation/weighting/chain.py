"""The estimation chain: design weights, eligibility, response or follow-up, then calibration.

Each step can refit itself under perturbed weights, which gives replicates, and pull a linearised variable back
through itself, which gives variances. The design supplies the last quadratic form.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import add
from typing import Any, Literal, Self

import numpy as np

from surveywave.errors import DataError
from surveywave.notes import Note

from ..arrays.arguments import mask
from ..arrays.classes import Groups
from ..arrays.linearised import Linearised
from ..arrays.matrices import Matrix, quotient
from ..sampling.design import Design
from ..sampling.levels import VarianceUnits
from . import replicates as fay
from .alone import Alone
from .calibration_step import CalibrationStep, Margins, calibrate_rows
from .carried import Carried, EstimatedTotals
from .modelled_response import ModelStep
from .nonresponse import Adjustment, FollowUp, Outcomes, Response, adjust_for_follow_up, adjust_for_nonresponse
from .steps import LEAST_MULTIPLIER, Perturbed, Step
from .variance import Influence, ResponseTerm, quadratic_form_variance, two_phase_variance
from .weighting_groups import GroupStep

ROUNDING = 1e-20  # a variance this far below Σ(w·y)² is what rounding leaves of 0


@dataclass(frozen=True, kw_only=True)
class Chain:
    """Fitted weights that know how they were made. Make one with `build_chain`.

    Its rows are the sampled units, or their members, respondents or not.
    """

    design: Design
    outcomes: Outcomes
    unit: np.ndarray  # each row's position among the sampled units
    response: Response
    adjustments: tuple[Adjustment, ...]  # two in a composite of the follow-up and the response model
    calibration: CalibrationStep | None = None
    estimated: EstimatedTotals | None = None  # those of its totals that are earlier waves' estimates
    alone: Alone | None = None  # the units that have the weight 1 by hand

    def standing_alone(self, units: np.ndarray) -> Self:
        """The chain, not yet calibrated, with the weight 1 for those of these units that responded."""
        weighted = self.outcomes.responded & (self._responding != 0) & ~self.outcomes.fixed
        return replace(self, alone=Alone.of(self.design, units, weighted), calibration=None)

    def calibrated(self, margins: Margins, estimated: EstimatedTotals | None = None) -> Self:
        calibration = calibrate_rows(self.adjusted, self._fixed_units, self.unit, margins)
        return replace(self, calibration=calibration, estimated=estimated)

    @cached_property
    def adjusted(self) -> np.ndarray:
        """Each unit's weight before calibration."""
        return self._responding if self.alone is None else self.alone.applied(self._responding)

    @cached_property
    def _responding(self) -> np.ndarray:
        adjusted = reduce(add, (adjustment.share * adjustment.weights for adjustment in self.adjustments))
        return np.where(self.outcomes.fixed, self.design.weights, adjusted)

    @cached_property
    def weights(self) -> np.ndarray:
        """0 for nonrespondents. Ineligible rows have a weight, and belong in no domain."""
        return self.adjusted[self.unit] * self.calibration_factors

    @property
    def calibration_factors(self) -> np.ndarray:
        return np.ones(len(self.unit)) if self.calibration is None else self.calibration.factors

    @cached_property
    def responded(self) -> np.ndarray:
        """The rows of the units whose response counts."""
        return (self.outcomes.responded & (self.adjusted != 0))[self.unit]

    @cached_property
    def eligible(self) -> np.ndarray:
        return ~self.outcomes.ineligible[self.unit]

    @cached_property
    def fixed(self) -> np.ndarray:
        """The rows of take-alls that keep weight 1; where one has not responded, its values must be imputed."""
        return self._fixed_units[self.unit]

    @property
    def _fixed_units(self) -> np.ndarray:
        return self.outcomes.fixed if self.alone is None else self.outcomes.fixed | self.alone.units

    @cached_property
    def reach(self) -> np.ndarray:
        """For each row, the share of a later step's response variance that the chain's own variance leaves out."""
        passed = sum(a.share * np.prod([step.phase.chance for step in a.steps], axis=0) for a in self.adjustments)
        return ((1 - self.design.fpc) * passed)[self.unit]

    @property
    def linearisable(self) -> bool:
        """False for a tree, whose errors come from replicates; `pull_back` then takes its leaves as given."""
        return self.response.model != "tree" or all(a.steps[-1].phase.role != "response" for a in self.adjustments)

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        notes = [note for a in self.adjustments for note in a.all_notes]
        notes += [*(self.calibration.solution.notes if self.calibration else ()), *self.variance_units.notes]
        if self._stranded.any():
            text = "Only one sampled unit, cluster or respondent stands for the others, so there is no standard error."
            notes.append(Note("variance_not_estimable", text, "warning"))
        if self._carrying_alone.any():
            text = (
                f"The standard errors leave out {self._carrying_alone.sum():,} of the respondents, since one who "
                "carries a calibration total alone has no residual. Merge such categories with `merge` in [weighting]."
            )
            notes.append(Note("margin_with_one_respondent", text, "warning"))
        return tuple(dict.fromkeys(notes))

    @cached_property
    def variance_units(self) -> VarianceUnits:
        design, first = self.design, self.adjustments[0]
        if first.centring is None or len(self.adjustments) > 1:
            return design.variance_units()
        # Where p exceeds 1, the whole of Rosén and Lundqvist's factor 1 − λp goes to the first sum.
        p = first.steps[-1].phase.propensity
        damping = np.where(p > 1, np.sqrt(quotient(np.maximum(1 - (1 - design.fpc) * p, 0), design.fpc)), 1)
        return design.variance_units(first.centring, damping)

    @cached_property
    def df(self) -> int:
        """Clusters or units that responded, less the strata or the response model's coefficients; at least 1."""
        fitted = max((step.fit.rank for step in self._steps if isinstance(step, ModelStep)), default=0)
        return self.design.degrees_of_freedom(self._counted, fitted)

    def degrees_of_freedom(self, domains: Matrix) -> np.ndarray:
        """For each column of a rows × domains indicator, its responding clusters or units less 1, within 1 and `df`."""
        return np.clip(self.design.primary_units_in(domains, self.unit, self._counted) - 1, 1, self.df)

    def pull_back(self, linearised: Linearised | Matrix, carried: Carried | None = None) -> Influence:
        """The variances of figures whose derivatives in the rows' weights are `linearised`: y itself for a total.

        `carried` is what the figures take from earlier waves other than through these weights.
        """
        y = linearised if isinstance(linearised, Linearised) else Linearised.of(linearised)
        e, u, responses = self.differentiate(y)
        units, second = self.variance_units, np.zeros(y.shape[1])
        for phase, passed, b in responses:
            if (factors := (1 - self.design.fpc) * passed * (1 - phase.chance) * phase.responded).any():
                second += b.squares(factors)
        c = units.centred(u)
        variance = plain = c.squares(units.fpc) + second
        if self.design.form is not None:
            variance = self.sampling_variance(u) + second
        elif self._subsample is not None:
            variance = np.add(*two_phase_variance(units, self._subsample, e.times(self.adjusted)))
        noise = ROUNDING * Linearised(y.values).squares(np.square(self.weights) * ~self.fixed)
        variance = np.where(variance <= noise, 0, variance * self.inflation)
        if self._stranded.any():
            variance[e.squares(np.square(self.adjusted) * self._stranded) > noise] = np.nan
        if self._carrying_alone.any():
            alone, plain_y = self._carrying_alone[self.unit], Linearised(y.values)
            others = plain_y.squares(1.0 * (self._counted[self.unit] & ~alone))
            variance[(variance == 0) & (others == 0) & (plain_y.squares(1.0 * alone) > 0)] = np.nan
        if self.estimated is not None:
            through_weights = Carried(self.estimated.scores, y.cross(self._by_estimated))
            carried = through_weights if carried is None else through_weights + carried
        scale = np.sqrt(quotient(variance, plain))
        own = Influence(
            variance=variance,
            sampling=c,
            responses=responses,
            scale=scale,
            sources=self._named_sources,
            carried=carried,
        )
        if carried is None:
            return own
        variance = variance + own.carried_covariance(own)
        return replace(own, variance=np.where(variance <= noise, 0, variance))

    def _named_sources(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return self._sources

    @cached_property
    def _sources(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """As `Influence.sources`, in the order of `differentiate`. A source's name also keys its replicates' signs."""
        design = self.design
        found = [("sample:" + np.array(design.variance_keys, dtype=object), np.sqrt(self.variance_units.fpc))]
        for adjustment in self.adjustments:
            for step, passed in reversed(list(_with_chance_passed(adjustment))):
                factors = (1 - design.fpc) * passed * (1 - step.phase.chance) * step.phase.responded
                found.append((f"{step.phase.role}:" + design.keys, np.sqrt(factors)))
        return found

    @cached_property
    def _by_estimated(self) -> np.ndarray:
        """Rows × earlier estimates: ∂weight/∂estimate, which leaves every other total as it is."""
        assert self.calibration is not None and self.estimated is not None
        step, columns = self.calibration, self.estimated.columns
        _, h, inverse = step.solution.regression()
        moves = h @ (inverse.T @ (step.solution.kept[:, None] == columns))
        moves = self.adjusted[self.unit, None] * (moves if step.units is None else moves[self.unit])
        moved = (step.margins.z.T @ moves)[columns, np.arange(len(columns))]
        return moves * quotient(self.estimated.slopes * (self.weights @ self.eligible), moved)

    def differentiate(self, y: Linearised) -> tuple[Linearised, Linearised, tuple[ResponseTerm, ...]]:
        """For each unit, the derivatives in its weight before calibration, in its presence, and in its responses."""
        if y.shape[0] != len(self.unit):
            raise ValueError(f"the chain has {len(self.unit)} rows, and the linearised variables {y.shape[0]}")
        e = y if self.calibration is None else self.calibration.pull_back(y)
        if e.shape[0] != len(self.design):
            e = e.summed(Groups(self.unit, len(self.design)).members())
        if self.alone is not None:
            e = self.alone.pull_back(e, self._responding)
        parts, responses = [], []
        for adjustment in self.adjustments:
            by_weight, by_count = e.times(adjustment.share * adjustment.weights), None
            for step, passed in reversed(list(_with_chance_passed(adjustment))):
                by_weight, by_count, b = step.pull_back(by_weight, by_count)
                responses.append(ResponseTerm(step.phase, passed, b))
            parts.append(by_weight if by_count is None else by_weight + by_count)
        e = e if self.alone is None else e.times(quotient(self._responding, self.adjusted))
        return e, reduce(add, parts), tuple(responses)

    def sampling_variance(self, u: Linearised) -> np.ndarray:
        """The design's estimate of the variance of Σu."""
        if self.design.form is not None:
            return quadratic_form_variance(self.design.form, u)
        return self.variance_units.variance(u)

    @cached_property
    def uniform(self) -> Self | None:
        """The same chain under uniform response, where figures are to be composites of the two."""
        if not self.response.composite or any(step.phase.role == "follow-up" for step in self._steps):
            return None
        adjustment = adjust_for_nonresponse(self.design, self.outcomes, Response())
        chain = replace(self, response=Response(), adjustments=(adjustment,), calibration=None)
        return chain if self.calibration is None else chain.calibrated(self.calibration.margins, self.estimated)

    def replicates(self, count: int, seed: int, mapping: fay.BlockMap = fay.one_by_one) -> fay.Replicates:
        """Weights from `count` runs of the whole chain on a perturbed sample with perturbed responses.

        The blocks depend on the sample's size alone, so `mapping` may compute them anywhere and give the same bits.
        """
        design, blocks = self.design, fay.blocks(len(self.unit), count)
        sampling = fay.Signs(f"{seed}:replicate:sample", design.variance_keys, count)
        roles = {step.phase.role for step in self._steps}
        answering = {role: fay.Signs(f"{seed}:replicate:{role}", design.keys, count) for role in roles}
        computed = mapping(partial(self._replicate_block, sampling, answering, blocks), len(blocks))
        weights, approximated, relaxed = np.empty((len(self.unit), count), order="F"), 0, 0
        earlier = self.estimated and fay.Signs(f"{seed}:replicate", self.estimated.scores.sources, count)
        for (first, last), block in zip(blocks, computed, strict=True):
            weights[:, first:last] = block["weights"]
            if self.estimated and earlier:  # each replicate meets the totals that it would have estimated itself
                errors = fay.FAY * self.estimated.scores.values.T @ earlier.block(first, last)
                weights[:, first:last] += self._by_estimated @ errors
            approximated, relaxed = approximated + int(block["approximated"]), relaxed + int(block["relaxed"])
        return fay.Replicates(weights, fay.replicate_notes(count, approximated, relaxed))

    def _replicate_block(
        self, sampling: fay.Signs, answering: Mapping[Any, fay.Signs], blocks: list[tuple[int, int]], number: int
    ) -> dict[str, np.ndarray]:
        design, size = self.design, fay.FAY * np.sqrt(min(np.nan_to_num(self.inflation, nan=1), 2))
        members = self.unit if len(self.unit) > len(design) else None
        (first, last), parts, approximated, relaxed = blocks[number], [], 0, 0
        counts = np.maximum(1 + size * self.variance_units.shocks(sampling.block(first, last)), LEAST_MULTIPLIER)
        for adjustment in self.adjustments:
            block = Perturbed(design.weights[:, None] * counts, counts)
            for step, passed in _with_chance_passed(adjustment):
                spread = size * np.sqrt((1 - design.fpc) * passed * (1 - step.phase.chance)) * step.phase.responded
                block = step.refit(block, spread[:, None] * answering[step.phase.role].block(first, last))
            parts.append(block.weights if adjustment.share == 1 else adjustment.share * block.weights)
            approximated += block.approximated
        adjusted = reduce(add, parts) if self.alone is None else self.alone.applied(reduce(add, parts))
        rows = adjusted if members is None else adjusted[members]
        if self.calibration is not None:
            refit = self.calibration.refit(adjusted, members)
            rows, relaxed = rows * refit.g, refit.relaxed
        return {"weights": rows, "approximated": np.array(approximated), "relaxed": np.array(relaxed)}

    @property
    def _steps(self) -> list[Step]:
        return [step for adjustment in self.adjustments for step in adjustment.steps]

    @cached_property
    def _counted(self) -> np.ndarray:
        """The responding units that add to a variance."""
        uncertain = np.any([self.design.fpc > 0, *(step.phase.chance < 1 for step in self._steps)], axis=0)
        return self.outcomes.responded & (self.adjusted != 0) & uncertain

    @cached_property
    def inflation(self) -> float:
        """What a variance is multiplied by for the response model's coefficients."""
        return float(np.prod([step.inflation for step in self._steps if isinstance(step, ModelStep)]))

    @cached_property
    def _stranded(self) -> np.ndarray:
        lone = [step.stranded for step in self._steps if isinstance(step, GroupStep)]
        return np.any([self.variance_units.stranded, *lone], axis=0)

    @cached_property
    def _carrying_alone(self) -> np.ndarray:
        return self._counted & (False if self.calibration is None else self.calibration.lone)

    @cached_property
    def _subsample(self) -> GroupStep | None:
        """The follow-up, if it is the only step and a simple random subsample of single units in each cell."""
        step, *others = self._steps
        if others or self.design.clustered or not isinstance(step, GroupStep):
            return None
        patched = step.lone.any() or any(note.code == "strata_merged" for note in step.notes)
        return step if step.phase.role == "follow-up" and not patched else None


def build_chain(
    design: Design,
    responded: Any = None,
    *,
    ineligible: Any = None,
    unknown: Any = None,
    response: Response | None = None,
    follow_up: FollowUp | None = None,
    margins: Margins | None = None,
    unit: Any = None,
    take_all: Literal["fixed", "reweight"] | None = None,
) -> Chain:
    """Weight a sample: from design weights, through nonresponse and any follow-up, to calibration.

    With a follow-up, `responded` and `ineligible` are the outcomes that count in the two-phase estimate, and
    `unknown` is as it was when the follow-up was drawn.

    Parameters
    ----------
    design : Design
        The sample.
    responded : array_like of bool, optional
        Marks the respondents. By default they are all units that are neither ineligible nor unknown.
    ineligible : array_like of bool, optional
        Marks the units that are outside the population.
    unknown : array_like of bool, optional
        Marks the nonrespondents whose eligibility is unknown.
    response : Response, optional
        The response model. By default response is uniform within strata.
    follow_up : FollowUp, optional
        A subsample of the nonrespondents.
    margins : Margins, optional
        Totals to calibrate to.
    unit : array_like of int, optional
        Where units have members, each row's position in the design: ascending, with at least one row for each unit.
    take_all : {"fixed", "reweight"}, optional
        "fixed" keeps take-alls at weight 1, so that missing ones are imputed. It is the default, except in a census.

    Returns
    -------
    Chain
        The `weights`, the `notes`, and `replicates(count, seed).weights`.

    Examples
    --------
    >>> from surveywave import estimation as sw
    >>> sw.build_chain(sw.Design.of([0.1] * 4), [True, True, False, False]).weights.round(1).tolist()
    [20.0, 20.0, 0.0, 0.0]
    """
    n, response = len(design), response or Response()
    ineligible = np.zeros(n, bool) if ineligible is None else mask(ineligible, "ineligible", n)
    unknown = np.zeros(n, bool) if unknown is None else mask(unknown, "unknown", n)
    responded = ~(ineligible | unknown) if responded is None else mask(responded, "responded", n)
    unit = np.arange(n) if unit is None else np.asarray(unit)
    if twice := np.count_nonzero(responded & (ineligible if follow_up else ineligible | unknown)):
        raise DataError("responded", f"marks {twice:,} units that are ineligible or unknown", "give each one outcome")
    if unit[0] != 0 or unit[-1] != n - 1 or ((steps := np.diff(unit)) < 0).any() or (steps > 1).any():
        raise DataError("unit", "skips a unit, or is out of order", "sort the rows by unit, with at least one for each")
    response.check(n)
    follow_up = follow_up and follow_up.checked(n)
    fixed = design.fixed(take_all)
    outcomes = Outcomes(responded=responded, ineligible=ineligible, unknown=unknown, fixed=fixed)

    adjustments = []
    if follow_up is None:
        adjustments.append(adjust_for_nonresponse(design, outcomes, response))
    else:
        if follow_up.alpha > 0:
            early = ~follow_up.first_nonrespondent
            first = replace(
                outcomes, responded=responded & early, ineligible=ineligible & early, unknown=unknown & ~early
            )
            adjustments.append(adjust_for_nonresponse(design, first, response, follow_up.alpha))
        if follow_up.alpha < 1:
            adjustments.append(adjust_for_follow_up(design, outcomes, follow_up, response))
    chain = Chain(design=design, outcomes=outcomes, unit=unit, response=response, adjustments=tuple(adjustments))
    return chain if margins is None else chain.calibrated(margins)


def _with_chance_passed(adjustment: Adjustment) -> Iterator[tuple[Step, np.ndarray]]:
    passed = np.ones(len(adjustment.weights))
    for step in adjustment.steps:
        yield step, passed
        passed = passed * step.phase.chance
