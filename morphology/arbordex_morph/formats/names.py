"""What a neuron is called, and what its file may be called."""

import re
from collections.abc import Collection, Iterable
from functools import cached_property
from unicodedata import normalize

from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.formats.registry import by_suffix
from arbordex_morph.model.neuron import APICAL, AXON, BASAL, SOMA

_PART_WORDS = {
    "apic|tuft|oblique|trunk": APICAL,
    "axon|myelin|hill|iseg|^ais|^node": AXON,
    "dend|basal": BASAL,
    "soma|cell_?body": SOMA,
}
_OTHER_SUFFIXES = (".cng", ".txt", ".csv", ".json", ".xml")
_NOT_IN_FILE_NAMES = re.compile(r'[<>:"/\\|?*\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]+')
_DEVICE_NAME = re.compile(r"(con|prn|aux|nul|com[\d¹²³]|lpt[\d¹²³]) *(\.|$)", re.IGNORECASE)
_MOST_NAME_BYTES = 200  # Of 255, which leaves room for a rank, a node and a suffix.


def split_suffix(file_name: str) -> tuple[str, str]:
    """Return a file name without `.gz` and its last extension, and that extension in lower case."""
    if file_name.lower().endswith(".gz"):
        file_name = file_name[:-3]
    stem, dot, suffix = file_name.rpartition(".")
    return (stem, dot + suffix.lower()) if stem and "/" not in suffix else (file_name, "")


def is_neuron_file(file_name: str) -> bool:
    return split_suffix(file_name)[1] in by_suffix()


def type_from_name(name: str) -> int:
    """Return the SWC type that the name of a section or a tree suggests, or 0."""
    return next((kind for words, kind in _PART_WORDS.items() if re.search(words, name.lower())), 0)


def spellings(written: str) -> tuple[str, str, str]:
    """Return a name as a table has it, without its extension, and without its folder too."""
    bare = split_suffix(written.replace("\\", "/"))[0] if is_neuron_file(written) else written
    return written, bare, bare.rpartition("/")[2]


class NameMatcher:
    """Finds the known name that a table means, if there is just one."""

    def __init__(self, known: Collection[str]) -> None:
        self._known = set(known)

    def __call__(self, written: str) -> str | None:
        guesses = spellings(written)
        if exact := next((guess for guess in guesses if guess in self._known), None):
            return exact
        return self._by_core.get(core_of(written)) or self._by_core.get(core_of(guesses[-1]))

    @cached_property
    def _by_core(self) -> dict[str, str | None]:
        name_of: dict[str, str | None] = {}
        for name in self._known:
            core = core_of(name)
            name_of[core] = None if core in name_of else name
        return name_of


def core_of(name: str) -> str:
    """Drop what people and spreadsheets add or change: suffixes, ".CNG", letter case, ".0"."""
    name = re.sub(r"^'|(?<=\d{4})[.,]0$", "", normalize("NFKC", name).strip().casefold())
    name = name.replace("\\", "/")
    while is_neuron_file(name) or split_suffix(name)[1] in _OTHER_SUFFIXES:
        name = split_suffix(name)[0]
    return name


def require_name(name: str) -> None:
    if not 0 < len(name) <= limits.NAME_CHARACTERS:
        raise InvalidArgumentError(
            f"A neuron's name must have 1 to {limits.NAME_CHARACTERS:,} characters, "
            f"not {len(name):,}."
        )


def safe_name(name: str) -> str:
    """Change a name only as far as it takes to be one plain file's name on any system."""
    name = _NOT_IN_FILE_NAMES.sub("_", name).lstrip(" .-")
    name = name.encode(errors="replace")[:_MOST_NAME_BYTES].decode(errors="ignore").rstrip(" .")
    return f"_{name}" if not name or _DEVICE_NAME.match(name) else name


def file_names(names: Iterable[str]) -> list[str]:
    """Return a safe name for each, and all different even where case is ignored."""
    taken: dict[str, str] = {}
    for name in names:
        stem = candidate = safe_name(name)
        copy = 1
        while candidate.casefold() in taken:
            copy += 1
            candidate = f"{stem}_{copy}"
        taken[candidate.casefold()] = candidate
    return list(taken.values())
