"""What mypy cannot check about the types of facts."""

import ast
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from typing import is_typeddict

from surveywave.tasks.pipeline import PIPELINE

ROOT = Path(__file__).parents[2]
SUITES = [f"surveywave.data_contracts.suites.{stage.name.replace('-', '_')}" for stage in PIPELINE]


def keys_asked_of_facts(source):
    """The literal keys in `x.facts(...).get(key)`, and in `name.get(key)` where the name holds facts."""
    for function in (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef)):
        names = {
            arg.arg for arg in function.args.args if arg.annotation and ast.unparse(arg.annotation).endswith("Facts")
        }
        for node in ast.walk(function):
            if isinstance(node, ast.Assign):
                target, value = node.targets[0], node.value
                unpacked = isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple)
                pairs = zip(target.elts, value.elts, strict=False) if unpacked else [(target, value)]
                names |= {ast.unparse(name) for name, given in pairs if _calls(given, "facts")}
        for node in ast.walk(function):
            if _calls(node, "get") and node.args and isinstance(node.args[0], ast.Constant):
                owner = node.func.value
                if _calls(owner, "facts") or getattr(owner, "attr", "") == "facts" or ast.unparse(owner) in names:
                    yield node.args[0].value


def _calls(node, method):
    return isinstance(node, ast.Call) and getattr(node.func, "attr", "") == method


def test_every_key_that_is_read_with_get_is_declared():
    """mypy accepts any key in `get`."""
    planted = "def f(inputs):\n    a, b = 1, inputs.facts(FollowUpFacts)\n    return b.get('drwan')"
    assert list(keys_asked_of_facts(planted)) == ["drwan"]
    kinds = [kind for name in SUITES for kind in vars(import_module(name)).values() if is_typeddict(kind)]
    declared = {key for kind in kinds for key in kind.__annotations__}
    files = [path for folder in ("tasks", "flows", "surveywave") for path in (ROOT / folder).rglob("*.py")]
    asked = {(path.name, key) for path in files for key in keys_asked_of_facts(path.read_text(encoding="utf-8"))}
    assert asked and not {(file, key) for file, key in asked if key not in declared}


def test_the_types_import_no_numerical_library():
    code = f"import sys, {', '.join(SUITES)}; print(*{{'numpy', 'pandas', 'pyarrow'}} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split() == []
