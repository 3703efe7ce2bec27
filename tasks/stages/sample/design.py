"""From the settings and a frame to each stratum's sample size and a design that is ready to draw."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from surveywave.data_contracts.settings.sample import BY_SIZE, SIZE_FIRST, SampleSettings
from surveywave.errors import SettingsError
from surveywave.estimation.arrays.classes import MISSING
from surveywave.estimation.planning.allocation import Strata, allocate
from surveywave.estimation.planning.optimal_allocation import Targets, optimal_allocation
from surveywave.estimation.sampling.midzuno_brewer import SizeFirstDesign
from surveywave.estimation.sampling.order_sampling import SCHEMES, OrderDesign
from surveywave.notes import Note
from surveywave.terms import columns_of
from surveywave.wording import shortened

from ...files.categories import match_categories
from .units import Breaches, SamplingUnits, crossed, numbered, numbers


@dataclass(frozen=True, slots=True, kw_only=True)
class Prepared:
    design: OrderDesign | SizeFirstDesign
    n: np.ndarray  # by stratum
    allocation: str | None
    notes: tuple[Note, ...]


def scheme_of(design: str) -> str:
    """The order scheme whose formulas serve a design; Pareto's reduce to those of simple random sampling."""
    return design if design in SCHEMES else "pareto"


def prepare(frame: pa.Table, units: SamplingUnits, sample: SampleSettings, file: str) -> Prepared:
    """Allocate the sample and work out every inclusion probability. No random number is used."""
    strata = strata_for(units, sample)
    method = None
    notes: list[Note] = []
    if sample.design == "census":
        n = strata.units
    elif sample.allocation == "optimal":
        assert not isinstance(sample.n, dict)
        method = "optimal"
        rates = np.array(by_stratum(sample.response_rate, units.names, "response_rate"), dtype=float)
        targets = _targets(frame, units, sample, file)
        n, notes = optimal_allocation(strata, targets, rates, scheme=scheme_of(sample.design), total=sample.n)
    elif sample.strata and sample.n and not isinstance(sample.n, dict):
        method = sample.allocation or ("size" if strata.by_size else "proportional")
        values = units.totals(complete(frame, sample.allocate_by, file)) if sample.allocate_by else None
        n = allocate(strata, sample.n, method, values=values, power=sample.power)
    else:
        asked = zip(by_stratum(sample.n, units.names, "n"), strata.units, strict=True)
        n = np.array([everyone if count == "all" else count for count, everyone in asked])
    design = design_for(units, sample, n)
    notes += design.notes if isinstance(design, SizeFirstDesign) else _neglected(units, design.probability)
    return Prepared(design=design, n=n, allocation=method, notes=(*notes, *_single_draws(strata, n, design)))


def strata_for(units: SamplingUnits, sample: SampleSettings) -> Strata:
    return Strata(
        stratum=units.stratum,
        names=units.names,
        size=units.size,
        take_all=units.take_all,
        by_size=sample.design in BY_SIZE,
        max_weight=sample.max_weight,
        minimum=sample.min_per_stratum,
    )


def design_for(units: SamplingUnits, sample: SampleSettings, n: np.ndarray) -> OrderDesign | SizeFirstDesign:
    if sample.design not in SIZE_FIRST:
        return OrderDesign.prepare(strata_for(units, sample).probabilities(n), units.stratum, scheme_of(sample.design))
    ids = units.keys.to_numpy(zero_copy_only=False)
    return SizeFirstDesign.prepare(
        units.size,
        n,
        units.stratum,
        units.names,
        scheme=sample.design,
        take_all=units.take_all,
        omega=sample.omega,
        ids=ids,
    )


def by_stratum(setting: Any, names: list[str], name: str) -> list[Any]:
    """A setting that is one value or a table by stratum, as one value for each of the frame's strata."""
    if not isinstance(setting, Mapping):
        return [setting] * len(names)
    matched = match_categories(setting, names)
    values = {stratum: setting[key] for key, stratum in matched.items()}
    faults = []
    if unknown := [key for key in setting if key not in matched]:
        near = {key: get_close_matches(key, [s for s in names if s not in values], n=1) for key in unknown}
        listed = shortened([f"{key} (is it {close[0]}?)" if close else key for key, close in near.items()], "; ")
        faults.append(f"the frame has no stratum {listed}")
    if absent := [stratum for stratum in names if stratum not in values]:
        faults.append(f"nothing is given for stratum {shortened(absent)}")
    if len(values) < len(matched):
        faults.append("a stratum is named twice, in two spellings")
    if faults:
        fix = 'name each of the frame\'s strata once; a crossed one is written like "north:large"'
        raise SettingsError(f"[sample] {name}", ", and ".join(faults), fix)
    return [values[stratum] for stratum in names]


