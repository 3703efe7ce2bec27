import os
import stat

import psutil
import pytest

from support import shops
from support.commands import ask, call, eventually, servers_of, spawn
from support.surveys import WAVE, write
from surveywave.flows.server import served


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_served_survey_runs_by_itself_retries_a_wave_and_stops_cleanly(tmp_path):
    shops.start(
        tmp_path, settings=shops.SETTINGS + '[schedule]\ncron = "* * * * * */10"\ntimezone = "Europe/Stockholm"'
    )
    write(tmp_path, {".prefect/prefect.db": "no database" * 100})
    report = tmp_path / "output" / WAVE / "report.html"
    with spawn("serve", "--survey", tmp_path, "--port", 0) as serving:
        try:
            eventually(lambda: report.exists() or serving.poll() is not None, 300)
            assert report.exists(), serving.stdout.read()
            address = served(tmp_path)
            assert stat.S_IMODE((tmp_path / ".prefect/server.json").stat().st_mode) == 0o600
            (deployment,) = ask(address, "deployments/filter")
            assert deployment["schedules"][0]["schedule"]["timezone"] == "Europe/Stockholm"
            assert set(deployment["parameter_openapi_schema"]["properties"]) == {"folder", "wave", "from_stage"}
            assert (tmp_path / ".prefect/damaged-prefect.db").read_text().startswith("no database")
            ask(address, f"deployments/{deployment['id']}/pause_deployment")

            def ended(times):
                (run,) = ask(address, "flow_runs/filter", flow_runs={"name": {"any_": ["Shops 2026-01"]}})
                return run["state_type"] in ("COMPLETED", "FAILED", "CRASHED") and run["run_count"] == times and run

            run = eventually(lambda: ended(1))
            assert run["state_type"] == "COMPLETED" and run["parent_task_run_id"]
            write(tmp_path, {f"responses/{WAVE}/z.csv": "no,such,columns\n1,2,3"})
            # What the button Retry sends.
            ask(address, f"flow_runs/{run['id']}/set_state", state={"type": "SCHEDULED", "name": "AwaitingRetry"})
            assert "z.csv" in eventually(lambda: ended(2))["state"]["message"]
            own = {"flow_run_id": {"any_": [run["id"]]}}
            eventually(lambda: any("z.csv" in line["message"] for line in ask(address, "logs/filter", logs=own)), 60)
            assert call("export", WAVE, "estimates", "--survey", tmp_path).returncode == 0
        finally:
            children = psutil.Process(serving.pid).children(recursive=True) if serving.poll() is None else []
            serving.terminate()
            printed = serving.communicate(timeout=120)[0]
    assert (serving.returncode, "Traceback" in printed) == (0, False), printed
    eventually(lambda: not any(child.is_running() and child.status() != "zombie" for child in children), 30)
    assert not servers_of(tmp_path)
    assert served(tmp_path) is None
