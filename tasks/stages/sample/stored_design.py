"""What the variances need to know of a stored sample's design, and of two waves' designs together."""

from typing import Literal

import numpy as np
import pandas as pd

from surveywave.data_contracts.settings.sample import ORDERED, SIZE_FIRST
from surveywave.data_contracts.suites.sample import SampleFacts
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.sampling.midzuno_brewer import QuadraticForm
from surveywave.estimation.sampling.rotation import Rotation, offsets, two_wave_probability

from ...engine.snapshot import Snapshot
from .tables import form_from_table, stage_columns

DESIGN_COLUMNS = ["id", "stratum", "cluster", "probability", "fpc", "centring", "take_all", "size"]


def coordination(earlier: Snapshot, later: Snapshot) -> Literal["permanent", "independent", "unknown"]:
    """How two waves' draws are related. Both snapshots must give the table `sample` and the facts of its stage.

    It is read from the numbers themselves: they are permanent if most units in both samples have moved as the
    rotation says. So a new seed, or a register that renews its numbers, makes the draws independent.
    """
    designs = {snapshot.facts(SampleFacts)["design"] for snapshot in (earlier, later)}
    if "given" in designs:
        return "unknown"
    if not designs <= set(ORDERED):
        return "independent"
    if _in_panels(earlier) or _in_panels(later):
        return "permanent"
    both = earlier.table("sample", ["id", "prn"]).merge(later.table("sample", ["id", "prn"]), on="id")
    moved = (both["prn_x"] - both["prn_y"]).to_numpy()
    as_rotated = np.zeros(len(moved), dtype=bool)
    for distance in offsets(_rotation(earlier), _rotation(later))[0]:
        as_rotated |= np.abs((moved - distance + 0.5) % 1 - 0.5) < 1e-6
    return "permanent" if 2 * as_rotated.sum() >= len(moved) else "independent"


def pair_probability(earlier: Snapshot, later: Snapshot, first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
    """π₁₂ for units or clusters with these probabilities in the two waves; None if either was drawn elsewhere."""
    relation = coordination(earlier, later)
    if relation == "permanent" and (_in_panels(earlier) or _in_panels(later)):
        one, two = (wave.table("sample", ["id", "take_all"]).query("not take_all")["id"] for wave in (earlier, later))
        shared = one.isin(two).sum() / max(min(len(one), len(two)), 1)
        return np.where((first >= 1) | (second >= 1), first * second, shared * np.minimum(first, second))
    if relation == "permanent":
        return two_wave_probability(_rotation(earlier), _rotation(later), first, second)
    return first * second if relation == "independent" else None


def quadratic_form(snapshot: Snapshot) -> QuadraticForm | None:
    """Midzuno's or Brewer's exact variance estimator on the rows of `sample`, and None for every other design.

    The snapshot must give the tables `sample` and `quadratic_form`, and the facts of their stage.
    """
    if snapshot.facts(SampleFacts)["design"] not in SIZE_FIRST:
        return None
    return form_from_table(snapshot.arrow("quadratic_form"), snapshot.stored("sample").rows)


def design_table(snapshot: Snapshot) -> pd.DataFrame:
    """The columns of `sample` that `design_of` reads."""
    return snapshot.table("sample", [*DESIGN_COLUMNS, *stage_columns(snapshot.columns("sample"))])


def design_of(sample: pd.DataFrame, scheme: str) -> Design:
    stages = sum(name.startswith("fpc") for name in stage_columns(sample.columns))
    return Design.of(
        sample["probability"],
        stratum=sample["stratum"],
        cluster=sample["cluster"] if sample["cluster"].notna().any() else None,
        fpc=sample["fpc_1" if stages else "fpc"],
        centring=sample["centring"],
        take_all=sample["take_all"],
        size=sample["size"].to_numpy(dtype=float, na_value=np.nan),
        scheme="given" if scheme == "respondents" else scheme,
        ids=sample["id"],
        later_stages=[(sample.get(f"cluster_{stage}"), sample[f"fpc_{stage}"]) for stage in range(2, stages + 1)],
    )


def _in_panels(snapshot: Snapshot) -> bool:
    """Whether it is the first stage that draws panels."""
    settings = snapshot.facts(SampleFacts)["settings"]
    return bool(settings.get("panels") and not settings.get("per_cluster"))


def _rotation(snapshot: Snapshot) -> Rotation:
    settings = snapshot.facts(SampleFacts)["settings"]
    return Rotation(snapshot.period.number, settings.get("waves_in_sample"), settings.get("start", 0.0))
