"""The checkers see the whole package, although its layers are top-level folders."""

import ast
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from surveywave.tasks.pipeline import PIPELINE

ROOT = Path(__file__).parents[1]
PLANTED = """
from surveywave.data_contracts.waves import Period
from surveywave.estimation.no_such_module import anything

Period.parse(2026, "monthly")
"""


def test_mypy_catches_a_wrong_type_and_a_missing_module_across_packages(tmp_path):
    pytest.importorskip("mypy")
    runpy.run_path(str(ROOT / "bootstrap.py"))["assemble"](tmp_path)
    for name in ("surveywave/__init__.py", "surveywave/estimation/__init__.py"):
        (tmp_path / name).write_text("")  # so that only what the planted file imports is checked
    (tmp_path / "surveywave/tasks/planted.py").write_text(PLANTED)
    command = [sys.executable, "-m", "mypy", "surveywave/tasks/planted.py"]
    found = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "[arg-type]" in found
    assert "[import-not-found]" in found


def test_the_engine_names_no_stage():
    names = set(PIPELINE.names) - {"frame"}  # also the table whose columns `Needs.frame` lists
    for file in (ROOT / "tasks/engine").glob("*.py"):
        texts = {node.value for node in ast.walk(ast.parse(file.read_bytes())) if isinstance(node, ast.Constant)}
        assert not texts & names, file.name
