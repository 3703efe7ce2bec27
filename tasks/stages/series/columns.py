"""The columns of a wave's measurement, each with an entry for every figure."""

from collections.abc import Mapping, Sequence

import numpy as np

from surveywave.estimation.arrays.matrices import quotient
from surveywave.estimation.figures.estimates import Estimates
from surveywave.estimation.series.combination import ROUNDING
from surveywave.figure_key import Key

from ..estimates.inputs import EstimatedWave
from ..publication.shown import keys_of
from .causes import hidden_links
from .withholding import wave_status

# Stored as bits in this order, so add a new one at the end.
FLAGS = (
    "method_changed",
    "design_changed",
    "provisional",
    "few_respondents",
    "reported_only",
    "mostly_imputed",
    "no_variation",
    "small",
    "dominated",
    "interval_unreliable",
)


def places(estimates: Estimates, keys: Sequence[Key]) -> np.ndarray:
    """Each key's position among these estimates, or -1."""
    place = {key: at for at, key in enumerate(estimates.keys)}
    return np.array([place.get(key, -1) for key in keys])


def own_columns(wave: EstimatedWave, breaks: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """`breaks` say in what each figure differs from the wave before."""
    table, weights = wave.table, wave.estimates.items.rows.weights
    denominators = []
    for statistic in wave.estimates.statistics:
        block = statistic.block
        if statistic.bottom is None or not block.figure.description.smooth:
            denominators.append(np.full(block.width, np.nan))
        else:
            denominators.append(block.spread(block.sums(weights[block.rows] * statistic.bottom)))
    words = " " + table["flag"].fillna("") + " "
    raised = [breaks[flag] if flag in breaks else words.str.contains(f" {flag} ", regex=False) for flag in FLAGS]
    return {
        **{name: table[name].to_numpy(float) for name in ("estimate", "se", "df")},
        "denominator": np.concatenate(denominators),
        "flags": np.sum([np.asarray(given, dtype=np.int64) << bit for bit, given in enumerate(raised)], axis=0),
        "status": wave_status(wave),
        "definition_changed": breaks["definition_changed"],
    }


def shifts(wave: EstimatedWave, previous: str | None) -> np.ndarray:
    """How far the units that changed class since the wave before move each figure."""
    found: dict[Key, float] = {}
    if previous and wave.snapshot.has("reclassification"):
        table = wave.snapshot.table("reclassification")
        table = table[table["base_wave"] == previous]
        found = dict(zip(keys_of(table), table["shift"], strict=True))
    return np.array([found.get(key, 0.0) for key in wave.estimates.keys])


def link_columns(wave: EstimatedWave, former: Estimates | None, linked: bool) -> dict[str, np.ndarray]:
    """The figures under the former classes, which are the wave's own wherever no unit has moved."""
    now, keys = wave.estimates, wave.estimates.keys
    columns = {name: getattr(now, name) for name in ("estimate", "se", "df")}
    hidden = np.zeros(len(keys), dtype=bool)
    if former is not None:
        at = places(former, keys)
        then = {name: np.append(getattr(former, name), np.nan)[at] for name in columns}
        moved = ~np.isclose(then["estimate"], now.estimate, rtol=ROUNDING, atol=0, equal_nan=True)
        # Under replicates the stored error is not the linearised one, and the two must be of one kind to cancel.
        if not now.chain.linearisable:
            linearised = wave.inputs.estimate(now.chain, wave.snapshot.seed, replicates=0).se
            then["se"] = then["se"] * quotient(now.se, linearised, 1)
        columns = {name: np.where(moved, then[name], own) for name, own in columns.items()}
        hidden = hidden_links(wave, former, moved)
    former_columns = {f"former_{name}": values for name, values in columns.items()}
    return former_columns | {"linked": np.full(len(keys), linked), "link_hidden": hidden}
