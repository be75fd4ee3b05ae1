"""Rows of cells from a saved web page."""

from html.parser import HTMLParser

from publisher.errors import InputError

_FOR_SCREEN_READERS = {"visually-hidden", "sr-only", "usa-sr-only"}


class _Page(HTMLParser):
    """Table rows, and any other text as rows of one cell."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[tuple[int, list[str]]] = [(1, [""])]
        self.hidden = False
        self.open_cell_line = 0
        """Where a cell began that nothing has ended."""

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        classes = (dict(attrs).get("class") or "").split()
        self.hidden = tag in ("script", "style") or (
            tag == "span" and not _FOR_SCREEN_READERS.isdisjoint(classes)
        )
        if tag in ("tr", "row"):
            self.rows.append((self.getpos()[0], []))
        elif tag in ("td", "th", "cell"):
            self.rows[-1][1].append("")
            self.open_cell_line = self.getpos()[0]

    def handle_endtag(self, tag: str) -> None:
        self.hidden = False
        if tag in ("tr", "row", "table", "h1", "h2", "h3", "title"):
            self.rows.append((self.getpos()[0], [""]))
        if tag in ("tr", "row", "table", "body", "html"):
            self.open_cell_line = 0

    def handle_data(self, data: str) -> None:
        if (row := self.rows[-1][1]) and not self.hidden and len(row[-1]) < 1000:
            row[-1] += data


def page_rows(name: str, data: bytes) -> list[tuple[int, list[str]]]:
    page = _Page()
    page.feed(data.decode().replace("<![", "<!-"))  # html.parser asserts on odd marked sections
    if page.open_cell_line and any(page.rows[-1][1]):
        raise InputError(
            f"{name}, line {page.open_cell_line}: the page ends inside a row, as if it was cut "
            "off. Save it again."
        )
    rows = ((line, [" ".join(cell.split()) for cell in row]) for line, row in page.rows)
    return [(line, row) for line, row in rows if any(row)]
