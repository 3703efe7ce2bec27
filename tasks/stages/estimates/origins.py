"""Last wave's side of the transitions: found from the two waves, and stored so that this one can be rebuilt alone.

`origin_rows` has the rows of `responses`, `origin_spec` one JSON text of counts, and `origin_scores` their errors.
"""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from surveywave.estimation.figures.domains import Figure
from surveywave.estimation.figures.estimates import Estimates
from surveywave.estimation.figures.origins import BORN, NOT_ELIGIBLE, Link, Origin, Origins

from ...engine.snapshot import Inputs, Snapshot
from ..editing.answers import Answers
from ..sample.tables import positions
from ..weights.scores import scores_from, scores_table

_ARRAYS = ("levels", "leavers", "leaving_units", "level_scores", "leaver_scores")


def find_origins(
    inputs: Inputs, given: Answers, figures: Sequence[Figure], before: Snapshot, last: Estimates, keys: np.ndarray
) -> Origins | None:
    """`before`, `last` and `keys` are the earlier wave, its figures and its rows' keys."""
    if not any(figure.description.two_waves for figure in figures):
        return None
    chain = last.chain
    then, now = pa.array(chain.design.keys[chain.unit], pa.string()), pa.array(given.values["id"], pa.string())
    later, earlier = positions(then, now), positions(now, then)
    ineligible = np.append((given.values["outcome"] == "ineligible").to_numpy(), False)
    leaving, entry = NOT_ELIGIBLE * ineligible[later], NOT_ELIGIBLE * np.append(~chain.eligible, False)[earlier]
    if (
        inputs.derived.get("frames")
        and before.settings.frame is not None
        and _is_population(before, chain.design.weights)
    ):
        leaving[(later < 0) & (positions(then, inputs.arrow("frame", ["id"])["id"]) < 0)] = BORN
        entry[(earlier < 0) & (positions(now, before.arrow("frame", ["id"])["id"]) < 0)] = BORN
    place = pd.Index(keys).get_indexer(pd.Index(given.keys))
    link = Link(place=place, resampled=(later >= 0, earlier >= 0), outside=(leaving, entry))
    return Origins.of(chain, last.items, figures, link)


def _is_population(wave: Snapshot, weights: np.ndarray) -> bool:
    """The frame of a given sample may list that sample alone, and then says nothing of births and deaths."""
    return wave.has("frame") and wave.stored("frame").rows > 0.5 * weights.sum()


def origin_tables(origins: Origins | None) -> dict[str, pd.DataFrame]:
    if origins is None:
        return {}
    states = {f"state_{number}": origin.state for number, origin in enumerate(origins.tables.values())}
    spec = {
        name: {"domains": origin.domains, "categories": origin.categories}
        | {key: getattr(origin, key).tolist() for key in _ARRAYS}
        for name, origin in origins.tables.items()
    }
    return {
        "origin_rows": pd.DataFrame({"entry": origins.entry, "resampled": origins.resampled, **states}),
        "origin_spec": pd.DataFrame({"json": [json.dumps(spec)]}),
        "origin_scores": scores_table(origins.scores),
    }


def read_origins(snapshot: Snapshot) -> Origins | None:
    if not snapshot.has("origin_spec"):
        return None
    rows, spec = snapshot.table("origin_rows"), json.loads(snapshot.table("origin_spec")["json"].iloc[0])
    tables = {
        name: Origin(
            **stored | {key: np.array(stored[key]) for key in _ARRAYS}, state=rows[f"state_{number}"].to_numpy()
        )
        for number, (name, stored) in enumerate(spec.items())
    }
    return Origins(
        entry=rows["entry"].to_numpy(),
        resampled=rows["resampled"].to_numpy(),
        tables=tables,
        scores=scores_from(snapshot.table("origin_scores")),
    )
