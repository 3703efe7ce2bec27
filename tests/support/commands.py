"""The command line, in this process or in one of its own, and Prefect's API."""

import io
import os
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout, suppress

import httpx
import psutil

from surveywave.cli import main

COMMAND = [sys.executable, "-m", "surveywave"]


def call(*arguments):
    """Run a command here, as subprocess.run would give it."""
    out, err, status = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO(), 0
    with redirect_stdout(out), redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as exit:
            status = exit.code or 0
    out.seek(0)
    return subprocess.CompletedProcess(arguments, status, out.read(), err.getvalue())


def spawn(*arguments, env=None, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
    return subprocess.Popen([*COMMAND, *map(str, arguments)], env=os.environ | (env or {}), **options)


def eventually(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.1)
    return value


def servers_of(folder):
    """The living processes whose working folder is this survey's Prefect home."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.cwd() == str(folder / ".prefect"):
                found.append(process)
    return found


def ask(address, path, **body):
    login = tuple(address.login.split(":"))
    return (
        httpx.post(f"{address.url}/{path}", json=body, auth=login, trust_env=False, timeout=60)
        .raise_for_status()
        .json()
    )
