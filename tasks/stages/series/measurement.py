"""What a series needs of one wave: its figures, and their correlations with earlier waves.

This is the costly part, since both waves of a pair must be rebuilt. So each wave's series hands its measurements on to
the next, which measures only its own wave and whatever has been revised since.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from surveywave.estimation.figures.estimates import Estimates
from surveywave.estimation.series.combination import correlation
from surveywave.estimation.series.covariance import Pairing
from surveywave.figure_key import Key

from ...engine.snapshot import Snapshot
from ...warehouse.records import digest
from ..estimates.changes import comparability
from ..estimates.inputs import EstimatedWave
from ..estimates.reclassification import reclassification
from ..weights.chain import pair_chains
from .columns import link_columns, own_columns, places, shifts

NEAR = 14  # every lag up to this is measured, which is all that a quarter's change on the year needs
FAR = 24
_SOURCES = ("estimates", "figure_data", "figure_spec", "chain_units", "reclassification", "published")


class Pair(NamedTuple):
    """What a wave's figures are correlated with."""

    earlier: str  # a wave
    later_former: bool = False  # the wave itself is taken under its former classes
    earlier_former: bool = False


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """The arrays follow `keys`."""

    wave: str
    source: str  # a digest of the results that it was made from
    keys: Sequence[Key]
    columns: Mapping[str, np.ndarray]
    correlations: Mapping[Pair, np.ndarray]  # NaN where the two waves define the figure differently


def source_of(snapshot: Snapshot, links: Sequence[str]) -> str:
    return digest([[snapshot.stored(name).key for name in _SOURCES if snapshot.has(name)], snapshot.wave in links])


class Measurer:
    """For the waves of one series, oldest first. `anchors` are waves that every later one is correlated with."""

    def __init__(self, waves: Sequence[Snapshot], links: Sequence[str], anchors: Sequence[str]) -> None:
        self.waves = {snapshot.wave: snapshot for snapshot in waves}
        self.numbers = {snapshot.wave: snapshot.period.number for snapshot in waves}
        self.previous = dict(zip(self.waves, [None, *self.waves], strict=False))
        self.links = [wave for wave in self.waves if wave in links and self.previous[wave]]
        self.anchors = {waves[0].wave, *anchors}
        self.sources = {snapshot.wave: source_of(snapshot, links) for snapshot in waves}
        last = waves[-1]
        # The waves that the last one's changes start from.
        self.bases = [w for w in reversed(self.waves) if w in (self.previous[last.wave], str(last.period.year_ago))]
        self._kept: dict[str, EstimatedWave | None] = dict.fromkeys([last.wave, *self.bases])
        self._recent = lru_cache(1)(self._rebuild)
        self._former = lru_cache(4)(self._under_former_classes)

    def rebuild(self, wave: str) -> EstimatedWave:
        if wave not in self._kept:
            return self._recent(wave)
        self._kept[wave] = found = self._kept[wave] or self._rebuild(wave)
        return found

    def gather(self, held: Sequence[Measurement]) -> list[Measurement]:
        """Every wave's measurement. `held` are those of an earlier series, which serve where nothing has changed."""
        sound = {each.wave for each in held if self.sources.get(each.wave) == each.source}
        known = {
            each.wave: replace(each, correlations={p: v for p, v in each.correlations.items() if p.earlier in sound})
            for before, each in zip([None, *held], held, strict=False)
            if each.wave in sound
            and (before and before.wave) == self.previous[each.wave]
            and (before is None or before.wave in sound)
        }
        if len(self.waves) - len(known) > 1:  # they share most of their earlier waves, which is worth the memory
            self._recent = lru_cache(NEAR + len(self.anchors) + 4)(self._rebuild)
        found: list[Measurement] = []
        for wave in self.waves:
            measured = known.get(wave) or self._measure(wave, found)
            had = {pair.earlier for pair in measured.correlations}
            wanted = self._partners(wave)
            pairs = {pair: values for pair, values in measured.correlations.items() if pair.earlier in wanted}
            for other in (other for other in wanted if other not in had):
                pairs |= self._correlations(wave, other)
            found.append(replace(measured, correlations=dict(sorted(pairs.items()))))
        return found

    def _partners(self, wave: str) -> list[str]:
        number, far = self.numbers[wave], (FAR, self.waves[wave].period.per_year)
        always = {self.previous[wave], *self.anchors, *self.links}
        return [wave] * (wave in self.links) + [
            other
            for other, earlier in reversed(self.numbers.items())
            if earlier < number and (number - earlier <= NEAR or number - earlier in far or other in always)
        ]

    def _rebuild(self, wave: str) -> EstimatedWave:
        return EstimatedWave.rebuild(self.waves[wave])

    def _under_former_classes(self, wave: str) -> Estimates | None:
        previous = self.previous[wave]
        found = reclassification(self.waves[previous], self.rebuild(wave)) if previous and wave in self.links else None
        return found.former if found else None

    def _measure(self, wave: str, earlier: Sequence[Measurement]) -> Measurement:
        now = self.rebuild(wave)
        keys = now.estimates.keys
        breaks = {name: np.zeros(len(keys), dtype=bool) for name in comparability([now], keys)}
        # A figure that was left out for a while is compared with the last wave that had it.
        blocks = [key.block for key in keys]
        uncompared = set(blocks)
        for other in reversed(earlier):
            if shared := uncompared and uncompared & {key.block for key in other.keys}:
                compared, uncompared = np.array([block in shared for block in blocks]), uncompared - shared
                for name, differs in comparability([self.rebuild(other.wave), now], keys).items():
                    breaks[name] |= compared & differs
        columns = own_columns(now, breaks) | {"shift": shifts(now, self.previous[wave])}
        columns |= link_columns(now, self._former(wave) if wave in self.links else None, linked=wave in self.links)
        return Measurement(wave=wave, source=self.sources[wave], keys=keys, columns=columns, correlations={})

    def _variants(self, wave: EstimatedWave) -> Iterator[tuple[bool, Estimates]]:
        """The wave's estimates, and for a link those under the former classes."""
        yield False, wave.estimates
        if wave.snapshot.wave in self.links and (former := self._former(wave.snapshot.wave)) is not None:
            yield True, former

    def _correlations(self, wave: str, other: str) -> dict[Pair, np.ndarray]:
        now, base = self.rebuild(wave), self.rebuild(other)
        chains, keys = (base.estimates.chain, now.estimates.chain), now.estimates.keys
        pairing = Pairing.of(*chains) if other == wave else pair_chains(base.snapshot, now.snapshot, *chains)
        # Values are carried forward from the wave before, however long ago that was.
        apart = 1 if other == self.previous[wave] else self.numbers[wave] - self.numbers[other]
        redefined, found = comparability([base, now], keys)["definition_changed"], {}
        for earlier_former, before in self._variants(base):
            for later_former, after in self._variants(now):
                if other != wave or later_former > earlier_former:
                    columns = np.array([places(before, keys), places(after, keys)])
                    values = correlation(before, after, pairing, columns, apart)
                    found[Pair(other, later_former, earlier_former)] = np.where(redefined, np.nan, values)
        return found
