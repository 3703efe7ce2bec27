import gc
import os

import pytest

# The tests run side by side, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]
# Nor may a developer's own profile send the tests' runs to a real server.
os.environ["PREFECT_PROFILES_PATH"] = os.path.join(os.path.dirname(__file__), "no-profiles.toml")  # noqa: PTH118, PTH120


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    from surveywave.flows.server import ChildServer

    server = ChildServer(tmp_path_factory.mktemp("prefect"))
    server.wait()
    yield server
    server.stop()


@pytest.fixture
def team_server(prefect_server, monkeypatch):
    """Runs in this test, and in the commands that it starts, go to the one shared server."""
    for name, value in (prefect_server.address.environment() | {"PREFECT_HOME": str(prefect_server.home)}).items():
        monkeypatch.setenv(name, value)
    return prefect_server


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a module's tests, and all that share the server, in one process, so that fixtures are built once."""
    for item in items:
        group = "prefect" if "prefect_server" in item.fixturenames else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))


def pytest_collection_finish():
    """As in a command: what has been imported is no garbage, and need not be searched for it."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_make_parametrize_id(val, argname):
    """Workers must collect the same ids, and the bytes of a gzip or zip file hold the time."""
    return argname if isinstance(val, bytes) else None
