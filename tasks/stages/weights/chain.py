"""A wave's estimation chain as stored tables, from which it is rebuilt without the frame or any file.

`chain_units` has a row for each sampled unit, `chain_matrices` the entries of its sparse matrices, and `chain_spec`
one JSON text with the rest. Composite weights add `chain_scores`, the errors of the estimates that they build on.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.estimation.arrays.classes import Classes, classes_of
from surveywave.estimation.arrays.matrices import Matrix
from surveywave.estimation.response.predictors import Column, ModelMatrix
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.sampling.midzuno_brewer import QuadraticForm
from surveywave.estimation.series.covariance import Pairing
from surveywave.estimation.weighting.calibration_step import Margins
from surveywave.estimation.weighting.carried import EstimatedTotals
from surveywave.estimation.weighting.chain import Chain, build_chain
from surveywave.estimation.weighting.nonresponse import FollowUp, Response

from ...engine.snapshot import Snapshot
from ..propensity.response_model import outcome_masks
from ..sample.stored_design import design_of, pair_probability
from .scores import scores_from, scores_table

# The keys of `chain_spec`, each with the field that holds it. The keys are part of the warehouse's format and never
# change; a field may be renamed.
RESPONSE_FIELDS = {
    "model": "model",
    "weighted": "weighted",
    "classes": "classes",
    "floor": "floor",
    "min_class_size": "min_class_size",
    "variance_type": "variance_type",
    "composite": "composite",
}
MARGINS_FIELDS = {
    "method": "method",
    "bounds": "bounds",
    "labels": "labels",
    "same_weight": "same_weight",
    "of_units": "of_units",
    "totals": "totals",
    "trim": "trim",
}


def load_chain(snapshot: Snapshot) -> Chain:
    """The chain behind the wave's weights. Its rows are those of `responses`."""
    return StoredChain.read(snapshot).build()


def pair_chains(earlier: Snapshot, later: Snapshot, first: Chain, second: Chain) -> Pairing:
    """What the two waves' samples share, with π₁₂ from their rotation where both were drawn here."""
    if "respondents" in [wave.facts(SampleFacts)["design"] for wave in (earlier, later)]:  # whatever their ids
        nobody = np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
        return Pairing(sampled=nobody, overlap=np.zeros(0), units=nobody, unit_overlap=np.zeros(0))
    return Pairing.of(first, second, partial(pair_probability, earlier, later))


