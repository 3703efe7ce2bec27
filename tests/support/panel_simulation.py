"""A rotating panel on arrays, weighted and estimated by the same functions as in the pipeline."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from surveywave.estimation.editing.items import Variable
from surveywave.estimation.figures.domains import Figure
from surveywave.estimation.figures.estimates import estimate
from surveywave.estimation.figures.origins import BORN, Link, Origins
from surveywave.estimation.sampling.design import Design
from surveywave.estimation.weighting.calibration_step import Margins
from surveywave.estimation.weighting.chain import build_chain
from surveywave.estimation.weighting.composite import Handover, composite_margins

STATES = np.array(["employed", "unemployed", "inactive"], dtype=object)
SHARES = np.array([0.6, 0.1, 0.3])
POPULATION = 1e6
WORK = Variable(name="work", kind="category", categories=list(STATES))
LAST_WORK = Variable(name="previous(work)", kind="category", impute=["missing"], registered=True)
TRANSITIONS = Figure(statistic="transitions", variable="work")


@dataclass
class People:
    """The sampled people of an endless population. The arrays are waves × people."""

    state: np.ndarray
    sampled: np.ndarray
    responds: np.ndarray
    alive: np.ndarray

    @classmethod
    def drawn(cls, rng, waves, panel_size, correlation=0.9, panels=6, response=1.0, turnover=0.0):
        """Each wave a person keeps its state with the chance `correlation`, and otherwise draws one afresh."""
        entry = np.repeat(np.arange(1 - panels, waves), panel_size)
        state = rng.choice(3, (waves, len(entry)), p=SHARES)
        for wave in range(1, waves):
            state[wave] = np.where(rng.random(len(entry)) < correlation, state[wave - 1], state[wave])
        age = np.arange(waves)[:, None] - entry
        # A share `turnover` of the people leave before the last wave, and as many enter.
        fate, last = rng.random(len(entry)), (np.arange(waves) == waves - 1)[:, None]
        alive = np.where(last, fate >= turnover, fate < 1 - turnover)
        return cls(state, (age >= 0) & (age < panels) & alive, rng.random(state.shape) < response, alive)


def true_transitions(correlation=0.9):
    return POPULATION * SHARES[:, None] * (correlation * np.eye(3) + (1 - correlation) * SHARES)


def estimated(people, alpha=None, last=2, factors=1.0):
    """The figures of the `last` waves. `factors` multiply the people's design weights."""
    found, handover, keys = [], None, np.arange(people.state.shape[1]).astype(str).astype(object)
    weights = factors * np.full(len(keys), POPULATION / people.sampled[0].sum())
    for wave, sampled in enumerate(people.sampled):
        rows = np.flatnonzero(sampled)
        answers = {"work": STATES[people.state[wave, rows]]}
        chain = build_chain(Design.of(1 / weights[rows], fpc=1, ids=keys[rows]), people.responds[wave, rows])
        margins, totals = Margins(z=np.ones((len(rows), 1)), totals=[POPULATION]), None
        if handover is not None:
            composite = composite_margins(chain, margins, keys[rows], answers, handover, alpha)
            margins, totals = composite.margins, composite.estimated
        chain = chain.calibrated(margins, totals)
        handover = None if alpha is None else Handover.of(chain, keys[rows], answers)
        if wave < len(people.sampled) - last:
            continue
        origins = None
        if found:
            before = np.flatnonzero(people.sampled[wave - 1])
            link = Link(
                place=pd.Index(before).get_indexer(rows),
                resampled=(sampled[before], people.sampled[wave - 1, rows]),
                outside=(BORN * ~people.alive[wave, before], BORN * ~people.alive[wave - 1, rows]),
            )
            origins = Origins.of(found[-1].chain, found[-1].items, [TRANSITIONS], link)
        data = pd.DataFrame({**answers, LAST_WORK.name: None}, dtype="str")
        found.append(estimate(chain, data, [TRANSITIONS], [WORK, LAST_WORK], origins=origins))
    return found
