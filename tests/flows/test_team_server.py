"""A server that others share, and the built-in one on a slow machine."""

import sqlite3
from contextlib import closing

import pytest

from support import shops
from support.commands import ask, call
from support.surveys import WAVE, write
from surveywave import BusyError
from surveywave.flows import server
from surveywave.flows.serving import deployment_of
from surveywave.flows.team import team_server as named_server
from surveywave.tasks.pipeline import open_survey

FRAME = {"frames/2026-01.csv": shops.frame()}


def runs(prefect_server, name):
    return ask(prefect_server.address, "flow_runs/filter", flow_runs={"name": {"any_": [name]}})


def test_two_surveys_of_one_name_keep_their_own_deployments_and_runs(tmp_path, team_server, monkeypatch):
    files = {"survey.toml": shops.SETTINGS.replace("Shops", "Twins"), **FRAME}
    first, second = write(tmp_path / "a", files), write(tmp_path / "b%", files)

    def serve(folder):
        with server.connected(folder):
            return str(deployment_of(open_survey(folder), shared=True).apply())

    ids = [serve(folder) for folder in (first, second, second, first)]
    assert ids[0] == ids[3] != ids[1] == ids[2]
    found = {one["id"]: one["parameters"]["folder"] for one in ask(team_server.address, "deployments/filter")}
    assert [found[id] for id in ids[:2]] == [str(first), str(second)]

    assert call("run", WAVE, "--until", "frame", "--survey", second).returncode == 0
    (run,) = runs(team_server, "Twins 2026-01")
    assert (run["deployment_id"], run["parameters"]["wave"], run["state_name"]) == (ids[1], WAVE, "Completed")

    # Asking for its scheduled runs is how a server learns that a deployment is being served.
    ask(team_server.address, "deployments/get_scheduled_flow_runs", deployment_ids=ids[:1])
    monkeypatch.setattr("socket.gethostname", lambda: "another machine")
    assert serve(first) not in ids


def test_a_server_named_in_a_profile_is_used_and_a_hold_is_the_runs_state(tmp_path, prefect_server, monkeypatch):
    address = prefect_server.address
    profile = f'[profiles.office]\nPREFECT_API_URL = "{address.url}"\nPREFECT_API_AUTH_STRING = "{address.login}"'
    strict = "[disclosure]\ncv_bands = [1e-6, 1e-6, 1e-6, 1e-6, 1e-6]"
    shops.start(tmp_path, settings=shops.SETTINGS.replace("Shops", "Profiled") + strict)
    write(tmp_path, {"profiles.toml": f'active = "office"\n{profile}'})
    monkeypatch.setenv("PREFECT_PROFILES_PATH", str(tmp_path / "profiles.toml"))
    monkeypatch.setenv("PREFECT_HOME", str(prefect_server.home))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    assert call("run", WAVE, "--survey", tmp_path).returncode == 0
    (run,) = runs(prefect_server, "Profiled 2026-01")
    assert (run["state_type"], run["state_name"]) == ("COMPLETED", "Hold")
    assert "graded F" in run["state"]["message"]
    assert not (tmp_path / server.HOME).exists()


def test_the_server_is_the_one_that_prefect_itself_would_take(tmp_path, monkeypatch, team_server):
    from prefect.settings import Settings

    monkeypatch.delenv("PREFECT_API_URL")
    monkeypatch.delenv("PREFECT_PROFILES_PATH")
    sources = {
        "home/profiles.toml": 'active = "p"\n[profiles.p]\nPREFECT_API_URL = "http://127.0.0.1/profile"',
        "pyproject.toml": '[tool.prefect]\napi.url = "http://127.0.0.1/pyproject"',
        "prefect.toml": '[api]\nurl = "http://127.0.0.1/prefect"',
        ".env": '# the office\nexport PREFECT_API_URL="http://127.0.0.1/dotenv"',
    }
    for count in range(len(sources) + 1):
        (folder := tmp_path / str(count)).mkdir()
        monkeypatch.chdir(write(folder, dict(list(sources.items())[:count])))
        monkeypatch.setenv("PREFECT_HOME", str(folder / "home"))
        found = named_server()
        assert (found and found.environment["PREFECT_API_URL"]) == Settings().api.url
        assert (found is None) == (count == 0)
    monkeypatch.setenv("PREFECT_API_URL", "")
    assert named_server() is None


@pytest.mark.parametrize("first", [True, False])
def test_a_slow_start_is_not_taken_for_a_damaged_database(tmp_path, monkeypatch, first):
    database = tmp_path / server.HOME / "prefect.db"
    database.parent.mkdir()
    if not first:
        with closing(sqlite3.connect(database)) as history:
            history.execute("CREATE TABLE history (run)")
    monkeypatch.setattr(server, "START_SECONDS", 0.3)
    child = server.ChildServer(tmp_path)
    with pytest.raises(BusyError, match="still starting"):
        child.wait()
    assert child.process.poll() is not None
    assert [file.name for file in database.parent.glob("*.db*")] == ["prefect.db"] * (not first)
