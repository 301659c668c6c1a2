"""A matrix of distances between neurons."""

import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from arbordex._neurons import FilePath
from arbordex._progress import progress_bar
from arbordex._results.rows import provenance_text
from arbordex._text import data_frame, write_lines
from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError, LimitError, listing, require_choice
from arbordex_morph.runtime.files import whole_file
from arbordex_morph.runtime.resources import working_memory
from arbordex_proto.results import MatrixBlocks, Provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = ".csv", ".npz", ".npy"
Colouring = str | Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class Distances:
    """`values[i, j]` is the distance from `rows[i]` to `columns[j]`, as a search would give it."""

    rows: list[str] = field(repr=False)
    columns: list[str] = field(repr=False)
    values: np.ndarray
    warnings: list[str]
    provenance: Provenance = field(repr=False)
    _metadata: Callable[[], Mapping[str, Mapping[str, str]]] = field(default=dict, repr=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with the names as its index and columns.

        >>> float(db.distances().to_pandas().loc["basket-000", "basket-000"])
        0.0
        """
        return data_frame(self.values, index=self.rows, columns=self.columns)

    def write(self, path: FilePath) -> None:
        """Write .csv with the names in the first row and column, .npz with them, or bare .npy.

        R reads the first with `as.matrix(read.csv(path, row.names = 1, check.names = FALSE))`.

        >>> db.distances().write("distances.csv")
        """
        suffix = Path(path).suffix.lower()
        require_choice("The matrix's extension", suffix, SUFFIXES)
        if suffix == ".csv":
            with whole_file(path) as text:
                write_matrix(text, self)
            return
        with whole_file(path, binary=True) as file:
            if suffix == ".npy":
                np.save(file, self.values)
            else:
                np.savez(
                    file,
                    values=self.values,
                    rows=self.rows,
                    columns=self.columns,
                    provenance=provenance_text(self.provenance),
                )

    def __getstate__(self) -> dict[str, Any]:
        """A copy for another process leaves its index behind."""
        return vars(self) | {"_metadata": dict}

    def plot(self, path: FilePath | None = None, *, color: Colouring = None) -> "Figure":
        """Draw a heat map. A path saves PNG, SVG or PDF.

        `color` is a metadata column, or a value for each name. It adds strips, and orders the rows.

        >>> figure = db.distances().plot("distances.png", color="family")
        """
        from arbordex._plots.matrices import heat_map

        return heat_map(
            self.values, self.rows, self.columns, colouring(color, self._metadata), path
        )


def colouring(
    color: Colouring, metadata: Callable[[], Mapping[str, Mapping[str, str]]]
) -> tuple[str, dict[str, str]] | None:
    """Return a title, and the value of each name that has one."""
    if not isinstance(color, str):
        return None if color is None else ("", {name: str(v) for name, v in color.items()})
    rows = metadata()
    known = {key for row in rows.values() for key in row}
    if color not in known:
        raise InvalidArgumentError(
            f"There is no column {color!r}. The known ones: {listing(sorted(known))}."
        )
    return color, {name: row[color] for name, row in rows.items() if color in row}


def write_matrix(file: TextIO, matrix: Distances) -> None:
    write_lines(file, [["neuron", *matrix.columns]])
    write_lines(file, ([name, *row] for name, row in zip(matrix.rows, matrix.values, strict=True)))


def require_few(count: int) -> None:
    if count > limits.CLUSTERED_CELLS:
        raise LimitError(
            f"These are {count:,} neurons; the limit for all pairs at once is "
            f"{limits.CLUSTERED_CELLS:,}. Name fewer, or filter them."
        )


def distances_from(
    matrix: MatrixBlocks,
    is_square: bool,
    progress: bool,
    metadata: Callable[[], Mapping[str, Mapping[str, str]]],
) -> Distances:
    columns = list(matrix.rows if is_square else matrix.columns)
    values = _room(len(matrix.rows), len(columns))
    with progress_bar("Comparing", values.size, progress) as bar:
        for block in matrix.blocks:
            height, width = block.values.shape
            down = slice(block.first_row, block.first_row + height)
            across = slice(block.first_column, block.first_column + width)
            values[down, across] = block.values
            bar.advance(block.values.size)
            if is_square and block.first_row != block.first_column:
                values[across, down] = block.values.T
                bar.advance(block.values.size)
    return Distances(matrix.rows, columns, values, matrix.warnings, matrix.provenance, metadata)


def _room(height: int, width: int) -> np.ndarray:
    if 4 * height * width <= min(limits.MATRIX_MEMORY, working_memory() // 2):
        return np.zeros((height, width), np.float32)
    with tempfile.TemporaryFile() as file:  # The map outlives the file's name and handle.
        return np.memmap(file, np.float32, "w+", shape=(height, width))
