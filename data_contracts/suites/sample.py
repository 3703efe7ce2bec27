"""What must hold of every sample."""

import numpy as np
import pyarrow as pa

from ..settings.survey import Settings
from .rule import Facts, Rule, Tables, between, has_rows, present, unique


def rules(settings: Settings, tables: Tables, facts: Facts) -> list[Rule]:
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
            # Brewer's scheme draws n or n + 1, around a mean in between.
            between("sample", "drawn_less_n", "each stratum has its sample size", -1 + 1e-9, 1 - 1e-9, **summary),
        ]
    return found


def _by_stratum(tables: Tables, facts: Facts) -> pa.Table:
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
