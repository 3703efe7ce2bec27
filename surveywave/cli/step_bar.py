"""The progress of a stage that takes long: a bar in a terminal, and a line for each tenth in a log."""

import time

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn

QUIET_SECONDS = 3.0  # shorter work shows nothing


class StepBar:
    def __init__(self) -> None:
        self.console = Console(stderr=True)
        self.bar: Progress | None = None
        self.started: float | None = None
        self.tenths = 0

    def steps(self, done: int, count: int) -> None:
        self.started = self.started or time.monotonic()
        if time.monotonic() - self.started < QUIET_SECONDS:
            return
        if not self.console.is_terminal:
            if (tenths := 10 * done // count) > self.tenths:
                self.tenths = tenths
                self.console.print(f"  The next stage is {tenths * 10}% done.", highlight=False)
            return
        if self.bar is None:
            columns = ("  Working", BarColumn(), TaskProgressColumn())
            self.bar = Progress(*columns, console=self.console, transient=True, redirect_stdout=False)
            self.bar.add_task("")
            self.bar.start()
        self.bar.update(self.bar.task_ids[0], completed=done, total=count)

    def close(self) -> None:
        if self.bar:
            self.bar.stop()
        self.bar, self.started, self.tenths = None, None, 0
