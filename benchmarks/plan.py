"""Anticipated over simulated CV, from the frame and from several first waves: python benchmarks/plan.py [WAVES]"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from surveywave.tasks.pipeline import open_survey
from surveywave.tasks.planning.plan import plan

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import plan_study as study


def main(waves: int) -> None:
    frame = study.population()
    print("| design | simulated CV | from the frame | from a wave: mean | least | most | less that wave's own error |")
    print("|---|---|---|---|---|---|---|")
    for design, calibrated in (("pareto", False), ("pareto", True), ("srs", False), ("srs", True)):
        simulated, ratios = study.simulated_cvs(frame, design, 600, calibrated, runs=5000)[0], []
        of_first, own = study.simulated_cvs(frame, design, 1200, calibrated, runs=5000)[0], []
        for seed in range(waves):
            with TemporaryDirectory() as name:
                folder = study.write(Path(name), frame, design, 1200, calibrated, seed)
                own.append(study.field(folder, frame, seed).table("estimates")["cv"][0] / of_first)
                state = open_survey(folder, rehearsal=True)
                ratios.append(plan(state, "2026-02", n=600).figures["cv"][0] / simulated)
                from_frame = plan(state, "2026-02", n=600, variables=["sales"]).figures["cv"][0] / simulated
        cells = " | ".join(f"{ratio:.2f}" for ratio in (from_frame, np.mean(ratios), min(ratios), max(ratios)))
        rest = np.divide(ratios, own)  # what is left if the first wave's standard error had been the true one
        cells += f" | {rest.min():.2f} to {rest.max():.2f}"
        print(f"| {design}{', ratio calibration' * calibrated} | {simulated:.2%} | {cells} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 8)
