import errno
import json

import httpx
import pytest

from support import shops
from support.commands import ask, call, eventually
from support.surveys import WAVE, write
from surveywave import Survey
from surveywave.tasks.pipeline import PIPELINE
from surveywave.tasks.stages.frame import compute as frame


def named(name, extra=""):
    return shops.SETTINGS.replace("Shops", name) + extra


def events(server, kind, name):
    found = ask(server.address, "events/filter", filter={"event": {"name": [kind]}})["events"]
    return [event["payload"] for event in found if event["resource"]["prefect.resource.name"] == name]


def test_a_wave_is_a_named_run_with_a_task_a_stage_and_a_summary(tmp_path, team_server):
    write(tmp_path, {"survey.toml": named("Shops & {more}"), "frames/2026-01.csv": shops.frame()})
    survey, address = Survey(tmp_path), team_server.address
    assert survey.run(WAVE) == {WAVE: ["frame", "sample", "report"]}
    write(tmp_path, {"responses/2026-01/a.csv": shops.returns(survey.table(WAVE, "sample").id[::2])})
    write(tmp_path, {"survey.toml": named("Recorded", "[quality]\nmin_response_rate = 0.9")})
    assert survey.run(WAVE, from_stage="frame") == {WAVE: PIPELINE.names}

    (run,) = ask(address, "flow_runs/filter", flow_runs={"name": {"any_": ["Recorded 2026-01"]}})
    assert (run["state_type"], run["state_name"]) == ("COMPLETED", "Review")
    assert "below the minimum of 90%" in run["state"]["message"]
    (drawn,) = ask(address, "flow_runs/filter", flow_runs={"name": {"like_": "more"}})
    assert (drawn["state_type"], drawn["state_name"]) == ("COMPLETED", "Waiting")
    assert "waits for responses/2026-01/" in drawn["state"]["message"]

    def finished_tasks():
        found = ask(
            address, "task_runs/filter", flow_runs={"id": {"any_": [run["id"]]}}, sort="EXPECTED_START_TIME_ASC"
        )
        return [task["name"] for task in found if task["state_type"] == "COMPLETED"]

    eventually(lambda: finished_tasks() == PIPELINE.names, 60)
    (artifact,) = ask(address, "artifacts/filter", artifacts={"flow_run_id": {"any_": [run["id"]]}})
    assert str(tmp_path / "output/2026-01/report.html") in artifact["data"]
    assert httpx.post(f"{address.url}/flow_runs/filter", trust_env=False).status_code == 401


def test_what_may_pass_is_retried(tmp_path, team_server, monkeypatch):
    write(tmp_path, {"survey.toml": named("Retried"), "frames/2026-01.csv": shops.frame()})
    compute, faults = frame.compute, [OSError(errno.ESTALE, "Stale file handle")]

    def flaky(inputs):
        if faults:
            raise faults.pop()
        return compute(inputs)

    monkeypatch.setattr(frame, "compute", flaky)
    assert Survey(tmp_path).run(WAVE, until="frame") == {WAVE: ["frame"]}
    assert not faults


def test_a_breach_is_not_retried_and_says_how_to_resume(tmp_path, team_server, monkeypatch):
    repeated = shops.frame().replace({"shop001": "shop000"})
    write(tmp_path, {"survey.toml": named("Broken"), "frames/2026-01.csv": repeated})
    compute, calls = frame.compute, []
    monkeypatch.setattr(frame, "compute", lambda inputs: calls.append(1) or compute(inputs))
    result = call("run", WAVE, "--survey", tmp_path)
    assert (result.returncode, len(calls)) == (3, 1)
    for part in ("stage frame failed", "frames/2026-01.csv", "unit", "shop000", f"surveywave run {WAVE} --survey"):
        assert part in result.stderr
    assert "Traceback" not in result.stderr
    (failed,) = eventually(lambda: events(team_server, "surveywave.stage.failed", "Broken 2026-01"), 60)
    (turned,) = eventually(lambda: events(team_server, "surveywave.verdict.turned", "Broken 2026-01"), 60)
    assert (failed["stage"], turned["verdict"]) == ("frame", "Hold")
    (run,) = ask(team_server.address, "flow_runs/filter", flow_runs={"name": {"any_": ["Broken 2026-01"]}})
    logs = ask(team_server.address, "logs/filter", logs={"flow_run_id": {"any_": [run["id"]]}})
    (reason,) = (line["message"] for line in logs if line["level"] == 40)
    assert "frames/2026-01.csv" in reason and "To fix" in reason
    assert run["state_type"] == "FAILED" and "is on Hold" in run["state"]["message"]
    assert "shop000" not in json.dumps([failed, run, logs])


def test_missed_waves_are_caught_up_and_one_without_a_frame_waits(tmp_path, team_server):
    schedule = '[schedule]\nfirst_wave = "2020-01"\nlast_wave = "2020-03"'
    frames = {f"frames/2020-0{month}.csv": shops.frame() for month in (1, 3)}
    write(tmp_path, {"survey.toml": named("Late", schedule), **frames})
    ran = Survey(tmp_path).run(until="sample")
    assert list(ran.items()) == [("2020-01", ["frame", "sample"]), ("2020-02", []), ("2020-03", ["frame", "sample"])]
    assert call("run", "2020-02", "--survey", tmp_path).returncode == 2


def test_reserve_follow_up_and_release_from_the_command_line(tmp_path, team_server):
    shops.start(tmp_path, settings=named("Chased", "[follow_up]\nbudget = 25"))
    survey = Survey(tmp_path)
    assert call("reserve", WAVE, "--n", 10, "--survey", tmp_path).returncode == 0
    assert len(survey.table(WAVE, "sample")) == 90
    assert call("follow-up", WAVE, "--survey", tmp_path).returncode == 0
    cases = survey.table(WAVE, "follow_up")
    write(tmp_path, {"responses/2026-01/chased.csv": shops.returns(cases.id[cases.cell == cases.cell.mode()[0]])})
    assert call("release", WAVE, "--survey", tmp_path).returncode == 1
    survey.run(WAVE)
    assert survey.table(WAVE, "estimates").flag.str.contains("provisional").all()
    assert call("release", WAVE, "--survey", tmp_path).returncode == 0
    assert not survey.table(WAVE, "estimates", release=1).flag.str.contains("provisional").any()
    assert survey.run(WAVE) == {WAVE: []}


@pytest.mark.parametrize("household", [False, True])
def test_the_demo_runs_three_waves_whose_figures_are_near_the_truth(tmp_path, team_server, household):
    from surveywave.demo.business import Retailers
    from surveywave.demo.fieldwork import against_truth
    from surveywave.demo.household import Households
    from surveywave.tasks.pipeline import open_survey

    result = call("demo", tmp_path, *["--household"] * household)
    assert (result.returncode, result.stderr) == (0, "")
    assert "beside the truth" in result.stdout
    assert len(list(tmp_path.glob("output/*/report.html"))) == 3
    last = open_survey(tmp_path).snapshot("2026-03")
    assert last.has("follow_up") != household
    figures = against_truth(Households() if household else Retailers(), last)
    # Twice the half-width of a 95% interval is about four standard errors.
    assert ((figures.estimate - figures.true).abs() < figures.upper - figures.lower).all()
    assert ((figures.change - figures.true_change).abs() < figures.change_upper - figures.change_lower).all()
    assert call("demo", tmp_path, *["--household"] * household).returncode == 0
    assert call("demo", tmp_path / "frames").returncode == 2
