"""Bytes to text, and text to numbers, for every reader."""

import gzip
import json
import math
import re
import zlib
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import IO, Any

import charset_normalizer

from arbordex_morph import limits
from arbordex_morph.errors import LimitError, ReadError

_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_32"]  # The last two need a byte-order mark.
_WIDE_ENCODINGS = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_LINE_END = re.compile(r"\r*\n|\r")
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,4})?")
_FORMULA = re.compile(r"'*\s*[-+=@]")
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]*\.?[0-9]+")
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[,.'\u2019_\s])\d{3}"
    r"(?P<more>((?P=mark)\d{3})*((?!(?P=mark))[,.]\d+)?)"
)
_ONE_MARK = re.compile(r"[-+−]?[1-9]\d{0,2}[,.]\d{3}")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+")
HEAD_BYTES = 2**16
"""How much of a file is looked at to tell its format."""
MISSING_WORDS = {"na", "nan", "-nan", "n/a", "null", "none"}


def read_limited(stream: IO[bytes] | gzip.GzipFile, label: str, head: bytes = b"") -> bytes:
    """Read the rest of a stream, giving up as soon as it passes the limit on one file."""
    blocks = [head]
    size = len(head)
    while block := stream.read(2**20):
        size += len(block)
        if size > limits.FILE_BYTES:
            raise LimitError(
                f"{label} is larger than the limit of {limits.FILE_BYTES // 2**20} MiB "
                "for one file. Resample it, or split it."
            )
        blocks.append(block)
    return b"".join(blocks)


def read_bytes(path: Path) -> bytes:
    """Return a file's bytes, unpacked if its name ends in .gz."""
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as stream:
            return read_limited(stream, str(path))
    except FileNotFoundError:
        raise ReadError(str(path), "there is no such file", "Check the path.") from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise ReadError(str(path), f"cannot be read ({cause})", "Check the file.") from None


def _best_reading(data: bytes) -> charset_normalizer.CharsetMatch | None:
    # Offered UTF-16 without its mark, the library takes some short tables in UTF-8 for Chinese.
    encodings = _WIDE_ENCODINGS if b"\0" in data[:4] else _ENCODINGS
    # Rows of numbers look like a mess to it, so no reading is rejected as one.
    return charset_normalizer.from_bytes(data, cp_isolation=encodings, threshold=1).best()


def head_of(data: bytes) -> str:
    """Return the beginning of any file as text. Binary files may have a title in ASCII."""
    head = data[:HEAD_BYTES]
    return str(_best_reading(head) or head.decode("ascii", "replace")).replace("\ufeff", "")


def decode(data: bytes, label: str) -> tuple[str, bool]:
    """Return a file's text, and whether its encoding had to be guessed as Windows-1252."""
    reading = _best_reading(data)
    text = str(reading).replace("\ufeff", "").rstrip("\0\x1a")
    if reading is None or "\0" in text:
        raise ReadError(label, "this is not a text file", "Save it as plain text, in UTF-8.")
    return text, reading.encoding == "cp1252" and not data.isascii()


def parse_json(data: bytes, label: str) -> Any:
    try:
        return json.loads(decode(data, label)[0])
    except (ValueError, RecursionError) as error:
        cause = f"the JSON is malformed ({getattr(error, 'msg', 'too deep or too long')})"
        remedy = "Mend the file, or save it again."
        raise ReadError(label, cause, remedy, getattr(error, "lineno", None)) from None


def split_lines(text: str) -> list[str]:
    """Split at LF, CR LF or CR, and at none of the other breaks that `str.splitlines` knows."""
    return _LINE_END.split(text)


def split_fields(line: str) -> list[str]:
    """Split a row of numbers at semicolons, blanks or commas. Decimal commas become points."""
    line = line.replace("−", "-").replace('"', "")
    if ";" in line.rstrip("; \t"):
        fields = line.split(";")
    elif len(line.split()) < 3 or re.search(r",\s|\s,|,[^\s,]*,", line):
        fields = line.split(",")
    elif re.search(r"\S *\t *\t *\S", line) and sum(map(bool, line.split())) < 7:
        fields = line.split("\t")  # An empty cell keeps its place.
    else:
        fields = line.split()
    fields = [field.strip().rstrip(";").replace(",", ".") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def parse_number(field: str) -> float | None:
    """Return a plain, finite decimal number, or None for anything else."""
    if not _NUMBER.fullmatch(field):
        return None
    value = float(field)
    return value if math.isfinite(value) else None


def written_number(text: str) -> float | None:
    """Return a number as people write it, with either decimal mark and with grouped thousands.

    A lone comma is a decimal mark; `doubtful_number` tells where it need not be.
    """
    text = text.replace("−", "-")
    if (grouped := _GROUPED.fullmatch(text)) and (grouped["more"] or grouped["mark"] not in ",."):
        text = text.replace(grouped["mark"], "")
    return parse_number(text.replace(",", "."))


def doubtful_number(texts: Sequence[str]) -> str | None:
    """Return a number such as "1,200"; or "1.200", if another shows that points may group."""
    marks = {match["mark"] for match in map(_GROUPED.fullmatch, texts) if match and match["more"]}
    point_may_group = "." in marks or any(map(_DECIMAL_COMMA.fullmatch, texts))
    doubtful = (text for text in texts if point_may_group or "," in text)
    return next((text for text in doubtful if _ONE_MARK.fullmatch(text)), None)


def is_value(field: str) -> bool:
    """Tell a number, or what programs write for want of one, from a word of a title."""
    return bool(
        _NUMBER.fullmatch(field) or _NOT_FINITE.fullmatch(field) or field.lower() in MISSING_WORDS
    )


def parse_integer(field: str) -> int | None:
    """Return a whole number of 64 bits, also if written as `12.0` or `1.2e1`, else None."""
    if len(field) > 60 or not _NUMBER.fullmatch(field):
        return None
    value = Decimal(field)
    is_whole = -(2**63) <= value < 2**63 and value == value.to_integral_value()
    return int(value) if is_whole else None


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text


def unescape_formula(text: str) -> str:
    """Undo `escape_formula`."""
    return text[1:] if text.startswith("'") and escape_formula(text[1:]) == text else text
