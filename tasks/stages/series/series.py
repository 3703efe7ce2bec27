"""A survey's figures from its earliest period to one wave, with all that the table `series` is computed from.

A wave stores the whole of this, so a release keeps the earlier figures, prices and seasonal factors that it used.
`series_figures` has a row for each figure, `series_levels` one for each period and figure, and `series_correlations`
one for each pair of waves and figure.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from surveywave.data_contracts.suites.series import SeriesFacts
from surveywave.data_contracts.waves import Period
from surveywave.estimation.figures.estimates import key_frame
from surveywave.estimation.series.combination import AlignedWaves
from surveywave.estimation.series.periods import Adjustment, Timeline, between_lags
from surveywave.figure_key import KEY, Key

from ...engine.snapshot import Snapshot
from ..publication.shown import keys_of
from .measurement import Measurement, Pair

ADJUSTMENTS = ("none", "deflated", "seasonal", "deflated seasonal")
_FACTORS = tuple(f"{name} {part}" for name in ADJUSTMENTS for part in ("scale", "offset"))
_OF_THE_SERIES = ("column", "present", "redefined", *_FACTORS)


@dataclass(frozen=True, kw_only=True)
class Series:
    first: Period
    keys: Sequence[Key]
    figures: dict[str, np.ndarray]  # over_time, and whether each X-13 adjustment rests on a confidential figure
    # Periods × figures: a measurement's columns; `column`, the figure's position in its wave, or -1; `present`;
    # `redefined`, which nothing may cross; and each adjustment's scale and offset.
    levels: dict[str, np.ndarray]
    correlations: Mapping[str, Mapping[Pair, np.ndarray]]  # by the later wave
    sources: Mapping[str, str]  # of the survey's own waves, as in their measurements
    base: str | None  # as the settings give it

    @property
    def length(self) -> int:
        return len(self.levels["estimate"])

    @cached_property
    def positions(self) -> dict[str, int]:
        """Of the survey's own waves."""
        return {wave: Period.parse(wave, self.first.frequency).number - self.first.number for wave in self.sources}

    @property
    def first_own(self) -> int:
        """The periods before this come from the file of history."""
        return min(self.positions.values())

    @property
    def adjustments(self) -> dict[str, Adjustment]:
        shape, levels = self.levels["estimate"].shape, self.levels
        found = {
            name: Adjustment(levels[f"{name} scale"], levels.get(f"{name} offset", np.zeros(shape)))
            for name in ADJUSTMENTS
            if f"{name} scale" in levels
        }
        return {"none": Adjustment(np.ones(shape), np.zeros(shape)), **found}

    @cached_property
    def timeline(self) -> Timeline:
        levels, waves = self.levels, {at: wave for wave, at in self.positions.items()}
        linked = np.flatnonzero(levels["linked"].any(axis=1)).tolist()
        rows = [(at, False) for at in range(self.length)] + [(at, True) for at in linked]
        none = np.zeros(len(self.keys))

        @cache
        def correlation(i: int, j: int) -> np.ndarray:
            (early, earlier_former), (late, later_former) = sorted([rows[i], rows[j]])
            if early not in waves or late not in waves:  # figures from history are taken as independent
                return none
            measured = self.correlations.get(waves[late], {})
            if (pair := Pair(waves[early], later_former, earlier_former)) in measured:
                return np.nan_to_num(measured[pair])
            # A link at which no unit moved was measured only under its own classes.
            later_former &= any(pair.later_former for pair in measured)
            by_lag = {
                late - at: np.where(levels["column"][at] < 0, np.nan, values)
                for pair, values in measured.items()
                if pair[1:] == (later_former, False) and (at := self.positions[pair.earlier]) < late
            }
            return between_lags(by_lag, late - early) if by_lag and late > early else none

        def stacked(name: str) -> np.ndarray:
            return np.vstack([levels[name], levels[f"former_{name}"][linked]])

        unused = np.zeros((len(rows), len(self.keys)), dtype=np.int64)
        aligned = AlignedWaves(
            keys=self.keys,
            columns=unused,
            estimate=stacked("estimate"),
            se=stacked("se"),
            df=stacked("df"),
            respondents=unused,
            correlation=correlation,
        )
        return Timeline(
            waves=aligned,
            links={at: self.length + number for number, at in enumerate(linked)},
            denominator=levels["denominator"],
            shift=levels["shift"],
            redefined=levels["redefined"],
            summed=self.figures["over_time"] == "sum",
        )

    def measurements(self) -> list[Measurement]:
        """Each wave's, as it went into this series."""
        found = []
        for wave, at in self.positions.items():
            column = self.levels["column"][at]
            own = np.argsort(column)[np.count_nonzero(column < 0) :]
            found.append(
                Measurement(
                    wave=wave,
                    source=self.sources[wave],
                    keys=[self.keys[figure] for figure in own],
                    columns={name: cells[at, own] for name, cells in self.levels.items() if name not in _OF_THE_SERIES},
                    correlations={pair: values[own] for pair, values in self.correlations.get(wave, {}).items()},
                )
            )
        return found

    def tables(self) -> dict[str, pd.DataFrame | pa.Table]:
        pairs = [(wave, *pair) for wave, measured in self.correlations.items() for pair in measured]
        values = [values for measured in self.correlations.values() for values in measured.values()]
        # Only a pair's first row names it, which keeps the table narrow.
        named = np.full(len(pairs) * len(self.keys), -1)
        named[:: len(self.keys)] = np.arange(len(pairs))
        names = pa.array([" ".join(map(str, pair)) for pair in pairs], pa.string())
        return {
            "series_figures": key_frame(self.keys).assign(**self.figures),
            "series_levels": pa.table({name: cells.ravel() for name, cells in self.levels.items()}),
            "series_correlations": pa.table(
                {"pair": names.take(pa.array(named, mask=named < 0)), "correlation": np.concatenate([[], *values])}
            ),
        }

    @classmethod
    def read(cls, snapshot: Snapshot) -> Self:
        facts = snapshot.facts(SeriesFacts)
        figures, levels, pairs = (snapshot.arrow(f"series_{name}") for name in ("figures", "levels", "correlations"))
        correlations: dict[str, dict[Pair, np.ndarray]] = {}
        rows = pairs["correlation"].to_numpy().reshape(-1, len(figures))
        for name, values in zip(pairs["pair"].drop_null().to_pylist(), rows, strict=True):
            wave, earlier, later_former, earlier_former = name.split()
            correlations.setdefault(wave, {})[Pair(earlier, later_former == "True", earlier_former == "True")] = values
        return cls(
            first=Period.parse(facts["first"], snapshot.settings.frequency),
            keys=keys_of(figures.to_pandas()),
            figures={name: figures[name].to_numpy() for name in figures.column_names if name not in KEY},
            levels={name: levels[name].to_numpy().reshape(-1, len(figures)) for name in levels.column_names},
            correlations=correlations,
            sources=facts["sources"],
            base=facts["chosen_base"],
        )
