"""NEURON's hoc as a tree of tuples, each of which is (kind, line, parts...)."""

import re
from collections.abc import Iterator
from typing import Any

from arbordex_morph.formats.registry import File
from arbordex_morph.formats.text import decode

Node = tuple[Any, ...]
GEOMETRY_WORDS = {
    "create",
    "connect",
    "access",
    "pt3dadd",
    "pt3dclear",
    "pt3dinsert",
    "pt3dchange",
    "pt3dremove",
}
_TOKEN = re.compile(
    r"""(?P<skip> [^\S\n]+ | //[^\n]* | /\*.*?(?:\*/|\Z) | \\\n )
    | (?P<number> (?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)? )
    | (?P<name> [A-Za-z_$][\w$&]* )
    | (?P<text> "(?:\\.|[^"\\\n])*" )
    | (?P<sign> [-+*/<>=!]= | && | \|\| | . )""",
    re.VERBOSE | re.DOTALL,
)
_STRENGTH = {
    sign: strength
    for strength, signs in enumerate(
        ("= += -= *= /=", "||", "&&", "< > <= >= == !=", "+ -", "* / %", "^"), start=1
    )
    for sign in signs.split()
}
_DECLARATIONS = {
    "local", "localobj", "objref", "objectvar", "strdef", "double", "public", "external",
    "insert", "uninsert", "begintemplate", "endtemplate", "print",
}  # fmt: skip
_DEFINITIONS = {"proc", "func", "obfunc", "iterator"}
_PREFIXES = {"-": "-", "+": "+", "!": "==", "&": "text", "new": "text"}  # With 0 on their left.
_LINE_END = ("\n", "}", "")


class HocParser:
    def __init__(self, file: File) -> None:
        self._file = file
        self._at = 0
        line = 1
        self._tokens: list[tuple[str, str, int]] = []
        text = re.sub(r"\r\n?", "\n", decode(file.data, file.label)[0])
        for match in _TOKEN.finditer(text):
            if match.lastgroup != "skip":
                self._tokens.append((match.lastgroup or "", match[0], line))
            line += match[0].count("\n")
        self._tokens.append(("end", "", line))

    def statements(self) -> Iterator[Node]:
        """Yield them one by one, since `fscan` takes its numbers from what follows."""
        while self._past_lines():
            if not self._take("}"):
                yield self._tolerantly()

    def scan_number(self) -> float:
        sign = 1
        while self._next:
            kind, text, _ = self._pop()
            if kind == "number":
                return sign * float(text)
            sign = -1 if text == "-" else 1
        raise self._file.error("fscan() finds no more numbers", self._tokens[-1][2])

    @property
    def _next(self) -> str:
        return self._tokens[self._at][1]

    def _pop(self) -> tuple[str, str, int]:
        token = self._tokens[self._at]
        self._at += token[0] != "end"
        return token

    def _take(self, text: str) -> bool:
        return self._next == text and bool(self._pop())

    def _expect(self, text: str) -> None:
        if not self._take(text):
            raise SyntaxError(f"{text!r} is expected before {self._next[:20]!r}")

    def _past_lines(self) -> str:
        while self._next in ("\n", ";"):
            self._pop()
        return self._next

    def _tolerantly(self) -> Node:
        """Syntax that is not known here is passed over, unless it has to do with geometry."""
        start = self._at
        try:
            return self._statement()
        except SyntaxError as error:
            line = self._tokens[self._at][2]
            self._at = start
            depth = 0
            while self._next and (depth or self._at == start or self._next not in _LINE_END):
                word = self._pop()[1]
                depth = max(depth + (word == "{") - (word == "}"), 0)
                if word in GEOMETRY_WORDS:
                    raise self._file.error(f"this hoc cannot be followed: {error}", line) from None
            return "block", line, []

    def _statement(self) -> Node:
        word = self._past_lines()
        line = self._tokens[self._at][2]
        if self._take("{"):
            body = []
            while self._past_lines() not in ("}", ""):
                body.append(self._tolerantly())
            self._expect("}")
            return "block", line, body
        if word in _DEFINITIONS:
            name = self._pop() and self._pop()[1]
            self._expect("(")
            self._expect(")")
            return "define", line, name, self._statement()
        if word in ("create", "connect", "access", *_DECLARATIONS):
            self._pop()
            items = [self._expression()]
            while self._take(",") and self._past_lines():
                items.append(self._expression())
            return word, line, items
        if word in ("for", "while", "if", "forall", "forsec", "ifsec"):
            return self._control(self._pop()[1], line)
        if self._take("return"):
            return "return", line, ("text", line) if self._next in _LINE_END else self._expression()
        value = self._expression()
        is_followed = self._next == "{" or self._tokens[self._at][0] == "name"
        if value[0] == "name" and value[4] is None and is_followed and self._next != "else":
            return "section", line, value, self._statement()
        return value

    def _control(self, word: str, line: int) -> Node:
        if word == "for" and self._take("("):
            head = [self._expression()]
            while self._take(";"):
                head.append(self._expression())
            self._expect(")")
            if len(head) == 3:
                return "while", line, *head, self._statement()
        elif word != "forall":
            first = self._expression()
            nothing = ("block", line, ())
            if word == "for" and first[0] == "=" and self._take(","):
                return "for", line, first, self._expression(), self._statement()
            if word == "while":
                return "while", line, nothing, first, nothing, self._statement()
            if word == "if":
                then = self._statement()
                return "if", line, first, then, self._statement() if self._take("else") else nothing
        return "unknown", line, self._statement()

    def _expression(self, least: int = 1) -> Node:
        left = self._operand()
        while (strength := _STRENGTH.get(self._next, 0)) >= least:
            _, sign, line = self._pop()
            self._past_lines()
            left = sign, line, left, self._expression(strength + (sign != "^" and strength > 1))
        return left

    def _operand(self) -> Node:
        """A name is ("name", line, text, indexes, arguments or None)."""
        kind, text, line = self._pop()
        if kind == "number":
            return kind, line, float(text)
        if kind == "text":
            return kind, line
        if text in _PREFIXES:
            return _PREFIXES[text], line, ("number", line, 0.0), self._expression(_STRENGTH["^"])
        if text == "(":
            inner = self._expression()
            self._expect(")")
            return inner
        if kind != "name":
            raise SyntaxError(f"{text[:20]!r} is not expected")
        indexes = []
        arguments = None
        while self._take("["):
            indexes.append(self._expression())
            self._expect("]")
        if self._take("("):
            arguments = []
            while self._past_lines() != ")":
                arguments.append(self._expression())
                if not (self._take(",") or self._take(":")):
                    break
            self._expect(")")
        if self._take("."):  # A member of an object or a section, which is never geometry.
            return "text", line, self._operand()
        return "name", line, text, indexes, arguments
