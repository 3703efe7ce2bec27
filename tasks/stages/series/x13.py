"""Seasonal and calendar adjustment by the Census Bureau's X-13ARIMA-SEATS. Its files hold only numbers and commands."""

import os
import subprocess
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from surveywave.data_contracts.waves import Period

LEAST_YEARS, MOST_YEARS = 3, 50  # the program takes no fewer, and has room for little more
SECONDS = 120
COMMANDS = (
    "transform{{function=auto}}\nregression{{aictest=(td easter)}}\n{model}\noutlier{{}}\nx11{{save=(d11 d16)}}\n"
)
# The search for a model often fails on little more than three years. The airline model is the one that it starts from.
SEARCH, AIRLINE = "automdl{}", "arima{model=(0 1 1)(0 1 1)}"


@dataclass(frozen=True)
class Adjusted:
    values: np.ndarray  # table D11
    additive: bool
    searched: bool  # the program chose the model


def adjust_all(program: str, series: Sequence[tuple[Period, np.ndarray]]) -> list[Adjusted | None]:
    """For each first period and its values; None where the program gives no adjustment."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        return list(pool.map(lambda one: _adjust(program, *one), series))


def _adjust(program: str, first: Period, values: np.ndarray) -> Adjusted | None:
    return _run(program, first, values, SEARCH) or _run(program, first, values, AIRLINE)


def _run(program: str, first: Period, values: np.ndarray, model: str) -> Adjusted | None:
    year, part = divmod(first.number, first.per_year)
    data = "\n".join(map(repr, values.tolist()))
    spec = f"series{{start={year}.{part + 1} period={first.per_year} data=(\n{data}\n)}}\n"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "series.spc").write_text(spec + COMMANDS.format(model=model), encoding="ascii")
        try:
            # It ends with status 0 after an error too, so only its tables tell.
            subprocess.run(
                [program, "series"], cwd=folder, input=b"", capture_output=True, timeout=SECONDS, check=False
            )
            adjusted, factors = (_table(folder / f"series.{table}") for table in ("d11", "d16"))
        except (OSError, ValueError, subprocess.TimeoutExpired):
            return None
    if not len(adjusted) == len(factors) == len(values) or not np.isfinite(adjusted).all():
        return None
    additive = np.abs(adjusted + factors - values).max() < np.abs(adjusted * factors - values).max()
    return Adjusted(adjusted, bool(additive), model == SEARCH)


def _table(path: Path) -> np.ndarray:
    """Two lines of heading, then a date and a value on each line."""
    return np.array([float(line.split()[-1]) for line in path.read_text(encoding="ascii").splitlines()[2:] if line])
