"""What a reviewer asks of a response model: its coefficients, the balance it achieves, and its fit."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, xlogy

from ..arrays.matrices import cross_product
from .propensity import PropensityFit

GROUPS = 10


def coefficient_table(fit: PropensityFit, cluster: np.ndarray | None = None) -> pd.DataFrame:
    """term, estimate, se and se_model for each coefficient.

    `se` is the sandwich estimate, over the integer codes in `cluster` if given. `se_model` is the one that R's
    `glm` prints, and is missing for models with no likelihood.
    """
    inverse = fit.inverse_information
    if cluster is None and fit.means is None:
        meat = cross_product(fit.x, fit.residual**2)
    else:
        groups = np.arange(len(fit.values)) if cluster is None else cluster
        totals = fit.score_totals(groups, groups.max(initial=-1) + 1)
        meat = cross_product(totals, np.ones(totals.shape[0]))
    return pd.DataFrame(
        {
            "term": list(fit.names),
            "estimate": fit.coefficients,
            "se": np.sqrt(np.maximum(((inverse @ meat) * inverse).sum(axis=1), 0)),
            "se_model": np.sqrt(np.diag(inverse)) if fit.link in ("logit", "probit") else np.nan,
        }
    )


def balance_table(fit: PropensityFit, weight: np.ndarray, propensity: np.ndarray | None = None) -> pd.DataFrame:
    """Each predictor's mean in the sample, among respondents, and among respondents weighted by 1/p.

    `weight` is the design weight, and `propensity` the p actually used if it was floored or classed. `before` and
    `after` are the respondents' gaps from the sample, in the sample's standard deviations; a number has no category.
    """
    p = fit.values if propensity is None else propensity
    adjusted = np.divide(weight, p, out=np.zeros(len(p)), where=fit.responded & (p != 0))
    shares = [w / (w.sum() or np.nan) for w in (weight, weight * fit.responded, adjusted)]
    rows: list[tuple] = []
    for term, classes in fit.matrix.classes.items():
        sample, before, after = (classes.sums(share) for share in shares)
        spread, units = np.sqrt(np.maximum(sample * (1 - sample), 0)), classes.sums()
        rows += [
            (term, classes.labels[i], units[i], sample[i], before[i], after[i], spread[i])
            for i in np.flatnonzero(units)
        ]
    for term, values in fit.matrix.numbers.items():
        sample, before, after = (share @ values for share in shares)
        rows.append((term, None, len(p), sample, before, after, np.sqrt(shares[0] @ (values - sample) ** 2)))
    table = pd.DataFrame(rows, columns=["variable", "category", "units", "sample", "respondents", "adjusted", "spread"])
    spread = table.pop("spread").astype(float)
    spread = spread.where(spread > 1e-7 * table["sample"].abs().astype(float), np.inf)
    return table.assign(
        before=(table["respondents"] - table["sample"]) / spread, after=(table["adjusted"] - table["sample"]) / spread
    )


def fit_diagnostics(fit: PropensityFit) -> dict[str, float | int | None]:
    """Counts, the spread of p, the area under the ROC curve, McFadden's R², Brier's score and Hosmer–Lemeshow.

    Measures use the fit's weights and p clipped to [0, 1]; one that does not exist is None.
    """
    responded, k = fit.responded, fit.weight
    found: dict[str, float | int | None] = {
        "units": len(k),
        "respondents": int(responded.sum()),
        "coefficients": fit.rank,
        "iterations": fit.iterations,
        "separated": int((~fit.free).sum()) if responded.any() and not responded.all() else 0,
        "outside_range": int((responded & ((fit.values <= 0) | (fit.values > 1 + 1e-9))).sum()),
    }
    found |= dict.fromkeys(
        ("p01", "median", "p99", "auc", "pseudo_r2", "brier", "hosmer_lemeshow", "hosmer_lemeshow_p")
    )
    p = np.clip(fit.values, 0, 1).round(12)
    if responded.any():
        found |= zip(("p01", "median", "p99"), np.quantile(p[responded], [0.01, 0.5, 0.99]).tolist(), strict=True)
    if responded.all() or not responded.any() or fit.model == "population":
        return found

    levels, level = np.unique(p, return_inverse=True)
    hits, misses = np.bincount(level, k * responded), np.bincount(level, k * ~responded)
    found["auc"] = float(hits @ (np.cumsum(misses) - misses / 2) / (hits.sum() * misses.sum()))
    found["brier"] = float(k @ (responded - p) ** 2 / k.sum())
    rate = hits.sum() / k.sum()
    likelihood = (xlogy(hits, levels) + xlogy(misses, 1 - levels)).sum()
    if np.isfinite(likelihood):
        found["pseudo_r2"] = float(1 - likelihood / (hits.sum() * np.log(rate) + misses.sum() * np.log1p(-rate)))

    counts = np.bincount(level)
    group = ((np.cumsum(counts) - counts) * GROUPS // len(p))[level]
    gaps, variances = np.bincount(group, k * (responded - p)), np.bincount(group, k**2 * p * (1 - p))
    used = variances > 0
    if used.sum() > 2 and len(levels) > fit.rank:  # a saturated model fits exactly
        statistic = float((gaps[used] ** 2 / variances[used]).sum())
        found |= {"hosmer_lemeshow": statistic, "hosmer_lemeshow_p": float(chdtrc(used.sum() - 2, statistic))}
    return found
