"""All that a wave's figures are computed from besides its chain, stored so that later waves can compute them again.

`figure_data` has the rows of `responses`, and `figure_spec` one JSON text. Last wave's values are among the data,
so rebuilding a wave needs neither its frame nor any wave before it.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.units import same_unit, units_of
from surveywave.estimation.arrays.classes import MISSING, crossed_labels
from surveywave.estimation.editing.items import Previous, Provenance, Variable
from surveywave.estimation.figures.domains import KEY, Figure
from surveywave.estimation.figures.estimates import Estimates, estimate, key_frame
from surveywave.estimation.figures.origins import Origins
from surveywave.estimation.weighting.chain import Chain
from surveywave.terms import category_term, previous_of

from ...engine.snapshot import Inputs, Snapshot
from ...warehouse.sql import quote
from ..editing.answers import Answers
from ..editing.rules import spelled
from ..responses.values import row_keys
from ..weights.chain import load_chain
from .origins import find_origins, origin_tables, read_origins
from .previous import last_answers, previous_columns, previous_variable
from .settings import figures_of, variables_of
from .stored_spec import FIGURE_FIELDS, VARIABLE_FIELDS, from_stored, to_stored


@dataclass(frozen=True, kw_only=True)
class FigureInputs:
    data: pd.DataFrame
    keys: np.ndarray
    variables: Sequence[Variable]
    figures: Sequence[Figure]
    provenance: Provenance
    domains: Mapping[str, Mapping[str, int]]
    method: Mapping[str, Any]  # of the weighting, to tell when it changes between waves
    units: Mapping[str, str] = field(default_factory=dict)  # of measure, for the variables that declare one
    origins: Origins | None = None  # last wave's side of any transitions
    frame: pd.DataFrame | None = None  # not stored: it bears only on the intervals and flags, which are

    @classmethod
    def gather(cls, inputs: Inputs, given: Answers, previous: "EstimatedWave | None") -> Self:
        settings, data = inputs.settings, given.values.copy(deep=False)
        rows, preset = pd.Index(given.keys), {}
        for name, edits in calibration_edits(inputs, given).groupby("variable"):
            if name in settings.variables:
                place = pd.Index(row_keys(edits)).get_indexer(rows)
                used = edits["used"].astype(data[name].dtype).array.take(place, allow_fill=True)
                data[name], preset[name] = data[name].mask(place >= 0, pd.Series(used)), place >= 0
        by_hand = given.edits[given.edits["method"] == "manual"].groupby("variable")
        manual = {str(name): rows.isin(row_keys(edits)) for name, edits in by_hand if name in settings.variables}
        listed = inputs.table("doubted").groupby("variable") if inputs.has("doubted") else ()
        doubted = {str(name): rows.isin(row_keys(values)) for name, values in listed}
        checks = [(rule.check, spelled(rule.where, data, settings.variables)) for rule in settings.editing.rules]
        variables = variables_of(settings, given.questions)
        last, last_keys = (previous.estimates.items, previous.inputs.keys) if previous else (None, np.zeros(0))
        for name in previous_columns(figures_of(settings)):
            data[name] = last_answers(name, last, last_keys, rows)
            variables.append(previous_variable(name, variables, last))
        figures, units = figures_of(settings, data), units_of(settings)
        then = previous.inputs.units if previous else {}
        comparable = [v for v in variables if same_unit(units.get(v.name), then.get(v.name))]
        origins = None
        if previous:
            origins = find_origins(inputs, given, figures, previous.snapshot, previous.estimates, last_keys)
        return cls(
            data=data,
            keys=rows.to_numpy(object),
            variables=variables,
            figures=figures,
            provenance=Provenance(
                previous=previous.last_values(comparable, rows) if previous else {},
                manual=manual,
                preset=preset,
                doubted=doubted,
                checks=checks,
            ),
            domains=_frame_domains(inputs, figures),
            method=inputs.derived["method"],
            units=units,
            origins=origins,
            frame=_frame_probabilities(inputs, figures),
        )

    def estimate(self, chain: Chain, seed: int, replicates: int | None) -> Estimates:
        return estimate(
            chain,
            self.data,
            self.figures,
            self.variables,
            seed=seed,
            replicates=replicates,
            provenance=self.provenance,
            domains=self.domains,
            keys=self.keys,
            origins=self.origins,
            frame=self.frame,
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """The columns are numbered, since users' names could clash with any others."""
        origin = self.provenance
        groups: dict[str, Mapping[str, Any]] = {
            "data": {name: self.data[name].array for name in self.data},
            "keys": {"": pd.array(self.keys, dtype="str")},
            "manual": origin.manual,
            "preset": origin.preset,
            "doubted": origin.doubted,
            "previous": {
                name: last.values if last.values.dtype.kind == "f" else pd.array(last.values, dtype="str")
                for name, last in origin.previous.items()
            },
            "age": {name: last.age for name, last in origin.previous.items()},
        }
        columns = {
            f"{group}_{number}": values
            for group, members in groups.items()
            for number, values in enumerate(members.values())
        }
        spec = {
            "columns": {group: list(members) for group, members in groups.items()},
            "variables": [to_stored(variable, VARIABLE_FIELDS) for variable in self.variables],
            "figures": [to_stored(figure, FIGURE_FIELDS) for figure in self.figures],
            "domains": self.domains,
            "method": self.method,
            "units": self.units,
            "checks": origin.checks,
        }
        own = {"figure_data": pd.DataFrame(columns), "figure_spec": pd.DataFrame({"json": [json.dumps(spec)]})}
        return own | origin_tables(self.origins)

    @classmethod
    def read(cls, snapshot: Snapshot) -> Self:
        spec, table = json.loads(snapshot.table("figure_spec")["json"].iloc[0]), snapshot.table("figure_data")

        def arrays(group: str) -> dict[str, np.ndarray]:
            return {
                name: table[f"{group}_{number}"].to_numpy()
                for number, name in enumerate(spec["columns"].get(group, ()))
            }

        ages = arrays("age")
        return cls(
            data=pd.DataFrame({name: table[f"data_{number}"] for number, name in enumerate(spec["columns"]["data"])}),
            keys=table["keys_0"].to_numpy(object),
            variables=[Variable(**from_stored(variable, VARIABLE_FIELDS)) for variable in spec["variables"]],
            figures=[Figure(**from_stored(figure, FIGURE_FIELDS)) for figure in spec["figures"]],
            provenance=Provenance(
                previous={name: Previous(values, ages[name]) for name, values in arrays("previous").items()},
                manual=arrays("manual"),
                preset=arrays("preset"),
                doubted=arrays("doubted"),
                checks=spec.get("checks", ()),
            ),
            domains=spec["domains"],
            method=spec["method"],
            units=spec["units"] if "units" in spec else units_of(snapshot.settings),
            origins=read_origins(snapshot),
        )


