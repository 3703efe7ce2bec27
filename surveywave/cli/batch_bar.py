"""The progress of batches: a bar in a terminal, and a line for each tenth in a log."""

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from surveywave.flows.rounds import Observer

from .terminal import plain


class BatchBar(Observer):
    def __init__(self) -> None:
        self.console = Console(stderr=True)
        self.bar: Progress | None = None

    def batches(self, done: int, count: int) -> None:
        if not self.console.is_terminal:
            if 10 * done // count > 10 * (done - 1) // count:
                self.say(f"{done:,} of {count:,} batches are done.")
            return
        if self.bar is None:
            columns = (BarColumn(), MofNCompleteColumn(), "batches", TimeRemainingColumn())
            self.bar = Progress(*columns, console=self.console, transient=True, redirect_stdout=False)
            self.bar.add_task("", completed=done, total=count)
            self.bar.start()
        self.bar.update(self.bar.task_ids[0], completed=done)
        if done == count:
            self.close()

    def say(self, text: str) -> None:
        self.console.print(plain(text), soft_wrap=True)

    def close(self) -> None:
        if self.bar:
            self.bar.stop()
        self.bar = None
