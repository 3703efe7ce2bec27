"""The package as a user gets it: built into a wheel, installed outside the checkout, and run on real data."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support import reference
from support.surveys import WAVE, write

ROOT = Path(__file__).parents[2]
LAYERS = ("flows", "tasks", "estimation", "data_contracts")

SCHOOLS = """
name = "California schools"
seed = 1
[frame]
file = "schools.csv"
id = "cds"
[sample]
size = "enroll"
strata = ["stype"]
n = 600
missing_size = "median"
[responses]
files = "returns.csv"
id = "cds"
[variables]
api00 = "number"
[propensity]
model = "logit"
categories = ["stype"]
numbers = ["meals"]
[weighting]
categories = ["stype"]
numbers = ["api99"]
"""
NHIS = """
name = "NHIS"
[sample]
design = "given"
file = "nhis.csv"
id = "id"
weight = "svywt"
strata = ["stratum"]
cluster = "psu"
[responses]
files = "nhis.csv"
id = "id"
status = "resp"
codes = { complete = [1], refusal = [0] }
[variables]
age = "number"
[propensity]
model = "logit"
categories = ["hisp", "race"]
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    source, site = tmp_path_factory.mktemp("source") / "surveywave", tmp_path_factory.mktemp("site")
    left_out = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "tests", "surveywave-demo*")
    shutil.copytree(ROOT, source, ignore=left_out)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([*pip, "--target", site, source], check=True)
    return site


@pytest.fixture
def installed(site, team_server):
    def command(folder, *arguments):
        env = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.run(
            [site / "bin/surveywave", *arguments], cwd=folder, env=env, capture_output=True, text=True
        )

    return command


def exported(installed, folder, table):
    return pd.read_csv(io.StringIO(installed(folder, "export", WAVE, table).stdout), dtype={"id": str})


def test_the_wheel_holds_every_module_and_template_under_one_name(site, installed):
    def files(folder):
        return {path.relative_to(folder) for path in folder.rglob("*.*") if path.suffix != ".pyc"}

    own = files(ROOT / "surveywave")
    assert files(site / "surveywave") == own | {layer / path for layer in LAYERS for path in files(ROOT / layer)}
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"bin", "surveywave"}
    code = "import surveywave.tasks as tasks; print(tasks.__file__)"
    where = subprocess.check_output([sys.executable, "-c", code], cwd=site.parent, env={"PYTHONPATH": str(site)})
    assert where.decode().startswith(str(site))


def test_the_california_schools_run_through_to_a_report(tmp_path, installed):
    schools = reference.data("apipop.csv")
    shutil.copy2(reference.path("data/apipop.csv"), tmp_path / "schools.csv")
    write(tmp_path, {"survey.toml": SCHOOLS.replace('missing_size = "median"', "")})
    refused = installed(tmp_path, "run", WAVE, "--until", "sample")
    assert refused.returncode == 3
    for part in ("schools.csv", "enroll", "37", schools.cds[schools.enroll.isna()].min()):
        assert part in refused.stderr

    write(tmp_path, {"survey.toml": SCHOOLS})
    assert installed(tmp_path, "run", WAVE, "--until", "sample").returncode == 0
    sampled = schools[schools.cds.isin(exported(installed, tmp_path, "sample").id)]
    assert len(sampled) == 600
    answers = np.random.default_rng(1).random(600) < 1 / (1 + np.exp(sampled.meals / 50 - 1.7))
    write(tmp_path, {"returns.csv": sampled.loc[answers, ["cds", "api00"]]})
    result = installed(tmp_path, "run", WAVE)
    assert (result.returncode, result.stderr) == (0, "")

    mean = exported(installed, tmp_path, "estimates").query("statistic == 'mean'").iloc[0]
    assert abs(mean.estimate - schools.api00.mean()) < 4 * mean.se
    assert mean.se < schools.api00.std() / np.sqrt(answers.sum()) / 2  # last year's score explains most of it
    assert 0.5 < exported(installed, tmp_path, "indicators").query("indicator == 'r_indicator'").value.item() < 0.95
    report = (tmp_path / "output/2026-01/report.html").read_text()
    assert "California schools" in report
    assert not any(cds in report for cds in sampled.cds)


def test_the_nhis_sample_runs_as_given_with_its_real_nonresponse(tmp_path, installed):
    nhis = reference.data("nhis.csv")
    write(tmp_path, {"survey.toml": NHIS, "nhis.csv": nhis})
    result = installed(tmp_path, "run", WAVE)
    assert (result.returncode, result.stderr) == (0, "")
    rates = exported(installed, tmp_path, "indicators").query("by.isna() and variable.isna()").set_index("indicator")
    assert rates.value["response_rate"] == pytest.approx(nhis.resp.mean())
    assert rates.value["weighted_response_rate"] == pytest.approx(np.average(nhis.resp, weights=nhis.svywt))
    mean = exported(installed, tmp_path, "estimates").query("statistic == 'mean'").iloc[0]
    assert abs(mean.estimate - np.average(nhis.age, weights=nhis.svywt)) < 4 * mean.se