@dataclass(frozen=True, kw_only=True)
class EstimatedWave:
    """A wave's figures, with what a covariance needs; `table` is its `estimates`, in the order of their keys."""

    snapshot: Snapshot
    inputs: FigureInputs
    estimates: Estimates
    table: pd.DataFrame

    @classmethod
    def rebuild(cls, snapshot: Snapshot) -> Self:
        """Levels and errors are the stored ones, whatever version made them; only correlations are computed anew."""
        inputs = FigureInputs.read(snapshot)
        rebuilt = inputs.estimate(load_chain(snapshot), snapshot.seed, replicates=0)
        table = key_frame(rebuilt.keys).merge(snapshot.table("estimates"), on=list(KEY), how="left", validate="1:1")
        stored = {name: table[name].to_numpy(float) for name in ("estimate", "se", "df")}
        return cls(snapshot=snapshot, inputs=inputs, estimates=replace(rebuilt, **stored), table=table)

    def last_values(self, variables: Sequence[Variable], rows: pd.Index) -> dict[str, Previous]:
        """This wave's values before winsorisation, on the `rows` of a later wave that may impute from them."""
        place, found = pd.Index(self.inputs.keys).get_indexer(rows), {}
        for variable in variables:
            item = self.estimates.items.done.get(variable.name)
            derived = variable.source or previous_of(variable.name)
            if item is None or item.age is None or item.variable.kind != variable.kind or derived:
                continue
            age = np.append(item.age, np.inf)[place]
            if item.unwinsorised is None:
                labels = np.array([*item.labels, None], dtype=object)
                found[variable.name] = Previous(labels[np.where(np.isfinite(age), item.values[place], -1)], age)
            elif "previous" in (variable.impute or ["previous"]):
                accepted = item.present & np.logical_not(self.inputs.provenance.doubted.get(variable.name, False))
                values = np.append(np.where(accepted, item.unwinsorised, np.nan), np.nan)
                found[variable.name] = Previous(values[place], age)
        return found


def calibration_edits(inputs: Inputs, given: Answers) -> pd.DataFrame:
    """The values that the weights stage imputed, which the figures keep so as to agree with the margins."""
    return inputs.table("calibration_edits") if inputs.has("calibration_edits") else given.edits.iloc[:0]


def _frame_domains(inputs: Inputs, figures: Sequence[Figure]) -> dict[str, dict[str, int]]:
    """The frame's units in each domain of each `by` that names only columns of the frame."""
    found = {}
    for by, columns in _frame_breakdowns(inputs, figures).items():
        cell = ", ".join(f"coalesce({quote(name)}::VARCHAR, '{MISSING}')" for name in columns)
        counts = inputs.query(f"SELECT [{cell}] AS cell, count(*) AS units FROM frame GROUP BY ALL", ["frame"])
        found[by] = dict(
            sorted(zip(crossed_labels([*map(tuple, counts["cell"])]), counts["units"].tolist(), strict=True))
        )
    return found


def _frame_probabilities(inputs: Inputs, figures: Sequence[Figure]) -> pd.DataFrame | None:
    """The frame's units by domain and band of probability; None for a sample that was drawn elsewhere."""
    if not inputs.has("population") or "probability" not in inputs.stored("population").columns:
        return None
    named = {name for columns in _frame_breakdowns(inputs, figures).values() for name in columns}
    columns = sorted(named - {"probability", "units"})
    labels = "".join(f"f.{quote(name)}::VARCHAR, " for name in columns)
    chance = "(p.probability * p.within)" if "within" in inputs.stored("population").columns else "p.probability"
    found = inputs.query(
        f"SELECT {labels}least(count(*) / sum(1 / {chance}), 1), count(*) FROM population p "
        f"{'LEFT JOIN frame f ON p.id = f.id ' if columns else ''}WHERE p.probability > 0 "
        f"GROUP BY {labels}round(10 * ln({chance})) ORDER BY ALL",
        ["population", "frame"] if columns else ["population"],
    )
    return found.set_axis([*columns, "probability", "units"], axis=1) if len(found) else None


def _frame_breakdowns(inputs: Inputs, figures: Sequence[Figure]) -> dict[str, Sequence[str]]:
    terms = {by: category_term(by).categories for by in sorted({by for figure in figures for by in figure.by})}
    return {
        by: columns
        for by, columns in terms.items()
        if not any(name in inputs.settings.variables or previous_of(name) for name in columns)
    }
