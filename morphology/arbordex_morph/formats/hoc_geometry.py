"""The sections that a hoc file describes.

Nothing is run by NEURON or by Python. This follows only arithmetic, loops and procedures, as far as
they lead to `create`, `connect` and `pt3dadd`. Whatever else there is has the value NaN.
"""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from arbordex_morph.errors import LimitError
from arbordex_morph.formats.hoc_syntax import GEOMETRY_WORDS, HocParser, Node
from arbordex_morph.formats.registry import File

Key = tuple[str, int]
"""A section's name and index. `dend` is `dend[0]`."""
_STEPS_PER_BYTE, _LEAST_STEPS = 20, 500_000  # An endless loop ends the reading.
_OPERATORS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "%": operator.mod, "^": math.pow, "<": operator.lt, ">": operator.gt, "<=": operator.le,
    ">=": operator.ge, "==": operator.eq, "!=": operator.ne,
    "&&": lambda a, b: bool(a and b), "||": lambda a, b: bool(a or b),
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "sin": math.sin, "cos": math.cos, "sqrt": math.sqrt, "exp": math.exp, "abs": abs, "int": int,
}  # fmt: skip


@dataclass
class Section:
    points: list[tuple[float, ...]] = field(default_factory=list)
    parent: Key | None = None
    own_end: float = 0.0
    along_parent: float = 1.0


class _ReturnError(Exception):
    """Leaves a procedure, with its value."""


def sections_in(file: File) -> dict[Key, Section]:
    try:
        return _Follower(file).sections
    except RecursionError:
        raise file.error("its procedures or brackets are nested too deeply") from None


