"""XML as a tree without namespaces. Entities are refused, and nothing is fetched."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from arbordex_morph import limits
from arbordex_morph.errors import LimitError, ReadError
from arbordex_morph.formats.registry import File
from arbordex_morph.formats.text import decode, parse_integer, parse_number

_ELEMENTS_PER_NODE = 4  # NeuroML takes the most.


@dataclass(slots=True, eq=False, repr=False)
class Element:
    tag: str
    attributes: dict[str, str]
    file: File
    line: int
    children: list["Element"] = field(default_factory=list)

    def get(self, name: str, default: str = "") -> str:
        return self.attributes.get(name, default).strip()

    def number(self, name: str, default: float | None = None) -> float:
        if default is not None and self.get(name).lower() in ("", "nan"):
            return default
        if (value := parse_number(self.get(name))) is None:
            raise self.error(f"its {name} is {self.get(name)[:40]!r}, which is not a number")
        return value

    def integer(self, name: str) -> int:
        if (value := parse_integer(self.get(name))) is None:
            raise self.error(f"its {name} is {self.get(name)[:40]!r}, which is not a whole number")
        return value

    def error(self, cause: str) -> ReadError:
        return self.file.error(f"in <{self.tag[:40]}>, {cause}", self.line)

    def child(self, tag: str) -> "Element | None":
        return next((each for each in self.children if each.tag == tag), None)

    def all(self, tag: str) -> Iterator["Element"]:
        """Yield those of a tag at any depth, in the file's order, but none inside another."""
        waiting = self.children[::-1]
        while waiting:
            if (element := waiting.pop()).tag == tag:
                yield element
            else:
                waiting += element.children[::-1]


def parse_xml(file: File) -> Element:
    parser, opened, count = expat.ParserCreate(), [Element("", {}, file, 0)], 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if (count := count + 1) > _ELEMENTS_PER_NODE * limits.NEURON_NODES:
            raise LimitError(
                f"{file.label} has more nodes than {limits.NEURON_NODES:,}, the limit."
            )
        opened.append(Element(tag.rpartition(":")[2], attributes, file, parser.CurrentLineNumber))
        opened[-2].children.append(opened[-1])

    def refuse(*declaration: object) -> None:
        cause = "it declares an XML entity, which no tracing needs"
        raise ReadError(file.label, cause, "Remove that.", parser.CurrentLineNumber)

    parser.StartElementHandler, parser.EntityDeclHandler = start, refuse
    parser.EndElementHandler = lambda tag: opened.pop()
    parser.specified_attributes = True  # A default would be copied into every element.
    try:
        # What editors leave in the declaration is often not the true encoding.
        parser.Parse(decode(file.data, file.label)[0].lstrip(), True)
    except expat.ExpatError as error:
        cause = f"the XML is malformed ({expat.errors.messages[error.code]})"
        raise file.error(cause, error.lineno) from None
    return opened[0].children[0]
