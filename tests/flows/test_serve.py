import os
import stat

import psutil
import pytest

from support import shops
from support.commands import ask, call, eventually, servers_of, spawn
from support.surveys import WAVE
from surveywave.flows.server import served


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_a_served_survey_runs_by_itself_and_stops_cleanly(tmp_path):
    shops.start(
        tmp_path, settings=shops.SETTINGS + '[schedule]\ncron = "* * * * * */10"\ntimezone = "Europe/Stockholm"'
    )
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
            assert "Shops 2026-01" in [run["name"] for run in ask(address, "flow_runs/filter")]
            assert call("export", WAVE, "estimates", "--survey", tmp_path).returncode == 0
        finally:
            children = psutil.Process(serving.pid).children(recursive=True) if serving.poll() is None else []
            serving.terminate()
            printed = serving.communicate(timeout=120)[0]
    assert (serving.returncode, "Traceback" in printed) == (0, False), printed
    eventually(lambda: not any(child.is_running() and child.status() != "zombie" for child in children), 30)
    assert not servers_of(tmp_path)
    assert served(tmp_path) is None
