"""What lies behind a change: every unit's contribution, the sum for each cause, and the few largest units."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from surveywave.estimation.disclosure.sensitivity import Contributions, Sensitivity
from surveywave.estimation.figures.estimates import Estimates, key_frame
from surveywave.estimation.series.combination import ROUNDING
from surveywave.estimation.series.contributions import CAUSES, ChangeSplitter, Split
from surveywave.figure_key import KEY, Key
from surveywave.statistic_table import STATISTICS

from ..estimates.changes import comparability
from ..estimates.inputs import EstimatedWave
from ..estimates.reclassification import class_columns, same_units
from ..estimates.settings import rules_of
from ..sample.owners import contributor_numbers, owners_in

DRIVERS = 3
EXPLAINED = 100  # figures of the whole population; those of numbers come first


def splits(base: EstimatedWave, now: EstimatedWave, keys: Sequence[Key]) -> Iterator[tuple[Key, Split]]:
    """Of those figures that have a change. A composite of two response models is no weighted sum, and has none."""
    if any(wave.estimates.chain.uniform is not None for wave in (base, now)):
        return
    classes = set(class_columns(base)) & set(class_columns(now))
    splitter = ChangeSplitter(base.estimates, now.estimates, classes, same_units(base.snapshot, now.snapshot))
    for key, redefined in zip(keys, comparability([base, now], keys)["definition_changed"], strict=True):
        if not redefined and (split := splitter.split(key)) is not None:
            yield key, split


def contributions_table(bases: Sequence[EstimatedWave], now: EstimatedWave) -> pd.DataFrame:
    """For every total: base_wave, the key, id, contribution and cause, with each figure's largest first."""
    found = []
    for base in bases:
        lost = [key for key in base.estimates.keys if key.category is not None]
        totals = [key for key in dict.fromkeys([*now.estimates.keys, *lost]) if STATISTICS[key.statistic].adds_up]
        found += [(base.snapshot.wave, key, split.largest()) for key, split in splits(base, now, totals)]
    return _by_unit(found)


def causes_tables(bases: Sequence[EstimatedWave], now: EstimatedWave) -> dict[str, pd.DataFrame]:
    """For the figures of the whole population. `drivers` names units, and `causes` says which sums to hide."""
    rules, whole = rules_of(now.snapshot.settings), [key for key in now.estimates.keys if key.by is None]
    whole = sorted(whole, key=lambda key: key.category is not None)[:EXPLAINED]
    drivers, figures, sums = [], [], []
    for base in bases:
        owners = owners_in(base.snapshot, now.snapshot)
        for key, split in splits(base, now, whole):
            drivers.append((base.snapshot.wave, key, split.by_unit().largest(DRIVERS)))
            units = np.bincount(split.cause, minlength=len(CAUSES))
            totals = np.bincount(split.cause, split.contribution, len(CAUSES))
            figures.append((base.snapshot.wave, key))
            sums.append([units, totals, _hidden_causes(split, owners, totals, rules)])
    units, totals, hidden = np.array(sums).reshape(-1, 3, len(CAUSES)).transpose(1, 0, 2).reshape(3, -1)
    causes = _keyed(figures, [len(CAUSES)] * len(figures)).assign(
        cause=pd.array(CAUSES * len(figures), dtype="str"),
        units=units.astype(int),
        contribution=totals,
        confidential=hidden.astype(bool),
    )
    return {"causes": causes, "drivers": _by_unit(drivers)}


def hidden_links(wave: EstimatedWave, former: Estimates, moved: np.ndarray) -> np.ndarray:
    """The figures whose link must not show: with the level, it gives away the sum over the units that moved.

    The shifts of one breakdown add up to 0, and a mean's follows from a total's. So all those of a variable and
    breakdown are hidden if too few contributors make up any one of them.
    """
    rules, keys = rules_of(wave.snapshot.settings), wave.estimates.keys
    splitter, owners, sensitive = ChangeSplitter(former, wave.estimates, ()), owners_in(wave.snapshot), set()
    for key in (key for key, is_moved in zip(keys, moved, strict=True) if is_moved):
        # A quantile has no contributions, and neither has a domain that is new.
        if (split := splitter.split(key)) is not None and len(split.ids):
            units = split.by_unit()
            sizes = np.abs(units.contribution)
            if _sensitive(contributor_numbers(units.ids, owners), sizes * (sizes > ROUNDING * sizes.max()), rules):
                sensitive.add((key.variable, key.by))
    return moved & np.array([(key.variable, key.by) in sensitive for key in keys])


def _sensitive(contributor: np.ndarray, sizes: np.ndarray, rules: Sensitivity) -> bool:
    """Whether the sum of these entries is. One contributor may have several."""
    sizes = np.bincount(contributor, sizes)
    cell = Contributions.of(np.zeros(len(sizes), dtype=int), sizes, np.array([sizes.sum()]), rules.ranks)
    return bool(rules.small(np.count_nonzero(sizes)) or rules.dominated(cell)[0])


def _hidden_causes(split: Split, owners: pd.Series, totals: np.ndarray, rules: Sensitivity) -> np.ndarray:
    """The causes add up to the change, so more are hidden, smallest first, until those hidden are safe together."""
    sizes, contributor = np.abs(split.contribution), contributor_numbers(split.ids, owners)
    hidden = np.array([_sensitive(contributor, sizes * (split.cause == cause), rules) for cause in range(len(CAUSES))])
    for cause in np.argsort(np.abs(totals)):
        if not _sensitive(contributor, sizes * hidden[split.cause], rules):
            break
        hidden[cause] |= (split.cause == cause).any()
    return hidden


def _keyed(figures: Sequence[tuple[str, Key]], counts: Sequence[int]) -> pd.DataFrame:
    table = key_frame([key for _, key in figures]).assign(base_wave=pd.array([w for w, _ in figures], dtype="str"))
    return table[["base_wave", *KEY]].take(np.repeat(table.index, counts)).reset_index(drop=True)


def _by_unit(found: Sequence[tuple[str, Key, Split]]) -> pd.DataFrame:
    parts = [split for *_, split in found]
    causes = np.concatenate([np.zeros(0, dtype=int), *(split.cause for split in parts)])
    return _keyed([(wave, key) for wave, key, _ in found], [len(split.ids) for split in parts]).assign(
        id=pd.array(np.concatenate([np.zeros(0, dtype=object), *(split.ids for split in parts)]), dtype="str"),
        contribution=np.concatenate([[], *(split.contribution for split in parts)]),
        cause=pd.array(CAUSES, dtype="str").take(causes),
    )