@dataclass
class StoredChain:
    """The arguments of `build_chain`, in forms that a table can hold.

    `units` has the design's columns, `outcome`, and `rows`, the number of each unit's rows. With a second phase it
    also has `first_outcome` and `cell`, and with weights of 1 set by hand, `alone`.
    """

    units: pd.DataFrame
    spec: dict[str, Any]
    matrices: dict[str, Matrix] = field(default_factory=dict)
    estimated: EstimatedTotals | None = None

    def add_response(self, response: Response) -> None:
        self.spec["response"] = {key: getattr(response, name) for key, name in RESPONSE_FIELDS.items()}
        if response.groups is not None:
            self._add_classes("groups", classes_of(response.groups))
        if response.group_totals is not None:
            self.spec["group_totals"] = [[*key, total] for key, total in response.group_totals.items()]
        if (predictors := response.predictors) is not None:
            self.matrices["predictors"] = predictors.values
            for position, classes in enumerate(predictors.classes.values()):
                self._add_classes(f"predictor_{position}", classes)
            means, shares = predictors.population_means, predictors.population_shares
            self.spec["predictors"] = {
                "columns": [[column.name, column.term] for column in predictors.columns],
                "terms": list(predictors.classes),
                "means": None if means is None else means.tolist(),
                "shares": None if shares is None else {term: values.tolist() for term, values in shares.items()},
            }

    def add_margins(self, margins: Margins) -> None:
        self.matrices["margins"] = margins.z
        options = {key: getattr(margins, name) for key, name in MARGINS_FIELDS.items()}
        self.spec["margins"] = {**options, "totals": np.asarray(margins.totals).tolist()}

    def add_form(self, form: QuadraticForm) -> None:
        self.units["form_diagonal"], self.matrices["form"] = form.diagonal, form.basis
        self.spec["form_signs"] = form.signs.tolist()

    @cached_property
    def design(self) -> Design:
        design = design_of(self.units, self.spec["scheme"])
        if "form" not in self.matrices:
            return design
        diagonal, signs = self.units["form_diagonal"].to_numpy(), np.array(self.spec["form_signs"])
        return replace(design, form=QuadraticForm(diagonal=diagonal, basis=self.matrices["form"], signs=signs))

    def build(self, response: Response | None = None) -> Chain:
        """The chain, with the stored response model unless another is given."""
        units, spec, masks = self.units, self.spec, outcome_masks(self.units["outcome"])
        follow_up = margins = None
        if "cell" in units:
            masks["unknown"] = outcome_masks(units["first_outcome"])["unknown"]
            chased = units["cell"].notna().to_numpy()
            # `selected` is stored only if the follow-up's answers are weighted by their propensities.
            cell, selected = units["cell"].fillna(""), units.get("selected")
            follow_up = FollowUp(first_nonrespondent=chased, cell=cell, alpha=spec["alpha"], selected=selected)
        if options := spec.get("margins"):
            labels = [(variable, category) for variable, category in options["labels"]]
            bounds = tuple(options["bounds"]) if options["bounds"] else None
            options = options | {"labels": labels, "bounds": bounds}
            margins = Margins(z=self.matrices["margins"], **{MARGINS_FIELDS[key]: options[key] for key in options})
        chain = build_chain(
            self.design,
            **masks,
            response=response or self._response(),
            follow_up=follow_up,
            unit=np.repeat(np.arange(len(units)), units["rows"]),
            take_all=spec["take_all"],
        )
        if "alone" in units:
            chain = chain.standing_alone(units["alone"].to_numpy(bool))
        return chain if margins is None else chain.calibrated(margins, self.estimated)

    def tables(self) -> dict[str, pd.DataFrame]:
        shapes, parts = {}, [(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))]
        for name, matrix in self.matrices.items():
            entries = sparse.csr_array(matrix).tocoo()
            parts.append((entries.row.astype(np.int32), entries.col.astype(np.int32), entries.data))
            shapes[name] = {"shape": list(map(int, matrix.shape)), "entries": entries.nnz}
            shapes[name]["dense"] = not sparse.issparse(matrix)
        row, column, value = map(np.concatenate, zip(*parts, strict=True))
        spec, scores = {**self.spec, "matrices": shapes}, {}
        if totals := self.estimated:
            spec["estimated"] = {"columns": totals.columns.tolist(), "slopes": totals.slopes.tolist()}
            scores["chain_scores"] = scores_table(totals.scores)
        return {
            **scores,
            "chain_units": self.units,
            "chain_matrices": pd.DataFrame({"row": row, "column": column, "value": value}),
            "chain_spec": pd.DataFrame({"json": [json.dumps(spec)]}),
        }

    @classmethod
    def read(cls, snapshot: Snapshot) -> Self:
        spec = json.loads(snapshot.table("chain_spec")["json"].iloc[0])
        entries, matrices, first = snapshot.table("chain_matrices"), {}, 0
        for name, about in spec.pop("matrices").items():
            part = entries.iloc[first : (first := first + about["entries"])]
            starts = np.searchsorted(part["row"], np.arange(about["shape"][0] + 1))
            data = (part["value"].to_numpy(copy=True), part["column"].to_numpy(copy=True), starts.astype(np.int32))
            matrix = sparse.csr_array(data, shape=tuple(about["shape"]))
            matrices[name] = matrix.toarray() if about["dense"] else matrix
        estimated = None
        if about := spec.pop("estimated", None):
            scores = scores_from(snapshot.table("chain_scores"))
            estimated = EstimatedTotals(
                columns=np.array(about["columns"]), slopes=np.array(about["slopes"]), scores=scores
            )
        return cls(snapshot.table("chain_units"), spec, matrices, estimated)

    def _add_classes(self, name: str, classes: Classes) -> None:
        self.units[name] = classes.codes
        self.spec.setdefault("labels", {})[name] = classes.labels

    def _classes(self, name: str) -> Classes:
        return Classes(self.units[name].to_numpy(), tuple(self.spec["labels"][name]))

    def _response(self) -> Response:
        about: Mapping[str, Any] | None = self.spec.get("predictors")
        totals, predictors = self.spec.get("group_totals"), None
        if about is not None:
            shares = about["shares"]
            predictors = ModelMatrix(
                values=self.matrices["predictors"],
                columns=tuple(Column(name=name, term=term) for name, term in about["columns"]),
                classes={term: self._classes(f"predictor_{i}") for i, term in enumerate(about["terms"])},
                numbers={},
                within={},
                population_means=None if about["means"] is None else np.array(about["means"]),
                population_shares=None if shares is None else {term: np.array(shares[term]) for term in shares},
            )
        return Response(
            **{RESPONSE_FIELDS[key]: value for key, value in self.spec.get("response", {}).items()},
            predictors=predictors,
            groups=self._classes("groups") if "groups" in self.units else None,
            group_totals=None if totals is None else {(stratum, group): total for stratum, group, total in totals},
        )
