"""XML as a tree without namespaces. Entities are refused, and nothing is fetched."""

from lxml import etree

from arbordex_morph.errors import ReadError
from arbordex_morph.formats.registry import File
from arbordex_morph.formats.text import decode, parse_integer, parse_number


class Element(etree.ElementBase):
    def __bool__(self) -> bool:
        return True  # To lxml, one without children is false.

    def get(self, name: str, default: str = "") -> str:
        return str(super().get(name, default)).strip()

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
        file: File = self.getroottree().parser.file
        return file.error(f"in <{self.tag[:40]}>, {cause}", self.sourceline)


class _Parser(etree.XMLParser):
    def __init__(self, file: File) -> None:
        # `huge_tree` allows the deep nesting of Neurolucida's branches.
        super().__init__(encoding="utf-8", resolve_entities=False, huge_tree=True)
        self.set_element_class_lookup(etree.ElementDefaultClassLookup(Element))
        self.file = file


def parse_xml(file: File) -> Element:
    # What editors leave in the declaration is often not the true encoding.
    text = decode(file.data, file.label)[0].lstrip()
    try:
        root: Element = etree.fromstring(text.encode(), _Parser(file))
    except etree.XMLSyntaxError as error:
        raise file.error(f"the XML is malformed ({error.msg[:200]})", error.lineno) from None
    doctype = root.getroottree().docinfo.internalDTD
    if doctype is not None and doctype.entities():
        raise ReadError(
            file.label, "it declares an XML entity, which no tracing needs", "Remove that."
        )
    for element in root.iter(etree.Element):
        element.tag = etree.QName(element).localname
    return root
