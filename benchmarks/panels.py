"""Composite weights and transitions in six panels of 250, with a correlation of 0.9 from wave to wave.

python benchmarks/panels.py [RUNS]. The case with nonresponse gets a third of the runs.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import panel_simulation as panel
from surveywave.estimation.series.changes import change

WAVES, PANEL_SIZE, ALPHA = 12, 250, 2 / 3
ROWS = {"level": slice(0, 3), "change": slice(12, 15), "transitions": slice(3, 12)}
TRUTH = np.concatenate([panel.POPULATION * panel.SHARES, panel.true_transitions().ravel(), np.zeros(3)])


def one_run(people: panel.People, alpha: float | None) -> list[np.ndarray]:
    """Estimate, se, lower and upper of the last wave's figures."""
    before, now = panel.estimated(people, alpha)
    moved = change(before, now)
    names = (("estimate", "change"), ("se", "se"), ("lower", "lower"), ("upper", "upper"))
    return [np.append(getattr(now, own), getattr(moved, other)[:3]) for own, other in names]


def span(values: np.ndarray, form: str) -> str:
    return f"{values.min():{form}} to {values.max():{form}}"


def main(runs: int) -> None:
    print("| response | weights | figures | variance over direct | largest bias/se | v/V | coverage, % |")
    print("|---|---|---|---|---|---|---|")
    for response, count in ((1.0, runs), (0.8, runs // 3)):
        found: dict[str, list[list[np.ndarray]]] = {"direct": [], "composite": []}
        for run in range(count):
            people = panel.People.drawn(np.random.default_rng([1, run]), WAVES, PANEL_SIZE, response=response)
            recent = panel.People(*(part[-2:] for part in vars(people).values()))
            found["direct"].append(one_run(recent, None))
            found["composite"].append(one_run(people, ALPHA))
        direct = np.array(found["direct"])[:, 0].var(axis=0)
        for name, results in found.items():
            value, se, lower, upper = np.array(results).transpose(1, 0, 2)
            variance, covered = value.var(axis=0), 100 * ((lower <= TRUTH) & (upper >= TRUTH)).mean(axis=0)
            bias = np.abs(value.mean(axis=0) - TRUTH) / np.sqrt(variance)
            for figures, at in ROWS.items():
                ratios = span((variance / direct)[at], ".2f"), span((np.square(se).mean(axis=0) / variance)[at], ".2f")
                cells = f"{ratios[0]} | {bias[at].max():.2f} | {ratios[1]} | {span(covered[at], '.1f')}"
                print(f"| {response:.0%} | {name} | {figures} | {cells} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1500)
