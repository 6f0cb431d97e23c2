"""Tables, notes and progress in the terminal. Nothing that is printed is read as markup."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich import box, progress
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from gradroute.model.errors import printable
from gradroute.report.wording import Table


def console(*, stderr: bool = False) -> Console:
    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = 200  # a file or a pipe has no reason to fold a table
    return made


def say(text: str, style: str = "", *, stderr: bool = False) -> None:
    console(stderr=stderr).print(Text(printable(text), style=style), soft_wrap=True)


def show_table(table: Table) -> None:
    drawn = RichTable(box=box.SIMPLE_HEAD, show_header=bool(table.headings), show_edge=False)
    for index, heading in enumerate(table.headings or [""] * len(table.rows[0])):
        side = "left" if index < table.text_columns else "right"
        drawn.add_column(Text(heading), justify=side, overflow="fold")  # type: ignore[arg-type]
    for row in table.rows:
        drawn.add_row(*(Text(printable(cell)) for cell in row))
    say("")
    if table.title:
        say(table.title, "bold")
    console().print(drawn)


def show_notes(assumptions: Iterable[str], warnings: Iterable[str] = ()) -> None:
    for note in assumptions:
        say(f"assumed: {note}", "dim", stderr=True)
    for warning in warnings:
        say(f"warning: {warning}", "yellow", stderr=True)


@contextmanager
def progress_bar(unit: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Yields a function that takes the number done, and the total if it was not known."""
    screen = console(stderr=True)
    columns = (
        progress.BarColumn(), progress.MofNCompleteColumn(), progress.TextColumn(unit),
        progress.TimeRemainingColumn(), progress.TextColumn("left"),
    )  # fmt: skip
    hidden = not screen.is_terminal
    with progress.Progress(
        *columns, console=screen, transient=True, disable=hidden, refresh_per_second=4
    ) as bar:
        task = bar.add_task("", total=total)
        yield lambda done, total=total: bar.update(task, completed=done, total=total)
