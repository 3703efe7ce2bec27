"""What must hold of every sample."""

from typing import TYPE_CHECKING, Any, TypedDict

from ..settings.survey import Settings
from .rule import Rule, Tables, between, has_rows, present, unique

if TYPE_CHECKING:
    import pyarrow as pa


class Burden(TypedDict):
    """In how many waves the sampled units have been so far."""

    mean: float
    max: int
    units: dict[str, int]  # by that number


class SampleFacts(TypedDict, total=False):
    """The sample as it was drawn, whatever the settings say now."""

    design: str
    settings: dict[str, Any]  # those of [sample] that are not at their default, and the seed
    clustered: bool
    has_size: bool
    waves_in_sample: float | None
    allocation: str | None
    n: int  # units
    draws: int  # clusters, where there are any
    planned: int
    take_alls: int
    strata: int
    sizes_replaced: int
    reserves: int  # how often a reserve was released
    reserve: int  # the units that those releases added
    previous_wave: str | None
    overlap: float | None  # the share of units that were also in that wave
    overlap_drawn: float | None  # the same, without take-alls
    new: int
    continuing: int
    left: int | None
    moves: int | None  # between strata
    burden: Burden
    frame: dict[str, str | None]  # a hash of each column that decided the draw
    differs: bool  # whether the frame or the settings have changed since
    summary: str


def rules(settings: Settings, tables: Tables, facts: SampleFacts) -> list[Rule]:
    found = [
        has_rows("sample"),
        unique("sample", "id", says="no unit is sampled twice"),
        present("sample", "probability"),
        between("sample", "probability", "every probability lies in (0, 1]", 0, 1, above=True),
        between("sample", "design_weight", "every design weight is finite and at least 1", 1),
        between("sample", "fpc", "every finite population correction lies in [0, 1]", 0, 1),
    ]
    if "population" in tables:
        summary = {"data": _by_stratum(tables, facts), "label": "stratum"}
        found += [
            between("population", "least", "every unit of the frame can be drawn", 0, 1, above=True, **summary),
            between(
                "population", "sum_over_n", "probabilities add up to n in each stratum", 1 - 1e-8, 1 + 1e-8, **summary
            ),
        ]
        # A panel is not topped up when its units leave the frame.
        if not facts["settings"].get("panels") or facts["settings"].get("per_cluster"):
            says = "each stratum has its sample size"  # Brewer's scheme draws n or n + 1, around a mean in between
            found.append(between("sample", "drawn_less_n", says, -1 + 1e-9, 1 - 1e-9, **summary))
        if "within" in tables["population"].column_names:
            found.append(between("population", "within", "every unit can be drawn in its cluster", 0, 1, above=True))
    return found


def _by_stratum(tables: Tables, facts: SampleFacts) -> "pa.Table":
    import numpy as np
    import pyarrow as pa

    unit = "cluster" if facts["clustered"] else "id"
    population = tables["population"].select([unit, "stratum", "probability"])
    if facts["clustered"]:
        population = population.group_by(population.column_names, use_threads=False).aggregate([])
    sums = population.group_by("stratum", use_threads=False).aggregate([("probability", "sum"), ("probability", "min")])
    drawn = tables["sample"].group_by("stratum", use_threads=False).aggregate([(unit, "count_distinct")])
    strata = tables["strata"].select(["stratum", "expected"]).join(sums, "stratum").join(drawn, "stratum")
    strata = strata.sort_by("stratum")
    expected, total, least, count = (
        np.nan_to_num(strata[name].to_numpy())
        for name in ("expected", "probability_sum", "probability_min", f"{unit}_count_distinct")
    )
    return pa.table(
        {"stratum": strata["stratum"], "least": least, "sum_over_n": total / expected, "drawn_less_n": count - expected}
    )
