"""A two-stage panel of a finite population, drawn again and again: python benchmarks/two_stages.py [RUNS]

Of 150 areas, 50 are drawn by Pareto πps, with 12 units in each in four panels. Three areas are certain and 15 too
small to subsample, 2% of the units are born in each wave, and 75% respond.
"""

import sys

import numpy as np
import pandas as pd

from surveywave.estimation import Design, Figure, Margins, Pairing, build_chain, change, estimate
from surveywave.estimation.figures.estimates import Estimates
from surveywave.estimation.sampling.inclusion import inclusion_probabilities
from surveywave.estimation.sampling.order_sampling import OrderDesign
from surveywave.estimation.sampling.panels import Panels, Pattern
from surveywave.estimation.weighting.composite import Handover, composite_margins

AREAS, DRAWN, PER_AREA, WAVES, PATTERN, FIRST_WAVE = 150, 50, 12, 5, Pattern([4]), 1000
FIGURES = [Figure(statistic="total", variable="pay"), Figure(statistic="proportion", variable="work")]

rng = np.random.default_rng(0)
SIZE = np.concatenate([[600] * 3, [10] * 15, rng.integers(50, 150, AREAS - 18)])
AREA = np.repeat(np.arange(AREAS), SIZE)
BORN = np.where(SIZE[AREA] > 10, np.maximum(rng.integers(WAVES - 50, WAVES, len(AREA)), 0), 0)
own = [rng.normal(size=len(AREA))]
for _ in range(WAVES - 1):
    own.append(0.95 * own[-1] + np.sqrt(1 - 0.95**2) * rng.normal(size=len(AREA)))
LEVEL = np.array(own) + rng.normal(0, 0.2, AREAS)[AREA] + 0.5 * (BORN > 0)
PAY, WORK = 30 + 10 * LEVEL, np.where(LEVEL > -0.3, "employed", "other").astype(object)
KEYS = np.arange(len(AREA)).astype(str).astype(object)
FIRST = OrderDesign.prepare(inclusion_probabilities(SIZE, DRAWN))


def one_run(rng: np.random.Generator) -> list[np.ndarray]:
    """Under direct and composite weights: estimate, se, lower and upper of two levels and their changes."""
    areas, numbers, habit = FIRST.draw(rng.random(AREAS)), rng.random(len(AREA)), rng.random(len(AREA))
    n, frame, panels, handover = np.full(AREAS, PER_AREA), np.zeros(0), Panels.none(0, np.full(AREAS, np.nan)), None
    found: tuple[list[Estimates], list[Estimates]] = [], []
    for wave in range(WAVES):
        before, frame = frame, np.flatnonzero(wave >= BORN)
        panels = panels.on_frame(pd.Index(before).get_indexer(frame), np.arange(AREAS))
        panels = panels.advanced(FIRST_WAVE + wave, PATTERN, AREA[frame], n, numbers[frame], np.zeros(AREAS, int))
        chosen, within = panels.in_sample(FIRST_WAVE + wave, PATTERN)
        whole = SIZE[AREA[frame]] <= PER_AREA
        kept = (chosen | whole) & np.isin(AREA[frame], areas)
        rows, second = frame[kept], np.where(whole, 1, within)[kept]
        first = FIRST.probability[AREA[rows]]
        stages = {"cluster": AREA[rows], "fpc": 1 - first, "later_stages": [(None, 1 - second)]}
        luck = np.where(rng.random(len(rows)) < 0.7, habit[rows], rng.random(len(rows)))
        chain = build_chain(Design.of(first * second, **stages, scheme="pareto", ids=KEYS[rows]), luck < 0.75)
        margins, answers = Margins(z=np.ones((len(rows), 1)), totals=[len(frame)]), {"work": WORK[wave, rows]}
        chains = [chain.calibrated(margins)] * 2
        if handover:
            composite = composite_margins(chain, margins, KEYS[rows], answers, handover, 2 / 3)
            chains[1] = chain.calibrated(composite.margins, composite.estimated)
        handover = Handover.of(chains[1], KEYS[rows], answers)
        if wave >= WAVES - 2:
            for waves, weighted in zip(found, chains, strict=True):
                waves.append(estimate(weighted, pd.DataFrame({"pay": PAY[wave, rows], **answers}), FIGURES))
    results = []
    for earlier, later in found:
        moved = change(earlier, later, Pairing.of(earlier.chain, later.chain, np.minimum))
        names = (("estimate", "change"), ("se", "se"), ("lower", "lower"), ("upper", "upper"))
        results.append(np.array([[*getattr(later, own)[:2], *getattr(moved, other)[:2]] for own, other in names]))
    return results


def main(runs: int) -> None:
    earlier, later = (
        np.array([PAY[wave, wave >= BORN].sum(), (WORK[wave, wave >= BORN] == "employed").mean()])
        for wave in (WAVES - 2, WAVES - 1)
    )
    truth = np.append(later, later - earlier)
    results = np.array([one_run(np.random.default_rng([1, run])) for run in range(runs)])
    print("| weights | figure | bias/se | v/V | coverage, % |\n|---|---|---|---|---|")
    for weights, (value, se, lower, upper) in zip(("direct", "composite"), results.transpose(1, 2, 0, 3), strict=True):
        bias, ratio = (value.mean(axis=0) - truth) / value.std(axis=0), np.square(se).mean(axis=0) / value.var(axis=0)
        covered = 100 * ((lower <= truth) & (truth <= upper)).mean(axis=0)
        for at, figure in enumerate(("a total", "a share", "the total's change", "the share's change")):
            print(f"| {weights} | {figure} | {bias[at]:.2f} | {ratio[at]:.2f} | {covered[at]:.1f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1500)
