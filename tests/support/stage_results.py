"""What each stage gives on two small surveys, kept as text: PYTHONPATH=tests python tests/support/stage_results.py

That command writes tests/tasks/stage_results/ again. It refuses a stage whose results have moved while its version
has not, unless an earlier stage's have moved too. Give --same-version if only the surveys below have changed.
"""

import hashlib
import json
import math
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from support.surveys import run, stored, write
from surveywave.tasks.pipeline import PIPELINE

FOLDER = Path(__file__).parents[1] / "tasks/stage_results"
WAVES = ("2026-01", "2026-02")
TOLERANCE = 1e-7  # other processors round otherwise, and iterative fits enlarge that

FIRMS = """
name = "Firms"
seed = 3
[frame]
file = "frame.csv"
id = "unit"
[sample]
size = "turnover"
strata = ["region"]
n = 200
waves_in_sample = 6
[responses]
files = "responses/{wave}/*.csv"
id = "unit"
[variables]
sales = { type = "number", min = 0, impute = ["previous", "ratio"], classes = ["region"], winsorise = 400 }
online = "category"
web = { type = "number", applies_to = { online = ["yes"] } }
[propensity]
model = "logit"
categories = ["region"]
numbers = ["log(turnover)"]
[weighting]
method = "ratio"
numbers = ["trade:turnover"]
[follow_up]
budget = 30
[[estimates]]
statistic = "total"
variable = "sales"
by = ["trade"]
[[estimates]]
statistic = "ratio"
variable = "web"
denominator = "sales"
[[estimates]]
statistic = "quantile"
variable = "sales"
q = [0.5]
"""
HOMES = """
name = "Homes"
seed = 5
[frame]
file = "frame.csv"
id = "unit"
[sample]
design = "srs"
cluster = "area"
strata = ["region"]
n = 30
waves_in_sample = 4
[responses]
files = "responses/{wave}/*.csv"
id = "unit"
member = "person"
[variables]
online = "category"
sales = "number"
[weighting]
method = "raking"
categories = ["region", "trade"]
replicates = 20
[[estimates]]
statistic = "proportion"
variable = "online"
by = ["region"]
[[estimates]]
statistic = "mean"
variable = "sales"
"""


def units():
    """From numpy's old generator, whose numbers never change."""
    random, number = np.random.RandomState(0), np.arange(1200)
    turnover = np.r_[9000, 8000, 7000, 6000, random.lognormal(4, 0.8, 1196).round(1)]
    frame = {"unit": [f"u{i:04}" for i in number], "area": [f"a{i % 200}" for i in number], "turnover": turnover}
    return pd.DataFrame(
        frame | {"region": np.array(["north", "south"])[number % 2], "trade": random.choice(["food", "other"], 1200)}
    )


def answers(seed, share):
    """The answers of about this share of all units, a tenth of them blank."""
    frame, random = units(), np.random.RandomState(seed)
    sales, online = frame["turnover"] * random.lognormal(0, 0.3, 1200), pd.Series(random.choice(["yes", "no"], 1200))
    given = pd.DataFrame({"sales": sales, "online": online, "web": (0.2 * sales).where(online == "yes")}).round(1)
    given = given.mask(random.random_sample(given.shape) < 0.1).assign(unit=frame["unit"])
    return given[random.random_sample(1200) < share]


def play(folder, settings):
    """Two waves. The firms' second has a follow-up, and homes have one or two members."""
    write(folder, {"survey.toml": settings, "frame.csv": units()})
    for seed, wave in enumerate(WAVES, 1):
        sampled, rows = run(folder, wave, until="sample").table("sample")["id"], answers(seed, 0.7)
        if settings is HOMES:
            others = answers(seed + 10, 0.5)
            rows = pd.concat([rows.assign(person=1), others[others["unit"].isin(rows["unit"])].assign(person=2)])
        write(folder, {f"responses/{wave}/1.csv": rows[rows["unit"].isin(sampled)]})
        if settings is FIRMS and wave == WAVES[-1]:
            chased, rows = run(folder, wave, "follow-up", follow_up=True).table("follow_up")["id"], answers(20, 0.8)
            write(folder, {f"responses/{wave}/2.csv": rows[rows["unit"].isin(chased)]})
        run(folder, wave, until="estimates" if settings is HOMES and wave == WAVES[0] else None)
    return stored(folder, WAVES[-1])


