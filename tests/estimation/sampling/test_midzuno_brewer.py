from collections import Counter
from itertools import combinations, permutations

import numpy as np
import pytest

from support import reference
from surveywave.errors import SettingsError
from surveywave.estimation.sampling.midzuno_brewer import SizeFirstDesign

SIZE = np.array([1.0, 2, 3, 4, 5, 9])
Y = np.array([3.0, 5, 4, 10, 12, 20])


def design_of(size, n, scheme, **options):
    return SizeFirstDesign.prepare(size, np.array([n]), np.zeros(len(size), int), ["all"], scheme=scheme, **options)


def every_sample(size, n, scheme, omega):
    """Each sample's probability, by following the scheme's draws one by one."""
    p, units, chance = size / size.sum(), range(len(size)), Counter()
    if scheme == "midzuno":
        starts, sizes = {(i,): p[i] for i in units}, {n: 1}
    else:
        first = p * (1 - p) / (1 - 2 * p)
        starts = {(i, j): first[i] / first.sum() * p[j] / (1 - p[i]) for i, j in permutations(units, 2)}
        sizes = {n: omega, n + 1: 1 - omega}
    for start, start_chance in starts.items():
        for count, count_chance in sizes.items():
            rests = list(combinations(set(units) - set(start), count - len(start)))
            for rest in rests:
                chance[tuple(sorted(start + rest))] += start_chance * count_chance / len(rests)
    return chance


@pytest.mark.parametrize("scheme", ["midzuno", "brewer"])
@pytest.mark.parametrize("n", [2, 3, 4, 5])
def test_probabilities_and_variances_equal_exact_enumeration(scheme, n):
    design = design_of(SIZE, n, scheme, omega=0.3)
    joint, variance, mean_estimate = np.zeros((6, 6)), 0, 0
    for sample, chance in every_sample(SIZE, n, scheme, 0.3).items():
        rows = np.array(sample)
        u = Y[rows] / design.probability[rows]
        joint[np.ix_(rows, rows)] += chance
        variance += chance * (u.sum() - Y.sum()) ** 2
        mean_estimate += chance * design.quadratic_form(rows)(u)
    np.testing.assert_allclose(design.joint(np.arange(6)), joint, rtol=1e-12)
    assert design.variance(Y) == pytest.approx(variance, rel=1e-10)
    assert mean_estimate == pytest.approx(variance, rel=1e-10)
    assert design.expected_n == pytest.approx(design.probability.sum())


@pytest.mark.parametrize("scheme", ["midzuno", "brewer"])
def test_samples_come_up_as_often_as_they_should(scheme):
    runs = 40_000  # one stratum a run
    stratum = np.repeat(np.arange(runs), 6)
    design = SizeFirstDesign.prepare(np.tile(SIZE, runs), np.full(runs, 3), stratum, [], scheme=scheme, omega=0.3)
    drawn = design.draw(np.random.default_rng(0).random((4, 6 * runs)))
    seen = Counter(np.bincount(stratum[drawn], 2 ** (drawn % 6)))
    expected = {sum(2**i for i in s): chance * runs for s, chance in every_sample(SIZE, 3, scheme, 0.3).items()}
    assert set(seen) == set(expected)
    assert all(abs(seen[s] - count) < 4 * np.sqrt(count) for s, count in expected.items())


def test_midzuno_agrees_with_r():
    cases = reference.cases("midzuno")
    assert len(cases) == 3
    for case in cases.values():
        inputs, outputs = case["inputs"], case["outputs"]
        ((column, value),) = inputs["where"].items()
        data = reference.data(inputs["data"], text=[column]).set_index(inputs["id"])
        data = data[data[column] == value]
        design = design_of(data[inputs["size"]].to_numpy(float), inputs["n"], "midzuno")
        sample = data.index.get_indexer(inputs["sample_ids"])
        u = data[inputs["y"]].to_numpy()[sample] / design.probability[sample]
        np.testing.assert_allclose(design.probability, outputs["pi"], rtol=1e-9)
        np.testing.assert_allclose(design.joint(data.index.get_indexer(outputs["joint_ids"])), outputs["joint"], 1e-9)
        assert u.sum() == pytest.approx(outputs["total"], rel=1e-9)
        assert design.quadratic_form(sample)(u) == pytest.approx(outputs["var_syg"], rel=1e-9)


@pytest.mark.parametrize("scheme", ["midzuno", "brewer"])
def test_the_low_rank_form_equals_the_sum_over_pairs_in_large_skewed_strata(scheme):
    rng = np.random.default_rng(2)
    size, stratum = rng.lognormal(0, 2.5, 60_000), np.arange(60_000) % 3
    design = SizeFirstDesign.prepare(
        size, np.array([900, 400, 30]), stratum, list("abc"), scheme=scheme, take_all=size > 30_000
    )
    sample = np.union1d(design.draw(rng.random((4, 60_000))), np.argsort(size)[-20:])
    pi, p = design.probability[sample], design.share[sample]
    u = (5 + size[sample] * rng.lognormal(size=len(sample))) / pi
    pairs = ((np.outer(pi, pi) / design.joint(sample) - 1) * np.subtract.outer(u, u) ** 2).sum() / 2
    alpha = (scheme == "brewer") * (p > 0) * 0.25 * (1 - 2 * p) / ((design.units[stratum[sample]] - 2) * pi)
    assert design.quadratic_form(sample)(u) == pytest.approx(pairs + alpha @ u**2, rel=1e-8)


def test_brewer_takes_a_dominant_unit_with_certainty_and_says_so():
    design = design_of(np.array([1.0, 2, 3, 4, 5, 90]), 3, "brewer")
    assert design.probability == pytest.approx([*design_of(np.arange(1.0, 6), 2, "brewer").probability, 1])
    assert [note.code for note in design.notes] == ["BREWER_TAKE_ALLS"]


def test_brewer_gives_way_to_midzuno_among_three_units():
    design = design_of(SIZE[:3], 2, "brewer")
    assert design.probability == pytest.approx(design_of(SIZE[:3], 2, "midzuno").probability)
    assert [note.code for note in design.notes] == ["BREWER_TOO_FEW_UNITS"]


def test_a_whole_stratum_is_a_census_without_variance():
    design = design_of(SIZE, 6, "brewer")
    sample = design.draw(np.full((4, 6), 0.5))
    assert sample.tolist() == list(range(6))
    assert design.quadratic_form(sample)(Y) == 0


def test_too_few_draws_name_the_units_and_another_design():
    with pytest.raises(SettingsError, match=r'(?s)half the stratum.*For example: F.*"pareto"'):
        design_of(np.array([1.0, 2, 3, 4, 5, 90]), 2, "brewer", ids=np.array(list("ABCDEF")))
    with pytest.raises(SettingsError, match="needs two draws"):
        design_of(SIZE, 1, "midzuno")
