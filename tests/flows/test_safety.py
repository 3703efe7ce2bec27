import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import shops
from support.commands import eventually, servers_of, spawn
from support.surveys import WAVE, run, stored, write

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs fork and POSIX signals")

# Every Python process of a run imports this, and writes down each address that it looks up or reaches for.
WITNESS = """
import os, sys

def witness(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.getaddrinfo", "socket.gethostbyname"):
        address = arguments[1] if event in ("socket.connect", "socket.sendto") else arguments
        host = address[0].decode() if isinstance(address[0], bytes) else address[0]
        with open(os.environ["ADDRESSES"], "a") as file:
            print(host, file=file)

sys.addaudithook(witness)
"""


def undrawn(folder):
    """A survey with its frame and returns, and no warehouse yet."""
    shops.start(folder)
    (folder / "warehouse.duckdb").unlink()
    shutil.rmtree(folder / "output")
    return folder


def test_after_a_kill_or_a_full_disk_the_next_run_gives_the_same_bits(tmp_path):
    script, copies = Path(__file__).parents[1] / "support/disturb.py", tmp_path / "copies"
    printed = subprocess.check_output([sys.executable, script, undrawn(tmp_path / "survey"), copies], text=True)
    ends = dict(line.split(" ", 1) for line in printed.splitlines())
    assert ends.pop("undisturbed") == "ended"
    assert all(end == "killed" for name, end in ends.items() if name.startswith("commit"))
    assert all("could not be written" in end for name, end in ends.items() if name.startswith("full"))
    assert len(ends) == 23
    expected = shops.hashes(stored(copies / "undisturbed"))
    assert "estimates" in expected
    figures = (copies / "undisturbed/output/2026-01/estimates.csv").read_bytes()
    for name in ends:
        assert shops.hashes(run(copies / name, until="indicators")) == expected, name
        assert (copies / name / "output/2026-01/estimates.csv").read_bytes() == figures


def test_a_run_on_its_own_server_leaks_nothing_and_leaves_nothing_running(tmp_path):
    folder, witness = tmp_path / "Retail%20survey", write(tmp_path / "witness", {"sitecustomize.py": WITNESS})
    frame = shops.frame().replace({"shop000": "CANARY-ID"})
    frame.loc[0, "turnover"] = 987654321
    write(folder, {"survey.toml": shops.SETTINGS, "frames/2026-01.csv": frame})
    returns = run(folder, until="sample").table("sample")[["id"]].rename(columns={"id": "unit"})
    returns["sales"] = [987654321, *range(1, len(returns))]
    write(folder, {"responses/2026-01/a.csv": returns, "frames/2026-02.csv": frame.iloc[[0, 0, 1]]})
    env = {"PYTHONPATH": str(witness), "ADDRESSES": str(witness / "addresses"), "HOME": str(tmp_path / "home")}

    # Killed as its server first builds Prefect's database, which the next run must cope with.
    with spawn("run", "--survey", folder, env=env) as killed:
        eventually(lambda: (folder / ".prefect/prefect.db").exists())
        killed.kill()
    eventually(lambda: not servers_of(folder), 60)

    with spawn("run", "--survey", folder, env=env) as whole:
        printed = whole.communicate()[0]
    assert whole.returncode == 3, printed
    assert "CANARY-ID" in printed  # February's frame repeats it, and the terminal may say so
    assert "Traceback" not in printed
    assert stored(folder, WAVE).has("estimates")
    assert not servers_of(folder)

    kept = b"".join(path.read_bytes() for path in (folder / ".prefect").rglob("*") if path.is_file())
    assert b"Shops 2026-02" in kept
    assert b"frames/2026-02.csv" in kept
    reports = b"".join(path.read_bytes() for path in folder.glob("output/*/report.[hj]*"))
    for canary in (b"CANARY-ID", b"987654321"):
        assert canary not in kept + reports
    assert set((witness / "addresses").read_text().split()) == {"127.0.0.1"}
    assert not (tmp_path / "home/.prefect").exists()
