"""Why some checks fall short, each by changing one thing at a time: python benchmarks/causes.py [CAUSE ...]

The causes are follow-up, population, tree and bootstrap; the default is all four. benchmarks/plan.py traces the plans.
"""

import sys
from pathlib import Path

import numpy as np

from surveywave import estimation as sw
from surveywave.tasks.studies.papers import mantel_study

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import response_simulation
from support.chain_simulation import Case, Study, summary


def mean(values: np.ndarray, scale: float = 100) -> str:
    return f"{scale * np.mean(values):+.2f} ± {scale * np.std(values) / np.sqrt(len(values)):.2f}"


def follow_up(runs: int = 3000) -> None:
    """With the population's own calibration slopes the estimator is unbiased, so fitting them adds all of the bias."""
    units = mantel_study.population()
    inside, data = np.eye(3)[units["domain"]], units[["y", "domain"]]
    z, values = np.hstack([inside, inside * units[["x"]].to_numpy()]), inside * units[["y"]].to_numpy()
    slopes, truth = np.linalg.lstsq(z, values, rcond=None)[0], values.sum(axis=0)
    figure, rows = sw.Figure(statistic="total", variable="y", by=["domain"]), []
    for s, chain, _ in mantel_study.surveys(mantel_study.Study(kappa=0.5), runs, seed=1):
        found = sw.estimate(chain, data.iloc[s], [figure])
        unbiased = chain.adjusted @ values[s] + (z.sum(axis=0) - chain.adjusted @ z[s]) @ slopes
        value, se, margin = found.estimate[1:], found.se[1:], (found.upper - found.estimate)[1:]
        rows.append(np.array([value - truth, value - unbiased, se, margin]) / truth)
    error, added, se, margin = np.moveaxis(np.array(rows), 1, 0)
    print(f"follow-up: bias {mean(error.mean(axis=1))}%, of which calibration adds {mean(added.mean(axis=1))}%")
    print(f"  estimated over true variance {(np.mean(se**2, axis=0) / error.var(axis=0)).mean():.2f}")
    print(f"  correlation of error and se {np.corrcoef(error.ravel(), se.ravel())[0, 1]:.2f}")
    for name, limit in (("1.96 true deviations", 1.96 * error.std(axis=0)), ("1.96 se", 1.96 * se), ("ours", margin)):
        below, above = np.mean(error < -limit), np.mean(error > limit)
        print(f"  {name}: covers {1 - below - above:.1%}, too low in {below:.1%}, too high in {above:.1%}")


def population(runs: int = 2000) -> None:
    """The model's estimate is N̂/N times a regression estimate, which is computed here with everyone responding."""
    for n in (400, 800, 1600):
        study, rng, errors = Study(Case("population", n=n)), np.random.default_rng(n), []
        y, x, sampled = study.frame["y"].to_numpy(), study.predictors.values, study.probability < 1
        x = x.toarray() if hasattr(x, "toarray") else x
        for _ in range(runs):
            rows, chain = study.chain(rng)
            s, d = rows[sampled[rows]], 1 / study.probability[rows[sampled[rows]]]
            slopes = np.linalg.solve((x[s].T * d) @ x[s], (x[s].T * d) @ y[s])
            complete = d.sum() * x[sampled].mean(axis=0) @ slopes + y[~sampled].sum()
            errors.append((chain.weights @ y[rows], complete, d.sum() ** 2 / (d @ d)))
        modelled, complete, effective = np.array(errors).T
        print(
            f"population, n = {n}: bias {mean(modelled / y.sum() - 1)}%, with full response "
            f"{mean(complete / y.sum() - 1)}%; {effective.mean():.0f} effective units for {x.shape[1]} coefficients"
        )


def tree(runs: int = 3000) -> None:
    """The same samples, with the leaves grown in each and with the true ones."""
    study = Study(Case("tree"))
    rng, y, grown, known = np.random.default_rng(2), study.frame["y"].to_numpy(), [], []
    for _ in range(runs):
        rows, chain = study.chain(rng)
        leaves = sw.Response(model="tree", groups=study.frame["x"].to_numpy()[rows] > 0)
        for results, each in ((grown, chain), (known, sw.build_chain(chain.design, chain.responded, response=leaves))):
            results.append((each.weights @ y[rows], each.pull_back(y[rows]).variance[0], each.df))
    for name, results in (("grown", grown), ("true", known)):
        found = summary(results, y.sum())
        print(
            f"tree, {name} leaves: v / V {found.variance_ratio:.3f} ± {found.variance_error:.3f}, {found.coverage:.1%}"
        )
    print(
        f"  growing them multiplies the variance by {np.var(np.array(grown)[:, 0]) / np.var(np.array(known)[:, 0]):.3f}"
    )
    found = Study(Case("tree", truth="logit")).totals(runs // 2, 3)
    print(f"tree, for a smooth logit: v / V {found.variance_ratio:.3f} ± {found.variance_error:.3f}", end="")
    print(f", {found.coverage:.1%}, bias {100 * found.bias:+.2f} ± {100 * found.bias_error:.2f}%")


def bootstrap(runs: int = 250) -> None:
    frame = response_simulation.population()
    truth = response_simulation.true_r(frame["p"])
    for options in ({}, {"errors": "bootstrap", "replicates": 50}):
        samples = response_simulation.pareto_samples(frame, 6000, runs, 20)
        found = response_simulation.tables(samples, **options).loc["r_indicator"]
        covered, ratio = response_simulation.coverage(found, truth), found["se"].mean() / found["value"].std()
        print(f"R-indicator, {options or 'linearised'}: covers {covered:.1%}, se / sd {ratio:.2f}", flush=True)


if __name__ == "__main__":
    causes = {"follow-up": follow_up, "population": population, "tree": tree, "bootstrap": bootstrap}
    for cause in sys.argv[1:] or causes:
        causes[cause]()