def of_column(column):
    """Numbers as their count, their sums by sign, and a sum that depends on their order. Anything else as a hash."""
    if column.name == "json":
        column = pd.Series(numbers_in([json.loads(text) for text in column]), dtype=float)
    if column.dtype.kind != "f":
        return hashlib.sha256(column.to_csv(index=False, lineterminator="\n").encode()).hexdigest()[:12]
    values = column.to_numpy(float, na_value=np.nan)
    known = np.isfinite(values)
    values, places = values[known], np.linspace(1, 2, len(known))[known]
    # No sum mixes signs, so that none cancels to rounding noise.
    return [int(known.sum()), values[values > 0].sum(), values[values < 0].sum(), np.abs(values) @ places]


def numbers_in(value):
    """The numbers and booleans in a JSON value. Its texts are names and wording."""
    if isinstance(value, dict | list):
        items = [value[key] for key in sorted(value)] if isinstance(value, dict) else value
        return [number for item in items for number in numbers_in(item)]
    return [value] if isinstance(value, int | float) else []


def compute(scratch):
    """For each stage, its version and a line for each column and each fact of the second wave."""
    found = {stage.name: {"version": stage.version} for stage in PIPELINE}
    for survey, settings in {"firms": FIRMS, "homes": HOMES}.items():
        # The contracts change no result, and would take most of the time.
        with mock.patch("surveywave.tasks.engine.execution.validate", return_value=[]):
            wave = play(scratch / survey, settings)
        for stage, result in wave.results.items():
            for table in sorted(result.tables):
                for name, column in wave.table(table).items():
                    found[stage][f"{survey} {table}.{name}"] = of_column(column)
            for name, fact in sorted(result.facts.items()):
                if numbers := numbers_in(fact):
                    found[stage][f"{survey} fact {name}"] = of_column(pd.Series(numbers, dtype=float))
    return found


def load(stage):
    path = FOLDER / f"{stage}.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else None


def save(stage, lines):
    def short(value):
        return [float(f"{number:.10g}") for number in value] if isinstance(value, list) else value

    text = ",\n".join(f"{json.dumps(name)}: {json.dumps(short(value))}" for name, value in lines.items())
    (FOLDER / f"{stage}.json").write_text(f"{{\n{text}\n}}\n", encoding="utf-8", newline="\n")


def moved(then, now):
    """The lines that differ, came or went."""

    def same(one, other):
        if isinstance(one, list) and isinstance(other, list):
            pairs = zip(one, other, strict=True)
            return all(math.isclose(a, b, rel_tol=TOLERANCE, abs_tol=TOLERANCE) for a, b in pairs)
        return one == other

    return [name for name in then | now if name != "version" and not same(then.get(name), now.get(name))]


def unannounced(kept, found):
    """The stages whose results moved under the same version, although those of every stage before them did not."""
    changed = {stage for stage in found if kept[stage] is None or moved(kept[stage], found[stage])}

    first = {stage for stage in changed if not changed.intersection(PIPELINE.upstream(stage))}
    return [name for name, then in kept.items() if then and name in first and then["version"] == found[name]["version"]]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        found = compute(Path(scratch))
    kept = {stage: load(stage) for stage in found}
    if "--same-version" not in sys.argv and (refused := unannounced(kept, found)):
        sys.exit("\n".join(f"Raise the version of {s}: {', '.join(moved(kept[s], found[s])[:5])}" for s in refused))
    FOLDER.mkdir(exist_ok=True)
    for stage, lines in found.items():
        if kept[stage] is None or kept[stage]["version"] != lines["version"] or moved(kept[stage], lines):
            save(stage, lines)
            print(f"Wrote {stage}.json for version {lines['version']}")
