"""What a neuron is called."""

from collections.abc import Container

from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError
from arbordex_morph.formats.registry import formats


def split_suffix(file_name: str) -> tuple[str, str]:
    """Return a file name without `.gz` and its last extension, and that extension in lower case."""
    if file_name.lower().endswith(".gz"):
        file_name = file_name[:-3]
    stem, dot, suffix = file_name.rpartition(".")
    return (stem, dot + suffix.lower()) if stem and "/" not in suffix else (file_name, "")


def is_neuron_file(file_name: str) -> bool:
    return split_suffix(file_name)[1] in formats()


def match_name(written: str, known: Container[str]) -> str | None:
    """Return the known name that a table means, with or without a folder or an extension."""
    bare = split_suffix(written.replace("\\", "/"))[0] if is_neuron_file(written) else written
    guesses = (written, bare, bare.rpartition("/")[2])
    return next((guess for guess in guesses if guess in known), None)


def require_name(name: str) -> None:
    if not 0 < len(name) <= limits.NAME_CHARACTERS:
        raise InvalidArgumentError(
            f"A neuron's name must have 1 to {limits.NAME_CHARACTERS:,} characters, "
            f"not {len(name):,}."
        )
