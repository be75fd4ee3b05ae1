"""XML without entities: a document that declares a type is refused before anything is expanded."""

import re
from collections.abc import Mapping
from typing import IO
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from publisher.errors import InputError

MAX_DEPTH = 50

# iShares' workbooks, for one, write `S&P` and `< 1 year` as they are.
_BARE_AMPERSAND = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)")
_BARE_LESS_THAN = re.compile(rb"<(?=[ \d=$])")


def _parser(name: str, encoding: str | None = None) -> expat.XMLParserType:
    def refuse(*_: object) -> None:
        raise InputError(
            f"{name} has a DOCTYPE, where XML can define entities, and bondtape expands none. "
            "Remove it, or save the file as CSV."
        )

    parser = expat.ParserCreate(encoding)
    parser.StartDoctypeDeclHandler = refuse
    return parser


def parse(name: str, data: bytes) -> Element:
    """The tree of UTF-8 `data`. Tags and attributes lose their namespace prefixes."""
    builder, parser, depth = TreeBuilder(), _parser(name, "utf-8"), 0

    def start(tag: str, attributes: Mapping[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_DEPTH:
            raise InputError(f"{name} nests over {MAX_DEPTH} elements, the limit. Save it as CSV.")
        builder.start(_local(tag), {_local(key): value for key, value in attributes.items()})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(_local(tag))

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(
            _BARE_LESS_THAN.sub(b"&lt;", _BARE_AMPERSAND.sub(b"&amp;", data.strip())), True
        )
    except expat.ExpatError as error:
        raise InputError(f"{name} is damaged XML ({error}). Download it again.") from None
    return builder.close()


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def refuse_doctype(name: str, document: IO[bytes]) -> None:
    """For XML that a library will parse. Reads only as far as the first element."""
    parser, begun = _parser(name), []
    parser.StartElementHandler = lambda tag, _: begun.append(tag)
    size = 1024
    try:
        # Growing blocks, since expat reads an unfinished token again from its start.
        while not begun and (block := document.read(size := 2 * size)):
            parser.Parse(block)
    except expat.ExpatError:
        return  # a picture, or damage that the library will report