class _Follower:
    def __init__(self, file: File) -> None:
        self._file = file
        self._parser = HocParser(file)
        self._steps = _LEAST_STEPS + _STEPS_PER_BYTE * len(file.data)
        self.sections: dict[Key, Section] = {}
        self._counts: dict[str, int] = {}
        self._current: list[Key | None] = [None]
        self._values: dict[object, float] = {"PI": math.pi}
        self._procedures: dict[str, Node] = {}
        for statement in self._parser.statements():
            self._call(statement, [])
        # A template, or a file meant to be loaded by another, leaves its procedures uncalled.
        if not any(section.points for section in self.sections.values()):
            used = {word for body in self._procedures.values() for word in _words(body)}
            for name, body in list(self._procedures.items()):
                if name not in used and self._has_geometry(body):
                    self._call(body, [])

    def _call(self, body: Node, arguments: list[float]) -> float:
        scope: dict[object, float] = {
            f"${at}": value for at, value in enumerate(arguments, start=1)
        }
        scope |= {local[2]: math.nan for local in _locals(body)}
        outer = {name: self._values.get(name, math.nan) for name in scope}
        self._values |= scope
        try:
            self._value(body)
            return math.nan
        except _ReturnError as leaving:
            return float(leaving.args[0])
        finally:
            self._values |= outer

    def _has_geometry(self, node: Node) -> bool:
        seen = set()
        waiting = list(_words(node))
        while waiting:
            if (word := waiting.pop()) not in seen:
                seen.add(word)
                waiting += _words(self._procedures.get(word, ()))
        return bool(seen & GEOMETRY_WORDS)

    def _known(self, value: float, node: Node) -> bool:
        """Tell if a condition is known. One that is not must not decide about geometry."""
        if math.isnan(value) and self._has_geometry(node):
            raise self._cannot_follow(node[1])
        return not math.isnan(value)

    def _cannot_follow(self, line: int) -> Exception:
        cause = (
            "the geometry here depends on more than numbers and loops. Export it as SWC from NEURON"
        )
        return self._file.error(cause, line)

    def _value(self, node: Node) -> float:
        kind, line, *parts = node
        if kind == "number":
            return float(parts[0])
        if (steps := self._steps - 1) < 0:
            raise LimitError(f"{self._file.label}:{line}: its loops go on beyond the limit.")
        self._steps = steps
        if kind == "name":
            return self._find_section(node)
        if kind in _OPERATORS:
            return _compute(_OPERATORS[kind], *map(self._value, parts))
        if kind.endswith("="):
            return self._assign(node)
        if kind in ("create", "connect", "access"):
            getattr(self, f"_{kind}")(parts[0], line)
        elif kind == "define":
            self._procedures[str(parts[0])] = parts[1]
        elif kind == "return":
            raise _ReturnError(self._value(parts[0]))
        elif kind != "text":
            self._follow(node)
        return math.nan

    def _follow(self, node: Node) -> None:
        kind, _, *parts = node
        if kind == "block":
            for inner in parts[0]:
                self._value(inner)
        elif kind == "section":
            self._current.append(self._key(parts[0]) if parts[0][2] in self._counts else None)
            try:
                self._value(parts[1])
            finally:
                self._current.pop()
        elif kind == "if" and self._known(condition := self._value(parts[0]), node):
            self._value(parts[1] if condition else parts[2])
        elif kind == "while":
            self._value(parts[0])
            while self._known(condition := self._value(parts[1]), node) and condition:
                self._value(parts[3]), self._value(parts[2])
        elif kind == "for":
            count = self._value(parts[0])
            last = self._value(parts[1])
            while self._known(last - count, node) and count <= last + 1e-9:
                self._value(("=", node[1], parts[0][2], ("number", node[1], count)))
                self._value(parts[2])
                count += 1
        elif kind == "unknown" and "pt3dadd" in _words(node):
            raise self._cannot_follow(node[1])

    def _slot(self, node: Node) -> object:
        return (node[2], *map(self._value, node[3])) if node[3] else node[2]

    def _assign(self, node: Node) -> float:
        sign, _, target, source = node
        value = self._value(source)
        if target[0] == "name":
            slot = self._slot(target)
            if sign != "=":
                value = _compute(_OPERATORS[sign[0]], self._values.get(slot, math.nan), value)
            self._values[slot] = value
        return value

    def _find_section(self, node: Node) -> float:
        _, line, name, _, given = node
        if given is None:
            return self._values.get(self._slot(node), math.nan)
        arguments = list(map(self._value, given))
        if name in self._procedures:
            return self._call(self._procedures[name], arguments)
        if name == "fscan":
            return self._parser.scan_number()
        if name in GEOMETRY_WORDS:
            points, is_point = self._here(line).points, len(arguments) >= 4  # Imaris adds one.
            if name == "pt3dclear":
                points.clear()
            elif name == "pt3dadd" and is_point and all(map(math.isfinite, arguments[:4])):
                points.append((*arguments[:3], abs(arguments[3]) / 2))  # A minus marks a spine.
            else:
                raise self._cannot_follow(line)
        return _compute(_FUNCTIONS[name], *arguments) if name in _FUNCTIONS else math.nan

    def _here(self, line: int) -> Section:
        if (key := self._current[-1]) is None:
            raise self._file.error("this is for a section that was never created", line)
        return self.sections.setdefault(key, Section())

    def _key(self, node: Node) -> Key:
        if node[0] != "name" or node[2] not in self._counts:
            raise self._file.error("this names a section that was never created", node[1])
        index = self._value(node[3][0]) if node[3] else 0
        if not 0 <= index < self._counts[node[2]] or len(node[3]) > 1:
            raise self._file.error(f"there is no section {node[2][:40]}[{index:g}]", node[1])
        return node[2], int(index + 1e-9)

    def _create(self, items: list[Node], line: int) -> None:
        for item in items:
            count = self._value(item[3][0]) if item[0] == "name" and item[3] else 1
            if item[0] != "name" or not math.isfinite(count):
                raise self._cannot_follow(line)
            self._counts[item[2]] = int(count)
            self._current[0] = self._current[0] or (item[2], 0)

    def _access(self, items: list[Node], line: int) -> None:
        is_section = items[0][0] == "name" and items[0][2] in self._counts
        self._current[0] = self._key(items[0]) if is_section else None

    def _connect(self, items: list[Node], line: int) -> None:
        """Either `connect child(0), parent(1)`, or `connect child(0), 1` within the parent."""
        if len(items) != 2:
            raise self._file.error("connect takes two sections", line)
        child = self.sections.setdefault(self._key(items[0]), Section())
        other = items[1]
        child.own_end = self._value(items[0][4][0]) if items[0][4] else 0.0
        if other[0] == "name" and other[2] in self._counts and other[4]:
            child.parent, child.along_parent = self._key(other), self._value(other[4][0])
        else:
            child.parent, child.along_parent = self._current[-1], self._value(other)


def _compute(function: Callable[..., float], *arguments: float) -> float:
    try:
        return math.nan if any(map(math.isnan, arguments)) else float(function(*arguments))
    except (ArithmeticError, ValueError, TypeError):
        return math.nan


def _locals(body: Node) -> Iterator[Node]:
    for statement in body[2] if body[0] == "block" else ():
        if statement[0] == "local":
            yield from (token for token in statement[2] if token[0] == "name")


def _words(node: Node) -> Iterator[str]:
    """Yield every kind and name in a part of the tree."""
    waiting = [node]
    while waiting:
        for part in waiting.pop():
            if isinstance(part, str):
                yield part
            elif isinstance(part, tuple | list):
                waiting.append(tuple(part))
