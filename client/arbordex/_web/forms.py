"""Search options as the page's forms show them, and as they come back."""

import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from arbordex._spelling import UNIT_SCALES
from arbordex._web.state import Fields
from arbordex_morph.advice import Option, spell_options
from arbordex_morph.errors import InvalidArgumentError, require_choice
from arbordex_proto.options import USUAL_HITS, CellOptions, Likeness, PieceOptions

_KINDS: dict[str, Any] = {"piece": PieceOptions, "cell": CellOptions, "collection": Likeness}
_ELSEWHERE = ("query", "node", "radius", "where", "within", "explain")
"""These have controls of their own."""
_LABELS = {
    "k": "Hits",
    "rank": "Look for",
    "by": "Compare by",
    "fragments": "Across gaps",
    "scale": "Units",
    "names": "Name by path",
    "force": "Add even if the units seem wrong",
}
_EXAMPLES = {
    "part": "axon, dendrite, apical, basal, …",
    "mirror": "x, or x=250",
    "weights": "tips=3, length=2",
    "marks": "x, y, z; x, y, z",
    "below": "a node's id",
}


def _label(name: str) -> str:
    return _LABELS.get(name, name.replace("_", " ").capitalize())


def _spell(option: Option) -> str:
    control = f"“{_label(option.name)}”"
    if option.value is None or option.value is True or option.name == "names":
        return control
    value = "no" if option.value is False else option.value
    if isinstance(value, tuple):
        value = ("=" if option.name == "mirror" else ", ").join(map(str, value))
    elif option.name == "scale":
        value = next((unit for unit in UNIT_SCALES if UNIT_SCALES[unit] == value), value)
    return f"{value} under {control}"


def for_the_page(message: str) -> str:
    """Name the page's own controls, where a message advises options."""
    return spell_options(message, _spell)


def forms() -> dict[str, list[Fields]]:
    """Describe each kind of search's options. A new option appears here by itself."""
    return {
        kind: [_control(option) for option in fields(options) if option.name not in _ELSEWHERE]
        for kind, options in _KINDS.items()
    }


def _control(option: Any) -> Fields:
    control = {"name": option.name, "help": option.metadata["help"], "default": option.default}
    control["label"] = _label(option.name)
    if option.type is bool:
        return control | {"kind": "switch"}
    if option.type == bool | None:
        return control | {"kind": "choice", "choices": [True, False]}
    if option.name in _EXAMPLES:
        return control | {"kind": "text", "example": _EXAMPLES[option.name]}
    if "choices" in option.metadata:
        return control | {"kind": "choice", "choices": list(option.metadata["choices"])}
    return control | {"kind": "number"} | ({"example": USUAL_HITS} if option.name == "k" else {})


def _weights(text: str) -> dict[str, float]:
    terms = (term.split("=") for term in text.split(","))
    return {name.strip(): float(factor) for name, factor in terms}


def _points(text: str) -> list[list[float]]:
    """Never a path, which would name a file on this machine."""
    return [
        [*map(float, re.split(r"[,\s]+", point.strip()))] for point in text.strip("; ").split(";")
    ]


def _plane(text: str) -> str | tuple[str, float]:
    axis, sign, offset = text.replace(" ", "").partition("=")
    return (axis, float(offset)) if sign else axis


_PARSERS: dict[str, Callable[[str], Any]] = {
    "node": int,
    "below": int,
    "weights": _weights,
    "marks": _points,
}


def arguments_from(kind: str, given: Mapping[str, Any]) -> Fields:
    options = _KINDS[require_choice("mode", kind, _KINDS)]
    known = {option.name for option in fields(options)} - {"query"}
    arguments = {}
    parsers = _PARSERS | ({} if kind == "piece" else {"mirror": _plane})
    for name, value in given.items():
        parse = parsers.get(require_choice("An option", name, known))
        try:
            arguments[name] = parse(str(value)) if parse else value
        except ValueError:
            example = _EXAMPLES.get(name, "a whole number")
            raise InvalidArgumentError(f"{name} is {value!r}. Write it as: {example}") from None
    return arguments
