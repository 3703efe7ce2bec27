"""The four papers' studies as Markdown, and the time that each takes on this machine's cores.

python benchmarks/papers.py [NAME ...] [--runs N] [--population FILE]

Dihidar's study is left out unless its population is given. The goal for all of Rosén and Lundqvist's tables is 60 s.
"""

import argparse
import os
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from surveywave.tasks.documents.content import Document, Table, Text
from surveywave.tasks.engine.batches import Arrays, Job, cores
from surveywave.tasks.studies.papers import PAPERS, study


def on_all_cores(job: Job, count: int) -> list[Arrays]:
    with ProcessPoolExecutor(cores(), initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(job, range(count)))


def show(document: Document) -> None:
    print(f"## {document.title}\n")
    for block in (block for section in document.sections for block in section.blocks):
        if isinstance(block, Text) and block.style == "lead":
            print(f"{block.text}\n")
        elif isinstance(block, Table) and not block.folded:
            lines = [block.columns, ["---"] * len(block.columns), *block.rows]
            print(
                f"{block.title}\n", *(f"| {' | '.join(map(str, line))} |" for line in lines), "", sep="\n", flush=True
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PAPERS))
    parser.add_argument("--runs", type=int)
    parser.add_argument("--population", type=Path)
    options, timings = parser.parse_args(), []
    for name in options.names or [name for name in PAPERS if name != "dihidar" or options.population]:
        started, used = time.perf_counter(), sum(os.times()[:4])
        document = study(name, on_all_cores, options.runs, options.population if name == "dihidar" else None)
        seconds, cpu = time.perf_counter() - started, sum(os.times()[:4]) - used
        timings.append(f"| {name} | {dict(document.about)['Runs']} | {seconds:.0f} | {cpu:.0f} |")
        show(document)
    print(f"| study | runs | seconds on {cores()} cores | CPU seconds |\n|---|---|---|---|", *timings, sep="\n")


if __name__ == "__main__":
    main()
