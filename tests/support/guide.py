"""The pages of docs/guide/, followed as a reader would. Run this file to write today's output into them.

A comment on the line before a block says what to do with it:

    <!-- write FILE -->, <!-- append FILE -->    the block is the file's text
    <!-- exit N -->                              the block's first command ends with this status
    <!-- has A | B -->                           the output must contain each of these
    <!-- only A | B -->                          likewise, and the page shows only the lines that do

Several are joined by "; ". In a console block, the lines that start with `$ ` are commands and the rest is output.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from contextlib import chdir
from itertools import groupby
from pathlib import Path
from unittest.mock import patch

from support.commands import call

FOLDER = Path(__file__).parents[2] / "docs" / "guide"
PAGES = [FOLDER / f"{name}.md" for name in ("set-up", "month", "revise", "publish", "failures")]
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def typed(line):
    """A command's exit status and output. The few commands of the shell are done here, so that any system will do."""
    program, *arguments = shlex.split(line)
    if program == "surveywave":
        result = call(*arguments)
    elif program == "python":
        result = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=False)
    else:
        path = Path(arguments[-1])
        shell = {
            "cat": lambda: path.read_text(encoding="utf-8-sig"),
            "ls": lambda: "\n".join(sorted(file.name for file in path.iterdir())),
            "rm": lambda: path.unlink() or "",
        }
        return 0, shell[program]()
    return result.returncode, (result.stdout + result.stderr).replace(os.sep, "/")


def transcript(body, orders):
    wanted = [words for order in ("has", "only") if order in orders for words in orders[order].split(" | ")]
    status, lines = int(orders.get("exit", 0)), []
    for command in re.findall(r"^\$ (.*)", body, re.MULTILINE):
        ended, output = typed(command)
        assert ended == status, f"{command}\n{output}"
        output = re.sub(r"(\.\d\d)\d{6,}", r"\1…", output)  # the last digits depend on the processor
        status, printed = 0, [line.rstrip() for line in output.splitlines()]
        lines.append(f"$ {command}")
        for shown, run in groupby(printed, lambda line: "only" not in orders or any(w in line for w in wanted)):
            lines += run if shown else ["  ..."]
    text = "\n".join(lines) + "\n"
    assert [words for words in wanted if words not in text] == [], f"{text}\n{output}"
    return text


def step(block):
    comment, language, body = block.groups()
    orders = dict(order.split(" ", 1) for order in comment.split("; ")) if comment else {}
    if name := orders.get("write") or orders.get("append"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        with Path(name).open("w" if "write" in orders else "a", encoding="utf-8") as file:
            file.write(body)
    elif language == "console":
        return f"{block[0][: block.start(3) - block.start()]}{transcript(body, orders)}```"
    return block[0]


def followed(folder):
    """Each page as it reads with the output that its commands give in this empty folder."""
    with chdir(folder), patch("surveywave.tasks.files.discovery.SETTLE_SECONDS", 0):
        for page in PAGES:
            yield page, BLOCK.sub(step, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    from surveywave.flows.server import ChildServer, environment

    with tempfile.TemporaryDirectory() as home, tempfile.TemporaryDirectory() as empty:
        server = ChildServer(Path(home))
        try:
            server.wait()
            with environment(server.address.environment() | {"PREFECT_HOME": str(server.home)}):
                for page, text in followed(empty):
                    page.write_text(text, encoding="utf-8")
        finally:
            server.stop()