def complete(frame: pa.Table, column: str, file: str) -> np.ndarray:
    """A frame column that stands in for a variable, which every unit must have."""
    values, breaches = numbers(frame[column]), Breaches(file, frame["id"])
    breaches.add(column, ~np.isfinite(values), "no value to plan with", "fill in the column, or name another")
    breaches.stop_if_any()
    return values


def domain_columns(frame: pa.Table, values: np.ndarray, term: str | None) -> tuple[sparse.csr_array, list[str]]:
    """Frame rows × domains: `values` inside each domain of `term`, or of the whole population, and their names."""
    if term is None:
        return sparse.csr_array(values[:, None]), [""]
    domain, names = numbered(crossed(frame, columns_of([term])))
    matrix = sparse.csr_array((values, domain, np.arange(len(values) + 1)), shape=(len(values), len(names)))
    return matrix, [name or MISSING for name in names.to_pylist()]


def by_sampling_unit(owner: np.ndarray, y: Any) -> sparse.csr_array:
    """Rows × figures, added up within the sampling unit that owns each row."""
    return sparse.csr_array(sparse.csc_array((np.ones(len(owner)), owner, np.arange(len(owner) + 1))) @ y)


def _targets(frame: pa.Table, units: SamplingUnits, sample: SampleSettings, file: str) -> Targets:
    blocks, labels, limits = [], [], []
    for target in sample.targets:
        values = complete(frame, target.variable, file) if target.variable else np.ones(len(frame))
        for term in target.by or (None,):
            block, domains = domain_columns(frame, values, term)
            blocks.append(block)
            labels += [(target.variable or "the count") + (f" in {term} {name}" if term else "") for name in domains]
            limits += [target.cv] * len(domains)
    return Targets(y=by_sampling_unit(units.owner, sparse.hstack(blocks)), cv=np.array(limits), labels=labels)


def _neglected(units: SamplingUnits, probability: np.ndarray) -> list[Note]:
    """Warn of a group that matters by its number, but is so small in size that the sample will probably miss it.

    That is a hundredth of the frame with one and the same size, as births often get, of which under half a unit is
    expected; or the least likely twentieth, with under a tenth of a unit.
    """
    everyone, rate = len(probability), probability.mean()
    unlikely = probability < rate / 10
    if unlikely.sum() < everyone / 100:
        return []
    chance = probability[unlikely]
    _, lump, members = np.unique(units.size[unlikely], return_inverse=True, return_counts=True)
    expected = np.bincount(lump, chance)
    groups = [(members[g], expected[g]) for g in np.flatnonzero((members >= everyone / 100) & (expected < 0.5))]
    running = np.cumsum(np.sort(chance))
    if not groups and (tail := np.searchsorted(running, 0.1)) >= everyone / 20:
        groups.append((tail, running[tail - 1]))
    count, drawn = max(groups, default=(0, 0))
    if count * rate < 1:
        return []
    text = (
        f"{count:,} units ({count / everyone:.0%} of the frame) are so small that only {drawn:.2g} of them are "
        "expected in the sample. Unless their values are as small, totals will usually be too low and intervals "
        "too short. Set max_weight, or give them realistic sizes."
    )
    return [Note("GROUP_NOT_DRAWN", text, "warning")]


def _single_draws(strata: Strata, n: np.ndarray, design: OrderDesign | SizeFirstDesign) -> list[Note]:
    single = np.flatnonzero(n - strata.total(design.probability >= 1) == 1)
    if not single.size:
        return []
    text = (
        f"Stratum {shortened([strata.names[h] for h in single])} has a single draw beside any take-alls, which cannot "
        "show its variance. Draw at least two."
    )
    return [Note("SINGLE_DRAW", text, "warning")]
