"""Results to standard output; warnings and progress to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import msgspec

from publisher.cli.options import Format
from publisher.output import printable, printable_lines, to_csv


def warn(text: str) -> None:
    print(f"Warning: {printable_lines(text)}", file=sys.stderr)


def say(text: str) -> None:
    print(printable(text), flush=True)


def print_rows(
    rows: Sequence[msgspec.Struct], row_type: type, form: Format, columns: Mapping[str, str]
) -> None:
    """CSV and JSON have every field. A table has `columns`, each with its format."""
    if form is Format.json:
        print(msgspec.json.format(msgspec.json.encode(rows)).decode())
    elif form is Format.csv:
        print(to_csv(rows, row_type), end="")
    else:
        print_table(columns, ([getattr(row, name) for name in columns] for row in rows))


def print_table(columns: Mapping[str, str], rows: Iterable[Sequence[object]]) -> None:
    """Plain aligned text: never cut to a terminal's width, and quick for years of closes."""
    specs = list(columns.values())
    lines = [list(columns)]
    for row in rows:
        cells = zip(row, specs, strict=True)
        lines.append(
            ["" if cell is None else printable(format(cell, spec)) for cell, spec in cells]
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        padded = zip(line, widths, specs, strict=True)
        print("  ".join(c.rjust(w) if spec else c.ljust(w) for c, w, spec in padded).rstrip())


def _progress_lines() -> Callable[[str, int, int | None], None]:
    shown: dict[str, int] = {}

    def update(label: str, done: int, total: int | None) -> None:
        if total and (tenths := 10 * done // total) > shown.get(label, 0):
            shown[label] = tenths
            print(f"{label}: {10 * tenths}%", file=sys.stderr, flush=True)

    return update


@contextmanager
def progress_bars(*, in_logs: bool = False) -> Iterator[Callable[[str, int, int | None], None]]:
    """Yields `update(label, done, total)`. Bars show only in a terminal, and leave nothing.

    Elsewhere, `in_logs` prints a line for each tenth of the work.
    """
    if not sys.stderr.isatty():
        yield _progress_lines() if in_logs else lambda *_: None
        return
    from rich.console import Console
    from rich.progress import Progress, TaskID

    tasks: dict[str, TaskID] = {}
    console = Console(stderr=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bars:

        def update(label: str, done: int, total: int | None) -> None:
            if label not in tasks:
                tasks[label] = bars.add_task(label)
            bars.update(tasks[label], completed=done, total=total)

        yield update
