"""The simulation studies of the four papers that the methods come from, run on the pipeline's own estimators.

Each module has a job that is a pure function of a batch number, a `simulate` that gathers the batches into a table
of results, and a `document` that sets those beside the printed figures.
"""

from importlib import import_module
from pathlib import Path

from surveywave.errors import SettingsError

from ...documents.content import Document
from ...engine.batches import Runner

PAPERS = ("rosen", "dihidar", "shlomo", "mantel")
LEAST_RUNS = 10


def study(name: str, run: Runner, runs: int | None = None, population: Path | None = None) -> Document:
    """A paper's study, with its own number of runs by default. Dihidar's alone reads a `population` file."""
    if name not in PAPERS:
        raise SettingsError("--paper", f'there is no study named "{name}"', f"choose one of {', '.join(PAPERS)}")
    if runs is not None and runs < LEAST_RUNS:
        raise SettingsError("--runs", f"{runs} runs are too few to measure a spread", f"use {LEAST_RUNS} or more")
    if population is not None and name != "dihidar":
        raise SettingsError("--population", f"the {name} study generates its own population", "leave the option out")
    paper = import_module(f"{__name__}.{name}")
    runs = runs or paper.RUNS
    inputs = [paper.read_population(population)] if name == "dihidar" else []
    return paper.document(paper.simulate(run, runs, *inputs), runs, *inputs)
