"""Batches as Prefect tasks: on local processes, on a real Dask cluster, and after an interruption."""

import os
import signal
import socket
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support import surveys
from support.commands import ask, call, eventually
from support.simulated import SIMPLE, marking, shops, stalling, study, survey
from surveywave.errors import DataError, SettingsError
from surveywave.estimation.weighting import replicates
from surveywave.flows import batches
from surveywave.flows.batches import batch_runner
from surveywave.tasks.engine import batches as plain_batches
from surveywave.tasks.engine.batches import in_process, joined
from surveywave.tasks.stages.weights.chain import load_chain
from surveywave.tasks.studies.simulation import study as studies
from surveywave.tasks.studies.simulation.summary import simulate

REPLICATED = """
[propensity]
model = "logit"
numbers = ["log(turnover)"]
[weighting]
method = "raking"
categories = ["place"]
replicates = 24
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two workers on loopback, each a process of its own. Gives the address and the workers by id."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("dask")
    file, environment = folder / "scheduler.json", os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    environment |= {"PREFECT_HOME": str(folder), "DO_NOT_TRACK": "1"}
    shared = ["--scheduler-file", file, "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    with (folder / "log").open("w") as log:
        options = {"env": environment, "cwd": folder, "stdout": log, "stderr": log}
        started = [subprocess.Popen([sys.executable, "-m", "dask", *own, *shared], **options) for own in commands]
    try:
        eventually(file.exists)
        with distributed.Client(scheduler_file=file, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=240)
            address = client.scheduler.address
        yield address, {worker.pid: worker for worker in started[1:]}
    finally:
        for process in started:
            process.kill()
            process.wait()


def same(first, second):
    return all(np.array_equal(first[name], second[name]) for name in first)


def test_an_interrupted_job_resumes_and_prefect_is_told_no_example(tmp_path, team_server):
    def attempts(batch):
        return len(list(tmp_path.glob(f"attempt-{batch}-*")))

    job = partial(marking, tmp_path)
    (tmp_path / "broken").touch()
    with pytest.raises(DataError, match="it is broken"), batch_runner(tmp_path, workers=1) as run:
        run(job, 5)
    (tmp_path / "broken").unlink()
    next(tmp_path.rglob("1.npz")).write_bytes(b"cut short")
    with batch_runner(tmp_path, workers=2) as run:
        found = joined(run(job, 5))
    assert [attempts(batch) for batch in range(4)] == [1, 2, 1, 2] and not list(tmp_path.rglob("*.npz"))
    assert list(found["process"] == os.getpid()) == [True, False, True, False, False]
    assert np.array_equal(found["x"], joined(in_process(job, 5))["x"])
    recorded = str(ask(team_server.address, "flow_runs/filter"))
    assert "it is broken" in recorded and "secret-unit" not in recorded


def test_only_the_same_simulation_finds_its_batches(tmp_path):
    key = study(survey(tmp_path)).job.key
    assert study(tmp_path).job.key == key != study(tmp_path, runs=3).job.key
    assert study(survey(tmp_path, SIMPLE.replace("200", "201"))).job.key != key
    assert study(survey(tmp_path, frame=shops().assign(declared=1))).job.key != key


def test_the_command_gives_the_same_bits_on_local_workers(tmp_path, team_server, monkeypatch):
    monkeypatch.setattr(studies, "BATCH", 3)
    done = call("simulate", "2026-01", "--survey", survey(tmp_path), "--runs", 10, "--workers", 2)
    assert done.returncode == 0 and "4 of 4 batches" in done.stderr and not (tmp_path / "warehouse.duckdb").exists()
    monkeypatch.undo()
    written = pd.read_csv(tmp_path / "output/2026-01/simulation.csv", engine="pyarrow")
    measures = ["bias", "sd", "mean_se", "coverage"]
    assert written[measures].equals(simulate(study(tmp_path, runs=10), in_process).figures[measures])


def test_replicates_are_the_same_bits_in_line_on_threads_and_on_dask(tmp_path, team_server, cluster, monkeypatch):
    monkeypatch.setattr(replicates, "BLOCK_CELLS", 1)
    monkeypatch.setattr(plain_batches, "cores", lambda: 3)
    ids = surveys.run(survey(tmp_path, SIMPLE + REPLICATED), until="sample").table("sample")["id"]
    returns = pd.DataFrame({"unit": ids.sample(140, random_state=0), "outcome": "complete", "sales": 1})
    wave = surveys.run(surveys.write(tmp_path, {"responses/2026-01/1.csv": returns}), until="weights")
    chain, on_threads = load_chain(wave), wave.table("replicates")
    assert np.array_equal(chain.replicates(24, wave.seed).weights[chain.weights != 0], on_threads.filter(like="rep_"))
    done = call("run", "2026-01", "--survey", tmp_path, "--from", "weights", "--until", "weights", "--dask", cluster[0])
    assert done.returncode == 0 and "3 of 3 batches" in done.stderr
    assert surveys.stored(tmp_path).table("replicates").equals(on_threads)


def test_a_dask_worker_killed_in_mid_batch_changes_nothing(tmp_path, team_server, cluster, monkeypatch):
    def kill():
        eventually((tmp_path / "stalled").exists)
        workers[int((tmp_path / "stalled").read_text())].kill()

    monkeypatch.setattr(studies, "BATCH", 4)
    (address, workers), job = cluster, study(survey(tmp_path, SIMPLE + REPLICATED), runs=24).job
    threading.Thread(target=kill, daemon=True).start()
    with batch_runner(tmp_path, dask=address) as run:
        found = run(partial(stalling, job, tmp_path), job.batches)
    assert {worker.poll() for worker in workers.values()} == {None, -signal.SIGKILL}
    assert same(joined(found), joined(in_process(job, job.batches))) and len(joined(found)["figures_0"]) == 24

    def tasks():
        (latest,) = ask(team_server.address, "flow_runs/filter", sort="START_TIME_DESC", limit=1)
        assert "shop-" not in str(latest) and latest["state_type"] == "COMPLETED"
        return ask(team_server.address, "task_runs/filter", flow_runs={"id": {"any_": [latest["id"]]}})

    eventually(lambda: {task["name"] for task in tasks()} == {f"batch {batch}" for batch in range(6)})


def test_dask_is_refused_where_it_cannot_be_used(tmp_path, team_server, monkeypatch):
    cluster = pytest.importorskip("surveywave.flows.cluster")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        options = ["2026-01", "--survey", survey(tmp_path), "--dask", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"]
        assert "no Dask scheduler answers" in call("simulate", *options).stderr
        assert "the survey has none" in call("run", *options).stderr
        assert "has its own workers" in call("simulate", *options, "--workers", 2).stderr
        monkeypatch.setattr(batches, "find_spec", lambda name: None)
        done = call("simulate", *options)
    assert done.returncode == 2 and 'pip install "surveywave[dask]"' in done.stderr
    with pytest.raises(SettingsError, match="may not reach the Prefect server"):
        cluster._require_reach(["tcp://127.0.0.1:1", "tcp://worker.invalid:1"], "--dask")
