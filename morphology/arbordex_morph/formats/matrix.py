"""An affine map as four lines of four numbers."""

from pathlib import Path

import numpy as np

from arbordex_morph.errors import ReadError
from arbordex_morph.formats.text import decode, parse_number, read_bytes, split_fields, split_lines


def matrix_text(matrix: np.ndarray) -> str:
    rows = (" ".join(map(repr, row)) for row in matrix.tolist())
    return "\n".join(["# Multiplies positions in micrometres, as columns (x, y, z, 1).", *rows, ""])


def read_matrix(path: Path) -> np.ndarray:
    lines = (line.partition("#")[0] for line in split_lines(decode(read_bytes(path), str(path))[0]))
    rows = [list(map(parse_number, split_fields(line))) for line in lines if line.strip()]
    if [len(row) for row in rows if None not in row] != [4] * 4 or rows[3:] != [[0, 0, 0, 1]]:
        remedy = "It takes four rows of four numbers, of which the last is 0 0 0 1."
        raise ReadError(str(path), "this is not a saved transform", remedy)
    return np.array(rows)
