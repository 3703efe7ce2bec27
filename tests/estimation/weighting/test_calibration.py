import re

import numpy as np
import pytest
from scipy import sparse

from support import reference
from surveywave.errors import DataError, SettingsError
from surveywave.estimation.weighting import calibration
from surveywave.estimation.weighting.calibration import calibrate

METHODS = [("linear", None), ("raking", None), ("logit", (0.4, 2.5)), ("linear", (0.7, 1.4)), ("raking", (0.7, 1.4))]
CROSS = np.array([[1.0, 0, 1, 0], [1, 0, 0, 1], [0, 1, 1, 0], [0, 1, 0, 1]])
CROSS_LABELS = [("region", "North"), ("region", "South"), ("size", "small"), ("size", "large")]
SKEWED = np.array([[1.0, 1], [1, 2], [1, 3], [1, 10]])
SKEWED_LABELS = [("count", None), ("x", None)]
TENS = np.full(4, 10.0)


@pytest.fixture(params=["dense", "sparse"])
def storage(request, monkeypatch):
    monkeypatch.setattr(calibration, "DENSE_CELLS", 10**9 if request.param == "dense" else 0)


def r_problem(inputs):
    known = inputs["totals"]
    data = reference.data(inputs["data"], text=known["categorical"])
    for column, value in inputs.get("where", {}).items():
        data = data[data[column] == value]
    columns = {("count", None): (np.ones(len(data)), known["N"])} if known["N"] else {}
    for name, counts in known["categorical"].items():
        columns |= {(name, level): (data[name] == level, count) for level, count in counts.items()}
    columns |= {(name, None): (data[name], total) for name, total in known["numeric"].items()}
    z, totals = zip(*columns.values(), strict=True)
    options = {"method": "ratio" if "variance" in inputs else inputs["method"], "bounds": inputs["bounds"]}
    return (data[inputs["weight"]].to_numpy(), np.column_stack(z), totals), options | {"labels": list(columns)}


def random_problem(seed, n=300):
    """Totals that weights within 0.8 to 1.25 of the starting ones can meet; a fifth of the rows have no weight."""
    rng = np.random.default_rng(seed)
    z = np.column_stack(
        [np.eye(4)[rng.integers(4, size=n)], np.eye(3)[rng.integers(3, size=n)], rng.lognormal(14, 1, n)]
    )
    start = rng.uniform(1, 50, n) * (rng.random(n) < 0.8)
    return start, z, (start * np.where(z[:, 0] + z[:, 4] + (z[:, -1] > 3e6) > 0, 1.25, 0.8)) @ z


@pytest.mark.parametrize("name", reference.CALIBRATIONS)
def test_factors_agree_with_r_survey(name, storage):
    case = reference.cases("calibration")[name]
    arguments, options = r_problem(case["inputs"])
    assert calibrate(*arguments, **options).g == pytest.approx(case["outputs"]["g"], rel=1e-8)


@pytest.mark.parametrize("name", ["apiclus1_linear", "apiclus1_logit"])
def test_bounds_that_r_refuses_are_refused_with_the_nearest_that_work(name):
    arguments, options = r_problem(reference.cases("calibration_infeasible")[name]["inputs"])
    with pytest.raises(DataError, match=r"bounds \[0.9, 1.1\] cannot be met.*stype \(H\) cannot go above") as refusal:
        calibrate(*arguments, **options)
    lower, upper = map(float, re.search(r"bounds = \[(.*?), (.*?)\]", refusal.value.fix).groups())
    assert calibrate(*arguments, **options | {"bounds": (lower, upper)}).achieved == pytest.approx(arguments[2])
    with pytest.raises(DataError):
        calibrate(*arguments, **options | {"bounds": (lower + 0.02, upper - 0.02)})


def test_category_with_no_respondent_is_named():
    labels = [("region", "North"), ("region", "South"), ("region", "Isles")]
    with pytest.raises(DataError, match=r'(?s)region \(Isles\).*"region" = { "South" = \["Isles"\] }'):
        calibrate(TENS, np.eye(3)[[0, 0, 1, 1]], [30, 20, 5], labels=labels)


def test_category_with_respondents_and_no_total_is_named():
    with pytest.raises(DataError, match=r"region \(South\) has respondents"):
        calibrate(TENS, CROSS[:, :2], [30, 0], labels=CROSS_LABELS[:2], method="raking")


def test_category_with_no_respondent_and_no_total_is_harmless():
    assert calibrate(TENS, np.eye(3)[[0, 0, 1, 1]], [30, 20, 0]).weights == pytest.approx([15, 15, 10, 10])


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 1, 0, 2]])
@pytest.mark.parametrize(("method", "weights"), [("linear", [20, 10, 15, 5]), ("raking", [21, 9, 14, 6])])
def test_redundant_margins_are_met_in_any_order(order, method, weights):
    fit = calibrate(TENS, CROSS[:, order], np.array([30, 20, 35, 15])[order], method=method)
    assert fit.weights == pytest.approx(weights)
    assert len(fit.kept) == 3
    assert {note.level for note in fit.notes} == {"info"}


