"""XML as a small tree that remembers line numbers. Entities are refused, never expanded."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.sax import ContentHandler, SAXParseException

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from gradroute._util import limits
from gradroute._util.errors import InputError


@dataclass(slots=True)
class Element:
    """A tag without its namespace, the line on which it opens, and the `pieces` of its text."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def all(self, tag: str) -> Iterator["Element"]:
        """Descendants with this tag, in order."""
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.all(tag)

    def first(self, tag: str) -> "Element | None":
        return next(self.all(tag), None)

    def text_of(self, tag: str) -> str:
        if (found := self.first(tag)) is None:
            raise InputError(f"<{self.tag}> has no <{tag}>")
        return found.text

    def attribute(self, name: str) -> str:
        if name not in self.attributes:
            raise InputError(f"<{self.tag}> has no {name} attribute")
        return self.attributes[name]


class _Builder(ContentHandler):
    def __init__(self, parser: Any) -> None:
        super().__init__()
        self._parser = parser
        self.open = [Element("", {}, 0)]

    def startElement(self, name: str, attrs: Any) -> None:
        element = Element(name.rpartition(":")[2], dict(attrs), self._parser.getLineNumber())
        if len(self.open) > limits.NESTING:
            raise limits.too_deep(element.line)
        self.open[-1].children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:
        self.open.pop()

    def characters(self, content: str) -> None:
        self.open[-1].pieces.append(content)


def parse_xml(text: str) -> Element:
    """The root element. Raises `InputError`, with the line, for anything but plain XML."""
    # The text is decoded already, so its declared encoding no longer applies.
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", text)
    parser = DefusedExpatParser(forbid_external=False)  # an outside DTD is skipped, not fetched
    builder = _Builder(parser)
    parser.setContentHandler(builder)
    try:
        parser.parse(io.BytesIO(text.encode()))
    except SAXParseException as error:
        cut = error.getMessage() in ("no element found", "unclosed token")
        cause = "the file is truncated" if cut else f"bad XML: {error.getMessage()}"
        raise InputError(f"line {error.getLineNumber()}: {cause}") from None
    except DefusedXmlException:
        raise InputError(f"line {parser.getLineNumber()}: XML entities are not allowed") from None
    return builder.open[0].children[0]
