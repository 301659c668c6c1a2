"""Distances between many stored neurons, a block at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_morph.descriptors.base import select_cells
from arbordex_morph.model.parts import LacksPartError
from arbordex_morph.runtime.blas import serial_blas
from arbordex_morph.runtime.parallel import slices
from arbordex_proto.options import Likeness
from arbordex_proto.results import Block, MatrixBlocks
from arbordex_server.search.cells.metric import Asked, metric_of, notes_on, plane_of
from arbordex_server.search.contents import provenance

_SIDE = 400  # Of a block: well under a second of work, and under a megabyte.


class Matrix:
    def __init__(
        self,
        snapshot: Snapshot,
        options: Likeness,
        rows: Sequence[str] | None,
        columns: Sequence[str] | None,
    ) -> None:
        self._snapshot = snapshot
        self._options = options
        self._metric = metric_of(snapshot, options)
        self.warnings = notes_on(snapshot, options)
        self._plane = None if options.both_sides else plane_of(snapshot, options)
        self.rows = self._having_part(rows)
        self.columns = None if columns is None else self._having_part(columns)

    def _numbers(self, names: Sequence[str]) -> np.ndarray:
        return np.array([self._snapshot.number_of(name) for name in names], int)

    def _having_part(self, given: Sequence[str] | None) -> list[str]:
        names = list(self._snapshot.entries.names if given is None else given)
        numbers = self._numbers(names)
        part = self._options.part
        if part is None or not names:
            return names
        blocks = slices(len(names), _SIDE, _SIDE)
        has_part = np.concatenate(
            [self._metric.stored(numbers[block])["present"] for block in blocks]
        )
        if not has_part.all():
            if given is not None or not has_part.any():
                raise LacksPartError.of(names[has_part.argmin()], part)
            self.warnings.append(
                f"{(~has_part).sum():,} neuron(s) lack that part, and are left out."
            )
        return [name for name, kept in zip(names, has_part, strict=True) if kept]

    def _asked(self, numbers: np.ndarray) -> Asked:
        cells = self._metric.stored(numbers)
        if self._plane:
            return self._metric.asked(self._metric.reflect(cells, self._plane))
        places = self._metric.places_of(numbers) if self._metric.neighbourhoods else None
        return Asked(self._metric.variants(cells), places)

    def in_blocks(self) -> MatrixBlocks:
        source = provenance(self._snapshot)
        return MatrixBlocks(self.rows, self.columns or [], self.warnings, source, self._blocks())

    def _blocks(self) -> Iterator[Block]:
        """Without columns, only those on and above the diagonal."""
        rows = self._numbers(self.rows)
        is_square = self.columns is None
        columns = rows if self.columns is None else self._numbers(self.columns)
        for top in range(0, len(rows), _SIDE):
            with serial_blas():
                asked = self._asked(rows[top : top + _SIDE])
            for left in range(top if is_square else 0, len(columns), _SIDE):
                column_numbers = columns[left : left + _SIDE]
                is_diagonal = is_square and left == top
                measure = self._on_diagonal if is_diagonal else self._metric.distances
                with serial_blas():
                    values = measure(asked, column_numbers)
                yield Block(top, left, values.astype(np.float32))

    def _on_diagonal(self, asked: Asked, numbers: np.ndarray) -> np.ndarray:
        """Compute little more than the upper half."""
        matrix = np.zeros((len(numbers),) * 2)
        for chunk in slices(len(numbers), 50, 50):
            variants = [select_cells(variant, chunk) for variant in asked.variants]
            chunk_asked = Asked(variants, asked.places and select_cells(asked.places, chunk))
            matrix[chunk, chunk.start :] = self._metric.distances(
                chunk_asked, numbers[chunk.start :]
            )
        upper = np.triu(matrix, 1)
        return np.asarray(upper + upper.T)
