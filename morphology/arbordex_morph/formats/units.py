"""Units of length, as files spell them."""

import re

from arbordex_morph.formats.text import parse_number

_MICROMETRES = {
    r"nm|nanomet(er|re)s?": 1e-3,
    r"[uµμ]m|microns?|micromet(er|re)s?": 1.0,
    r"mm|millimet(er|re)s?": 1e3,
    r"cm|centimet(er|re)s?": 1e4,
    r"m|met(er|re)s?": 1e6,
    r"å|angstroms?": 1e-4,
}
_QUANTITY = re.compile(r"([-+.,\d\s\[\]()x×*eE]{0,200}?)\s*([^\W\d]+)")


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
