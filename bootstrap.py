"""Set up .venv beside this file, with nothing but Python, and use it.

python bootstrap.py test [PYTEST ARGUMENTS]     run the tests
python bootstrap.py lint                        run ruff, mypy and import-linter
python bootstrap.py demo                        or any other surveywave command
"""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")


def install(extras: str) -> None:
    """Once for each version of pyproject.toml. An install with the extras serves for one without them."""
    stamp, project = VENV / "installed.txt", (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    if stamp.exists() and stamp.read_text(encoding="utf-8").endswith(f"{extras}\n{project}"):
        return
    print("Installing surveywave into .venv. This takes a few minutes, once.", file=sys.stderr, flush=True)
    if not any(SCRIPTS.glob("pip*")):
        venv.create(VENV, with_pip=True)
    call("python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f"{ROOT}{extras}")
    stamp.write_text(f"{extras}\n{project}", encoding="utf-8")


def call(program: str, *arguments: str, folder: Path | None = None) -> None:
    if status := subprocess.call([str(SCRIPTS / program), *arguments], cwd=folder):
        sys.exit(status)


def assemble(folder: Path) -> Path:
    """Copy the source into `folder` as it is laid out once installed, which mypy and import-linter can follow."""
    import tomllib  # here, so that an older Python gets as far as the message about its version

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    shutil.rmtree(folder / "surveywave", ignore_errors=True)
    for package, source in project["tool"]["setuptools"]["package-dir"].items():
        shutil.copytree(ROOT / source, folder.joinpath(*package.split(".")), ignore=shutil.ignore_patterns("*.pyc"))
    shutil.copy2(ROOT / "pyproject.toml", folder)
    return folder


def lint() -> None:
    call("ruff", "check", folder=ROOT)
    call("ruff", "format", "--check", folder=ROOT)
    assembled = assemble(ROOT / ".lint")
    call("lint-imports", folder=assembled)
    call("mypy", folder=assembled)


def main(command: str = "", *arguments: str) -> None:
    if not command:
        sys.exit(__doc__)
    if not (3, 11) <= sys.version_info[:2] < (3, 15):
        sys.exit(f"surveywave needs Python 3.11 or later, up to 3.14, and this is {sys.version.split()[0]}.")
    install("[test,lint,dask]" if command in ("test", "lint") else "")
    if command == "test":
        call("pytest", *(arguments or ("--numprocesses=2", "--dist=loadgroup")), folder=ROOT)
    elif command == "lint":
        lint()
    else:
        call("surveywave", command, *arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
