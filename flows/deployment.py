"""A survey's deployment: its name on a server that others share, and the wave runs that belong to it."""

import hashlib
import re
import socket
from pathlib import Path
from typing import Any
from uuid import uuid4

from prefect import Task
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowFilter, FlowFilterName
from prefect.client.schemas.objects import DeploymentStatus, FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.context import FlowRunContext
from prefect.states import Pending

FLOW = "surveywave"
PAGE = 200  # the most that the API gives at once
_HOST = "served on "


def allowed_name(name: str) -> str:
    """Without the characters that Prefect refuses."""
    return re.sub(r"[/%&<>{}]", " ", name).strip() or "survey"


def host_tag() -> str:
    return _HOST + socket.gethostname()


def free_name(survey: str, folder: Path) -> str:
    """The survey's name, unless another folder, another machine or a work pool has a deployment by it."""
    plain = allowed_name(survey)
    marks = (hashlib.sha256(text.encode()).hexdigest()[:6] for text in (str(folder), f"{host_tag()} {folder}"))
    names = [plain, *(allowed_name(f"{plain} ({folder.name} {mark})") for mark in marks)]
    taken = {deployment.name: deployment for deployment in _deployments()}
    own = (name for name in names if name in taken and _serves(taken[name], folder) and not taken[name].work_pool_name)
    return next(own, None) or next((name for name in names if name not in taken), names[-1])


def run_of_deployment(folder: Path, name: str, parameters: dict[str, Any]) -> FlowRun | None:
    """A pending run of the folder's deployment, if it has one, for this process to carry out.

    Prefect can retry only a run that has a deployment. Within a flow, the new run is a subflow.
    """
    found = [deployment for deployment in _deployments() if _serves(deployment, folder)]
    if not found:
        return None
    chosen = max(found, key=lambda deployment: deployment.status == DeploymentStatus.READY)
    with get_client(sync_client=True) as client:
        link = None
        if (parent := FlowRunContext.get()) and parent.flow_run:
            stand_in: Task[..., None] = Task(lambda: None, name=name)
            link = client.create_task_run(stand_in, parent.flow_run.id, str(uuid4()), state=Pending()).id
        # Workers take only scheduled runs, so a pending one is this process's alone.
        return client.create_flow_run_from_deployment(
            chosen.id, parameters=parameters, state=Pending(), name=name, parent_task_run_id=link
        )


def _serves(deployment: DeploymentResponse, folder: Path) -> bool:
    """The same path on another machine is another survey, for as long as that machine serves it."""
    elsewhere = any(tag.startswith(_HOST) and tag != host_tag() for tag in deployment.tags)
    here = Path(str(deployment.parameters.get("folder"))).resolve() == folder
    return here and not (elsewhere and deployment.status == DeploymentStatus.READY)


def _deployments() -> list[DeploymentResponse]:
    ours = FlowFilter(name=FlowFilterName(any_=[FLOW]))
    found: list[DeploymentResponse] = []
    with get_client(sync_client=True) as client:
        while True:
            found += (page := client.read_deployments(flow_filter=ours, limit=PAGE, offset=len(found)))
            if len(page) < PAGE:
                return found
