"""Units of length, as files spell them."""

import re
from collections.abc import Sequence

from arbordex_morph.formats.text import parse_number

_MICROMETRES = {
    r"nm|nanomet(er|re)s?": 1e-3,
    r"[uµμ]m|microns?|micromet(er|re)s?": 1.0,
    r"mm|millimet(er|re)s?": 1e3,
    r"cm|centimet(er|re)s?": 1e4,
    r"m|met(er|re)s?": 1e6,
    r"å|angstroms?": 1e-4,
}
_UNIT_WORD = re.compile(rf"(?<![^\W\d_])(?:{'|'.join(_MICROMETRES)})(?![^\W\d_])", re.IGNORECASE)
_QUANTITY = re.compile(r"([-+.,\d\s\[\]()x×*eE]{0,200}?)\s*([^\W\d]+)")
UNIT_IN_HEADING = re.compile(
    r"[\s_]*[(\[\uff08](.*?)[)\]\uff09]\s*$|[\s_.]+(nm|[uµμ]m|mm)\.?\s*$", re.IGNORECASE
)
_IN_WORDS = re.compile(
    r"\b(?:position|coord|distance|length|dimension|measurement|value|unit|data|x,? ?y,? ?z)"
    r".*(?:\b(?:in|are|is|of)\b|[:=(\[])\s*[\"']?((?:[\d.]+\s*)?[^\W\d]+)\W*$",
    re.IGNORECASE,
)
_NOT_AS_IT_IS = re.compile(
    r"convert|origin|\b(was|were|from|not|to)\b|voxel|pixel|resolution|spacing|scale|total",
    re.IGNORECASE,
)


def micrometres_in(units: str) -> list[float] | None:
    """Return one factor or three for "nm", "8 nanometer" or "[4 4 40] nm"; None for other text."""
    if not (match := _QUANTITY.fullmatch(units.strip()[:300])):
        return None
    words = re.findall(r"[-+.\deE]+", match[1]) or ["1"]
    sizes = [size for word in words if (size := parse_number(word)) and 1e-12 < size < 1e12]
    for spelling, factor in _MICROMETRES.items():
        if re.fullmatch(spelling, match[2].lower()) and len(sizes) == len(words) in (1, 3):
            return [float(f"{size * factor:.15g}") for size in sizes]
    return None


def unit_in(heading: str) -> str:
    """Return the "nm" of "x_nm" or "X (nm)"."""
    match = UNIT_IN_HEADING.search(heading[:200])
    return (match[1] or match[2] or "") if match else ""


def sides_in(units: Sequence[str]) -> list[float] | None:
    """Return the factors of some columns, if each of them has a unit of length."""
    sides = [micrometres_in(unit) for unit in units]
    return [side[0] for side in sides if side] if all(sides) else None


def units_in_words(comments: str) -> list[float] | None:
    """Return what a header says in a sentence, such as "All positions and radii in nm"."""
    for sentence in re.split(r"[\r\n;]|\.\s", comments):
        match = _IN_WORDS.search(sentence[:300])
        if match and not _NOT_AS_IT_IS.search(sentence) and (factors := micrometres_in(match[1])):
            return factors
    return None


def names_a_unit(text: str) -> bool:
    """A quick test, which spares most lines of a header a closer look."""
    return bool(_UNIT_WORD.search(text))


def other_unit_in(comments: str) -> str | None:
    """Return a unit that a header mentions, unless it also mentions micrometres."""
    words = (match[0] for match in _UNIT_WORD.finditer(comments) if len(match[0]) > 1)
    named = {word: factors[0] for word in words if (factors := micrometres_in(word))}
    return None if 1.0 in named.values() else next(iter(named), None)
