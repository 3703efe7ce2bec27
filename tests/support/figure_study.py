"""Seeded simulations of figures, changes and averages, shared by the tests and by benchmarks/figure_coverage.py.

A study is a generator of runs, each of which yields {label: (estimate, se, lower, upper, truth)}.
"""

from functools import cache, partial
from itertools import islice

import numpy as np
import pandas as pd

from surveywave.estimation.editing.items import Previous, Provenance, Variable
from surveywave.estimation.figures.domains import Figure
from surveywave.estimation.figures.estimates import estimate
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.sampling.inclusion import inclusion_probabilities
from surveywave.estimation.sampling.order_sampling import OrderDesign
from surveywave.estimation.sampling.rotation import Rotation, two_wave_probability
from surveywave.estimation.series.changes import average, change
from surveywave.estimation.series.covariance import Pairing
from surveywave.estimation.weighting.calibration_step import Margins
from surveywave.estimation.weighting.chain import build_chain
from surveywave.estimation.weighting.nonresponse import Response

TOTAL = Figure(statistic="total", variable="y", by=["region"])
MEDIAN = Figure(statistic="quantile", variable="y", q=[0.5, 0.9])


@cache
def firms(units=4000, spread=1.2):
    """Skewed sizes; y0, y1, y2 are three waves of a variable near proportional to size, with lasting residuals."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"size": rng.lognormal(0, spread, units), "region": rng.choice(["north", "south"], units)})
    frame[["y0", "y1", "y2"]] = sales(frame["size"].to_numpy(), (frame["region"] == "north").to_numpy(), rng).T
    frame["online"] = np.where(rng.random(units) < np.where(frame["region"] == "north", 0.5, 0.3), "yes", "no")
    return frame


def sales(size, north, rng):
    lasting = rng.normal(0, 0.25, len(size)) + 0.2 * north
    return np.array([size * np.exp(lasting + rng.normal(0.02 * wave, 0.1, len(size))) for wave in range(3)])


def pareto(frame, n):
    probability = inclusion_probabilities(frame["size"].to_numpy(), n)
    return probability, OrderDesign.prepare(probability)


def chain_of(frame, probability, rows, responded):
    ids, size = rows.astype(str), frame["size"].to_numpy()[rows]
    return build_chain(Design.of(probability[rows], size=size, scheme="pareto", ids=ids), responded)


def outcome(result, at, truth, value="estimate"):
    return (*(getattr(result, name)[at] for name in (value, "se", "lower", "upper")), truth)


def numbers(rng, n, method, missing=0.25, response=0.8, replicates=None, spread=1.2, fixed=False):
    """Units and items go missing at random, take-alls too.

    The variance of an imputed take-all rests on a model, which is right on average over populations. So the values
    are drawn anew for each run, unless they are `fixed`.
    """
    frame = firms(spread=spread).rename(columns={"y0": "y"})
    probability, design = pareto(frame, n)
    variable, north = Variable(name="y", impute=[method], classes=["region"]), (frame["region"] == "north").to_numpy()
    figures = [TOTAL, Figure(statistic="mean", variable="y")]
    while True:
        rows = design.draw(rng.random(len(frame)))
        chain = chain_of(frame, probability, rows, rng.random(n) < response)
        y = frame["y"].to_numpy() if fixed else sales(frame["size"].to_numpy(), north, rng)[0]
        data = frame[["region"]].iloc[rows].assign(y=np.where(rng.random(n) < missing, np.nan, y[rows]))
        found = estimate(chain, data, figures, [variable], replicates=replicates, seed=int(rng.integers(1 << 30)))
        yield {
            "total": outcome(found, 0, y.sum()),
            "total of a domain": outcome(found, 1, y[north].sum()),
            "mean": outcome(found, 3, y.mean()),
        }


def categories(rng, n, missing=0.25):
    """A simple random sample, in which a hot deck fills a category that is also a domain."""
    frame = firms(2000, 0.5).rename(columns={"y0": "y"})
    online, north = frame["online"] == "yes", frame["region"] == "north"
    variable = Variable(name="online", kind="category", classes=["region"])
    figures = [
        Figure(statistic="proportion", variable="online"),
        Figure(statistic="total", variable="online", by=["region"]),
        Figure(statistic="total", variable="y", by=["online"]),
    ]
    while True:
        rows = np.sort(rng.choice(len(frame), n, replace=False))
        data = frame.iloc[rows].assign(online=lambda drawn: drawn["online"].mask(rng.random(n) < missing))
        chain = build_chain(Design.of(np.full(n, n / len(frame))))
        found = estimate(chain, data, figures, [variable], seed=int(rng.integers(1 << 30)))
        yield {
            "proportion": outcome(found, 1, online.mean()),
            "count in a domain": outcome(found, 5, (online & north).sum()),
            "total by the category": outcome(found, 10, frame["y"][online].sum()),
        }


def quantiles(rng, n, missing=0.2):
    frame = firms(spread=0.5).rename(columns={"y0": "y"})
    probability, design = pareto(frame, n)
    truth = np.quantile(frame["y"], MEDIAN.q, method="inverted_cdf")
    while True:
        rows = design.draw(rng.random(len(frame)))
        data = frame.iloc[rows].assign(y=lambda drawn: drawn["y"].mask(rng.random(n) < missing))
        found = estimate(chain_of(frame, probability, rows, rng.random(n) < 0.8), data, [MEDIAN])
        yield {"median": outcome(found, 0, truth[0]), "9th decile": outcome(found, 1, truth[1])}


def waves(rng, n, impute, lasting, missing=0.15, response=0.8):
    """Three waves with a twelfth rotated each time. `lasting` is the chance that a unit behaves as it did before."""
    frame, units = firms(), len(firms())
    probability, design = pareto(frame, n)
    rotations, north = [Rotation(wave, 12) for wave in range(3)], (frame["region"] == "north").to_numpy()
    figures = [Figure(statistic="total", variable="y"), Figure(statistic="quantile", variable="y", q=[0.5])]
    while True:
        y = sales(frame["size"].to_numpy(), north, rng)
        totals, medians = y.sum(axis=1), np.median(y, axis=1)
        prn, group, luck = rng.random(units), rng.random(units), rng.random((2, units))
        values, age, found = np.full(units, np.nan), np.full(units, np.inf), []
        for wave, rotation in enumerate(rotations):
            luck = np.where(rng.random(units) < lasting, luck, rng.random((2, units)))
            rows = design.draw(rotation.numbers(prn, group))
            data = pd.DataFrame({"y": np.where(luck[1] < missing, np.nan, y[wave])[rows]})
            chain = chain_of(frame, probability, rows, luck[0][rows] < response)
            history = Provenance(previous={"y": Previous(values[rows], age[rows])})
            found.append(estimate(chain, data, figures, [Variable(name="y", impute=impute)], provenance=history))
            item, values, age = found[-1].items["y"], np.full(units, np.nan), np.full(units, np.inf)
            values[rows], age[rows] = np.where(item.present, item.unwinsorised, np.nan), item.age
        pairings = {
            (i, j): Pairing.of(
                found[i].chain, found[j].chain, partial(two_wave_probability, rotations[i], rotations[j])
            )
            for i, j in ((0, 1), (0, 2), (1, 2))
        }
        moved, mean = change(found[1], found[2], pairings[1, 2]), average(found, pairings)
        relative, error = moved.relative_change[0], moved.relative_se[0]
        yield {
            "level": outcome(found[2], 0, totals[2]),
            "change": outcome(moved, 0, totals[2] - totals[1], "change"),
            "relative change": (
                relative,
                error,
                relative - 1.96 * error,
                relative + 1.96 * error,
                totals[2] / totals[1] - 1,
            ),
            "change of the median": outcome(moved, 1, medians[2] - medians[1], "change"),
            "average of three": outcome(mean, 0, np.mean(totals)),
        }


@cache
def persons(areas=1200, addresses=50):
    """Areas of equal size, whose households of 1 to 4 share some of their risk of unemployment."""
    rng = np.random.default_rng(2)
    home = np.repeat(np.arange(areas * addresses), rng.choice([1, 2, 3, 4], areas * addresses, p=[0.3, 0.4, 0.2, 0.1]))
    young, woman = rng.random(len(home)) < 0.3, rng.random(len(home)) < 0.5
    risk = -2.6 + rng.normal(0, 0.5, areas)[home // addresses] + rng.normal(0, 0.6, home[-1] + 1)[home] + 0.7 * young
    status = np.where(rng.random(len(home)) < 1 / (1 + np.exp(-risk)), "unemployed", "employed")
    status = np.where(rng.random(len(home)) < 0.3 + 0.1 * woman, "inactive", status)
    return pd.DataFrame({"home": home, "group": (2 * young + woman).astype(str), "status": status})


def households(rng, missing=0.0, areas=80, take=12, addresses=50):
    """Areas, then addresses; response differs between town and country; one weight a household meets person totals."""
    people = persons()
    all_areas, homes = (people["home"].max() + 1) // addresses, people["home"].to_numpy()
    z = pd.get_dummies(people["group"]).to_numpy(float)
    totals, starts = z.sum(axis=0), np.searchsorted(homes, np.arange(homes[-1] + 2))
    truth = (people["status"] == "unemployed").sum() / (people["status"] != "inactive").sum()
    rate = Figure(statistic="proportion", variable="status", where={"status": ["employed", "unemployed"]})
    status = Variable(name="status", kind="category", classes=["group"])
    while True:
        area = np.repeat(np.sort(rng.choice(all_areas, areas, replace=False)), take)
        drawn = area * addresses + np.sort(rng.random((areas, addresses)).argsort()[:, :take]).ravel()
        unit = np.repeat(np.arange(len(drawn)), np.diff(starts)[drawn])
        rows = starts[drawn][unit] + np.arange(len(unit)) - np.searchsorted(unit, unit)
        town = area % 2 == 0
        chain = build_chain(
            Design.of(np.full(len(drawn), areas / all_areas * take / addresses), cluster=area),
            rng.random(len(drawn)) < np.where(town, 0.6, 0.8),
            response=Response(model="groups", groups=town.astype(str)),
            margins=Margins(z=z[rows], totals=totals, same_weight=True),
            unit=unit,
        )
        data = people.iloc[rows]
        data = data.assign(status=data["status"].mask(rng.random(len(rows)) < missing))
        found = estimate(chain, data, [rate], [status], seed=int(rng.integers(1 << 30)))
        yield {"unemployment rate": outcome(found, [key[3] for key in found.keys].index("unemployed"), truth)}


def summarise(study, runs, seed=0, **options):
    """For each label: bias in standard deviations, the true variance, the mean estimated over it, and coverage."""
    results, summary = list(islice(study(np.random.default_rng(seed), **options), runs)), {}
    for label in results[0]:
        value, se, lower, upper, truth = np.array([result[label] for result in results]).T
        summary[label] = {
            "bias": (value - truth).mean() / (value - truth).std(),
            "variance": (value - truth).var(ddof=1),
            "ratio": np.mean(se**2) / (value - truth).var(ddof=1),
            "coverage": np.mean((lower <= truth) & (truth <= upper)),
        }
    return summary