def test_margins_that_disagree_are_named_with_their_sums():
    with pytest.raises(DataError, match="region adds to 50 and size to 51"):
        calibrate(TENS, CROSS, [30, 20, 35, 16], labels=CROSS_LABELS)


def test_proportional_numbers_with_other_totals_are_refused():
    with pytest.raises(DataError, match="euro and cents determine one another"):
        calibrate(TENS, SKEWED[:, [1, 1]] * [1, 100], [150, 15001], labels=[("euro", None), ("cents", None)])


def test_negative_weights_are_kept_with_a_warning():
    fit = calibrate(TENS, SKEWED, [40, 60])
    assert fit.weights == pytest.approx([16, 14, 12, -2])
    assert [(note.code, note.level) for note in fit.notes] == [("negative_weights", "warning")]


@pytest.mark.parametrize("method", ["linear", "logit", "raking"])
def test_impossible_bounds_give_the_attainable_total(method):
    with pytest.raises(DataError, match=r"cannot be met: with count met, x cannot go below 105 but must be 60"):
        calibrate(TENS, SKEWED, [40, 60], method=method, bounds=(0.5, 2), labels=SKEWED_LABELS)


def test_raking_that_needs_negative_weights_is_refused():
    with pytest.raises(DataError, match=r"no positive weights.*x cannot go below 40"):
        calibrate(TENS, SKEWED, [40, 30], method="raking", labels=SKEWED_LABELS)


@pytest.mark.parametrize("bounds", [None, (1, 2), (0.5, 0.9), (0.5, np.inf)])
def test_logit_needs_bounds_around_one(bounds):
    with pytest.raises(SettingsError, match="either side of 1"):
        calibrate(TENS, SKEWED, [40, 150], method="logit", bounds=bounds)


def test_ratio_gives_a_unit_of_size_zero_its_categorys_factor(storage):
    z = sparse.csr_array(([0.0, 4, 1, 2], [0, 0, 1, 1], np.arange(5)))
    fit = calibrate(TENS, z, [80, 45], method="ratio")
    assert fit.g == pytest.approx([2, 2, 1.5, 1.5])
    assert fit.residuals(np.array([1.0, 7, 2, 7])) == pytest.approx([1, -1, -1, 1])


def test_ratio_refuses_negative_sizes():
    with pytest.raises(DataError, match="negative for 1 respondents"):
        calibrate(TENS, np.array([[1.0], [2], [-1], [3]]), [50], method="ratio")


@pytest.mark.parametrize(("method", "bounds"), METHODS)
@pytest.mark.parametrize("seed", range(5))
def test_margins_and_bounds_are_met_whatever_the_units_and_order(seed, method, bounds, storage):
    start, z, totals = random_problem(seed)
    fit = calibrate(start, z, totals, method=method, bounds=bounds)
    assert fit.weights @ z == pytest.approx(totals, rel=1e-9)
    assert bounds is None or bounds[0] <= fit.g.min() <= fit.g.max() <= bounds[1]
    units = np.r_[np.ones(7), 1e-6]
    other = calibrate(start[::-1], z[::-1] * units, totals * units, method=method, bounds=bounds)
    assert other.g[::-1] == pytest.approx(fit.g, rel=1e-8)


@pytest.mark.parametrize("method", ["linear", "logit", "raking"])
@pytest.mark.parametrize("seed", range(5))
def test_bounds_that_can_only_just_be_met_are_met(seed, method):
    start, z, totals = random_problem(seed, n=60)
    assert calibrate(start, z, totals, method=method, bounds=(0.799, 1.251)).achieved == pytest.approx(totals)


def test_residuals_are_those_of_weighted_least_squares(storage):
    start, z, totals = random_problem(1)
    y, root = np.random.default_rng(2).normal(size=(len(start), 2)), np.sqrt(start)[:, None]
    expected = (y - z @ np.linalg.lstsq(z * root, y * root, rcond=1e-13)[0]) * (root > 0)
    fit = calibrate(start, z, totals, method="raking")
    basis, instruments, inverse = fit.regression()
    assert fit.residuals(y) == pytest.approx(expected, abs=1e-7)
    assert (y - basis @ inverse @ (instruments.T @ (root**2 * y))) * (root > 0) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("method", "bounds"), METHODS)
def test_replicates_equal_separate_fits(method, bounds, storage):
    start, z, totals = random_problem(3, n=900)
    starts = start[:, None] * np.random.default_rng(4).choice([0.8, 1.2], (len(start), 12))
    refit = calibrate(start, z, totals, method=method, bounds=bounds).refit(starts)
    separate = [calibrate(column, z, totals, method=method, bounds=bounds).g for column in starts.T]
    assert refit.relaxed == 0
    assert refit.g == pytest.approx(np.column_stack(separate), rel=1e-6)


def test_replicate_that_cannot_keep_the_bounds_still_meets_the_margins_and_is_counted():
    starts = np.column_stack([TENS, TENS / 2])
    refit = calibrate(TENS, SKEWED, [40, 150], bounds=(0.8, 1.2)).refit(starts)
    assert refit.relaxed == 1
    achieved = (starts * refit.g).T @ SKEWED
    assert achieved == pytest.approx(np.array([[40, 150], [40, 150]]))
