"""Response classes from a classification tree (CART; Shlomo et al., 2009, section 4.2)."""

import numpy as np

from ..arrays.classes import Classes
from .predictors import ModelMatrix

LEAST_RESPONDENTS = 2


def grow_classes(matrix: ModelMatrix, responded: np.ndarray, weight: np.ndarray, min_class: int) -> Classes:
    """The tree's leaves.

    Categories are ordered by their response rates, which makes the best first split a cut in that order. A split
    must leave `min_class` units on each side and gain a chi-square of log(n), with n Kish's effective size.
    Labels name the categories on the way to a leaf but no cut of a number, which would be a unit's value.
    """
    from sklearn.tree import DecisionTreeRegressor

    features: list[tuple[str, list[str] | None]] = []
    ranks = []
    for term, classes in (matrix.classes | {t.rpartition(":")[0]: c for t, c in matrix.within.items()}).items():
        present = np.flatnonzero(classes.sums())
        rates = classes.sums(weight * responded)[present] / classes.sums(weight)[present]
        order = present[np.argsort(rates.round(12), kind="stable")]
        rank = np.zeros(len(classes.labels))
        rank[order] = np.arange(len(order))
        features.append((term, [classes.labels[i] for i in order]))
        ranks.append(rank[classes.codes])
    for term, values in matrix.numbers.items():
        features.append((term.rpartition(":")[2], None))
        ranks.append(np.unique(values, return_inverse=True)[1])  # ranks survive scikit-learn's single precision
    if not features:
        return Classes(np.zeros(len(matrix), dtype=np.int64), ("all",))

    rate = weight @ responded / weight.sum()
    effective = weight.sum() ** 2 / (weight @ weight)
    gain = max(np.log(effective), 3.84) * rate * (1 - rate) / effective
    # For a binary outcome, squared error and Gini's index choose the same splits.
    tree = DecisionTreeRegressor(min_samples_leaf=min_class, min_impurity_decrease=gain, random_state=0)
    x = np.column_stack(ranks).astype(np.float32)
    leaves, codes = np.unique(tree.fit(x, 1.0 * responded, sample_weight=weight).apply(x), return_inverse=True)

    paths: dict[int, dict[int, tuple[float, float]]] = {0: {}}
    nodes = tree.tree_
    for node in np.flatnonzero(nodes.children_left >= 0).tolist():  # a parent comes before its children
        feature, cut = nodes.feature[node], nodes.threshold[node]
        low, high = paths[node].get(feature, (-np.inf, np.inf))
        paths[nodes.children_left[node]] = paths[node] | {feature: (low, cut)}
        paths[nodes.children_right[node]] = paths[node] | {feature: (cut, high)}
    labels = [
        f"{number}: " + ("; ".join(_describe(*features[f], *span) for f, span in paths[leaf].items()) or "all")
        for number, leaf in enumerate(leaves, start=1)
    ]
    return Classes(codes, tuple(labels))


def _describe(term: str, categories: list[str] | None, low: float, high: float) -> str:
    if categories is None:
        return f"{'lower' if low == -np.inf else 'higher' if high == np.inf else 'middle'} {term}"
    inside = sorted(label for rank, label in enumerate(categories) if low < rank <= high)
    more = f" and {len(inside) - 5} more" if len(inside) > 5 else ""
    return f"{term} {', '.join(inside[:5])}{more}"


def merge_leaves(classes: Classes, responded: np.ndarray, weight: np.ndarray) -> tuple[Classes, int]:
    """Join the leaves that cannot carry their weight to the sound leaf with the lowest response rate; count them."""
    thin = classes.sums(responded) < LEAST_RESPONDENTS
    if not thin.any():
        return classes, 0
    if thin.all():
        return Classes(np.zeros_like(classes.codes), ("all",)), len(thin) - 1
    host = np.argmin(np.where(thin, np.inf, classes.sums(weight * responded) / classes.sums(weight)))
    labels = list(classes.labels)
    labels[host] = " + ".join([labels[host], *(labels[i] for i in np.flatnonzero(thin))])
    kept, codes = np.unique(np.where(thin[classes.codes], host, classes.codes), return_inverse=True)
    return Classes(codes, tuple(labels[i] for i in kept)), int(thin.sum())
