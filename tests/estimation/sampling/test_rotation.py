import numpy as np
import pytest

from surveywave.estimation.sampling.inclusion import inclusion_probabilities
from surveywave.estimation.sampling.order_sampling import OrderDesign
from surveywave.estimation.sampling.rotation import Rotation, two_wave_probability


def test_24_waves_of_a_changing_frame_keep_their_probabilities_and_rotate_a_twelfth():
    rng, units, runs = np.random.default_rng(0), 1500, 400
    size, stratum, alive = rng.lognormal(0, 1.5, units), np.arange(units) % 2, rng.random(units) < 0.85
    prn, group = rng.random((2, runs, units))
    last, worst, squares, carried = None, 0, [], []
    for wave in range(24):
        size = size * rng.lognormal(0, 0.01, units)
        stratum = np.where(rng.random(units) < 0.002, 1 - stratum, stratum)
        alive = alive ^ (rng.random(units) < np.where(alive, 0.005, 0.03))
        frame = np.flatnonzero(alive)
        probability = inclusion_probabilities(size[frame], {0: 100, 1: 100}, stratum[frame])
        design, rotation = OrderDesign.prepare(probability, stratum[frame]), Rotation(24_312 + wave, 12)
        drawn = np.zeros((runs, units), dtype=bool)
        for run in range(runs):
            drawn[run, frame[design.draw(rotation.numbers(prn[run, frame], group[run, frame]))]] = True
        assert (probability == 1).any() and drawn[:, frame[probability == 1]].all()
        often = (probability > 0.05) & (probability < 0.95)  # where the normal approximation holds
        p = probability[often]
        z = (drawn[:, frame[often]].mean(axis=0) - p) / np.sqrt(p * (1 - p) / runs)
        worst, squares = max(worst, np.abs(z).max()), [*squares, np.mean(z**2)]
        rare = probability <= 0.05
        assert drawn[:, frame[rare]].sum() == pytest.approx(runs * probability[rare].sum(), rel=0.06)
        if last is not None:
            small = frame[probability < 0.3]
            carried.append((drawn & last)[:, small].sum() / last[:, small].sum())
        last = drawn
    assert worst < 5
    assert np.mean(squares) == pytest.approx(1, abs=0.1)
    # Births, deaths and changes of size move a little more than the rotation does.
    assert 11 / 12 - 0.03 < np.mean(carried) <= 11 / 12


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        (Rotation(5), Rotation(9)),
        (Rotation(5, 12), Rotation(6, 12)),
        (Rotation(5, 12), Rotation(17, 12)),
        (Rotation(5, 4), Rotation(16, 4)),
        (Rotation(24_312, 4), Rotation(24_313, 6)),
        (Rotation(24_312), Rotation(24_313, 3, start=0.9)),
    ],
)
def test_the_chance_of_being_in_two_waves_is_its_frequency(earlier, later):
    prn, group = np.random.default_rng(1).random((2, 200_000))
    one, two = earlier.numbers(prn, group), later.numbers(prn, group)
    first, second = np.array([0.05, 0.3, 0.5, 0.9, 1.0, 0.2]), np.array([0.06, 0.2, 0.7, 0.8, 0.4, 0.95])
    seen = ((one[:, None] < first) & (two[:, None] < second)).mean(axis=0)
    np.testing.assert_allclose(two_wave_probability(earlier, later, first, second), seen, atol=4 * 0.5 / 200_000**0.5)


def test_a_small_unit_stays_for_exactly_its_waves():
    prn, group = np.random.default_rng(2).random((2, 5000))
    drawn = np.array([Rotation(wave, 6).numbers(prn, group) < 0.1 for wave in range(13)])
    entered = drawn[1] & ~drawn[0]
    assert entered.any() and drawn[1:7, entered].all() and not drawn[7:, entered].any()
