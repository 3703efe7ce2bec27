"""Composite weights and transitions, against the formulas written out and against numerical derivatives."""

import numpy as np
import pytest
from scipy import stats

from support import panel_simulation as panel
from surveywave.estimation.figures.transitions import rake
from surveywave.estimation.series.changes import change
from surveywave.estimation.weighting.replicates import replicate_variance


def test_the_weights_are_fuller_and_raos():
    people, alpha = panel.People.drawn(np.random.default_rng(0), 4, 60, correlation=0.8), 2 / 3
    y = np.eye(3)[people.state][..., 1:]
    level = y[0, people.sampled[0]].mean(axis=0)
    for wave in range(1, 4):
        now, before = y[wave, people.sampled[wave]], y[wave - 1, people.sampled[wave]]
        matched = (1 - alpha) * before + alpha * (now + (before - now) / (5 / 6))
        z = np.where(people.sampled[wave - 1, people.sampled[wave], None], matched, (1 - alpha) * level + alpha * now)
        level = np.append(1, level) @ np.linalg.lstsq(np.column_stack([np.ones(len(z)), z]), now)[0]
    np.testing.assert_allclose(panel.estimated(people, alpha)[-1].estimate[1:3], panel.POPULATION * level)


def test_errors_follow_every_person_through_all_waves():
    """People with the same history have the same effect, so one derivative for each kind gives the whole variance."""
    people = panel.People.drawn(np.random.default_rng(1), 3, 500, correlation=0.7, panels=2, turnover=0.08)
    people.state[people.state == 2] = 0

    def figures(factors=1.0):
        before, now = panel.estimated(people, 0.6, factors=factors)
        changes = change(before, now)
        return np.append(now.estimate, changes.change[:3]), np.append(now.se, changes.se[:3]), now

    histories = np.vstack([np.where(people.sampled, people.state, -1), people.alive[1:]]).T
    _, kind, count = np.unique(histories, axis=0, return_inverse=True, return_counts=True)
    level, se, now = figures()
    effects = np.array([(figures(1 + 1e-5 * (kind == k))[0] - level) / 1e-5 / count[k] for k in range(len(count))])
    given = ~np.isnan(level) & (level != 0)
    assert given.sum() == 2 + 8 + 2
    # The linearisation takes the overlap as given, and regresses with the weights before calibration.
    np.testing.assert_allclose(se[given], np.sqrt(count @ effects**2)[given], rtol=0.05)
    employed = now.items["work"].values == 0
    deviations = employed @ now.chain.replicates(1000, 0).weights - now.estimate[0]
    assert np.sqrt(replicate_variance(deviations)) == pytest.approx(now.se[0], rel=0.07)  # three Monte Carlo errors


def test_rare_flows_have_poissons_score_interval():
    people = panel.People.drawn(np.random.default_rng(0), 2, 100, correlation=1)
    people.sampled[1] = people.sampled[0]
    moving = np.flatnonzero(people.sampled.all(axis=0) & (people.state[0] == 0))[:4]
    people.state[1, moving] = 1
    now, weight = panel.estimated(people)[-1], panel.POPULATION / 600
    cells = now.to_frame().set_index(["domain", "category"])[["estimate", "lower", "upper"]] / weight
    t = stats.t.ppf(0.975, (people.state[0, people.sampled[0]] == 1).sum() - 1)
    assert cells.loc["employed", "unemployed"].tolist() == pytest.approx([4, 1.556, 10.286], rel=0.01)
    assert cells.loc["unemployed", "employed"].tolist() == pytest.approx([0, 0, t**2], rel=0.001)


@pytest.mark.parametrize("seed", range(24))
def test_a_raked_table_has_its_margins_and_its_derivatives(seed):
    rng = np.random.default_rng(seed)
    start = rng.integers(1, 9, (4, 4)) * (rng.random((4, 4)) < 0.8) + np.diag([40.0, 20, 30, 0])
    start[-1] *= seed % 2
    start[:, -1] *= seed // 2 % 2
    start[-1, -1], margins = 0, rng.uniform(45, 55, 6)
    found = rake(start, margins[:3], margins[3:], 1e-3)
    np.testing.assert_allclose(found.table[:3].sum(axis=1), found.scale * margins[:3])
    np.testing.assert_allclose(found.table[:, :3].sum(axis=0), margins[3:])
    assert found.scale == 1 or not (start[-1].any() and start[:, -1].any())
    cells, step = 1e-4 * rng.normal(size=(4, 4)) * (start > 0), 1e-4 * rng.normal(size=6)
    moved = rake(start + cells, *np.split(margins + step, 2), 1e-3).table - found.table
    predicted = found.by_start @ cells.ravel() + np.hstack([found.by_before, found.by_now]) @ step
    np.testing.assert_allclose(moved.ravel(), predicted, atol=1e-7)
