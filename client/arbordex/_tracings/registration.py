"""Laying cells over each other, and the density of a registered group."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from arbordex._neurons import FilePath, NeuronLike, as_neuron, as_neurons
from arbordex._progress import progress_bar
from arbordex_morph.errors import (
    InvalidArgumentError,
    require_choice,
    require_positive,
    require_switches,
)
from arbordex_morph.formats.matrix import matrix_text, read_matrix
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.registration.affine import VOXEL_SIZES, transform_points
from arbordex_morph.runtime.files import whole_file, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Registration:
    """One cell laid over `reference`."""

    neuron: Neuron
    """The same rows, moved. Radii are as they were."""
    matrix: np.ndarray
    """4 by 4, for positions in micrometres as columns (x, y, z, 1)."""
    dissimilarity: float
    """1 minus the share of the occupied voxels, at the finest size, that both cells occupy."""
    reference: Neuron

    def save(self, path: FilePath) -> None:
        """Write the matrix as four lines of text, for `arbordex.transform`.

        >>> fit = arbordex.register(db.get("bipolar-001"), db.get("bipolar-000"))
        >>> fit.save("bipolar-001.transform.txt")
        """
        write_text(path, matrix_text(self.matrix))

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw both cells before and after. Save as PNG, SVG or PDF if given a path.

        >>> fit = arbordex.register(db.get("bipolar-001"), db.get("bipolar-000"))
        >>> figure = fit.plot("registered.png")
        """
        from arbordex._plots.overlays import plot_registered

        return plot_registered(
            [self.reference, self.neuron], [np.eye(4), self.matrix], self.dissimilarity, path
        )


@dataclass(frozen=True, eq=False)
class GroupRegistration:
    """Cells laid over each other, in the frame of the first."""

    neurons: list[Neuron]
    matrices: list[np.ndarray]
    dissimilarity: float
    """From 0, where all occupy the same voxels, to one less than the number of cells."""
    dissimilarity_before: float

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw the group before and after. Save as PNG, SVG or PDF if given a path.

        >>> cells = [db.get(f"bipolar-00{at}") for at in range(3)]
        >>> figure = arbordex.register_group(cells).plot("group.png")
        """
        from arbordex._plots.overlays import plot_registered

        return plot_registered(self.neurons, self.matrices, self.dissimilarity, path)


@dataclass(frozen=True, eq=False)
class Density:
    """The smoothed share of the cells that pass through each voxel.

    `values[i, j, k]` lies at `origin + voxel * (i, j, k)`, in micrometres.
    """

    values: np.ndarray
    origin: np.ndarray
    voxel: float

    def write(self, path: FilePath) -> None:
        """Write an NRRD volume, which Fiji and 3D Slicer open, and napari with SimpleITK.

        >>> arbordex.density([db.get("bipolar-000")], voxel=10.0).write("density.nrrd")
        """
        import nrrd

        require_choice("The volume's extension", Path(path).suffix.lower(), [".nrrd"])
        header = {
            "space dimension": 3,
            "space directions": self.voxel * np.eye(3),
            "space origin": self.origin,
            "space units": ["microns"] * 3,
        }
        with whole_file(path, binary=True) as file:
            nrrd.write(file, self.values.astype("<f4"), header, compression_level=3)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Draw maximum projections along z and y. Save as PNG, SVG or PDF if given a path.

        >>> figure = arbordex.density([db.get("bipolar-000")], voxel=10.0).plot("density.png")
        """
        from arbordex._plots.figures import projections

        return projections(self.values, self.origin, self.voxel, path)


def transform(neuron: NeuronLike, matrix: np.ndarray | FilePath) -> Neuron:
    """Apply a 4 by 4 matrix, or a saved one, to a neuron: to another part of a cell, say.

    >>> shift = [[1, 0, 0, 50], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    >>> arbordex.transform(db.get("bipolar-000"), shift).xyz[0].tolist()
    [50.0, 0.0, 0.0]
    """
    if isinstance(matrix, str | PathLike):
        matrix = read_matrix(Path(matrix))
    if np.shape(matrix) != (4, 4):
        raise InvalidArgumentError(f"matrix must be 4 by 4, not of shape {np.shape(matrix)}.")
    cell = as_neuron(neuron)
    xyz = transform_points(cell.xyz, np.asarray(matrix, float))
    return replace(cell, xyz=xyz, scale=(1.0, 1.0, 1.0), scale_is_declared=False, radius_scale=None)


def _voxel_sizes(
    cells: list[Neuron], method: str, voxel_sizes: Sequence[float], is_plain: bool
) -> list[float]:
    """Return the voxel sizes, from coarse to fine."""
    from arbordex_morph.registration.refined import require_extent

    if require_choice("method", method, ("refined", "regmaxs")) == "regmaxs" and not is_plain:
        raise InvalidArgumentError("`any_orientation` and `rigid` go with `method='refined'`.")
    for cell in cells:
        require_extent(cell)
    sizes = {
        require_positive("Each of voxel_sizes", size)
        for size in np.ravel(voxel_sizes).tolist() or [0]
    }
    return sorted(sizes, reverse=True)


def register(
    moving: NeuronLike,
    reference: NeuronLike,
    *,
    method: str = "refined",
    any_orientation: bool = False,
    rigid: bool = False,
    voxel_sizes: Sequence[float] = VOXEL_SIZES,
) -> Registration:
    """Lay one cell over another by an affine map. Both should be complete; neither is reflected.

    "refined" fits cable to cable, from a start within about 45 degrees, or from anywhere with
    `any_orientation`; `rigid` allows only a turn and a shift. "regmaxs" is Kumaraswamy 2018,
    which searches at `voxel_sizes`. Either reports the dissimilarity at the finest of them.

    >>> fit = arbordex.register(db.get("bipolar-001"), db.get("bipolar-000"))
    >>> fit.matrix.shape
    (4, 4)
    """
    from arbordex_morph.registration.refined import refine
    from arbordex_morph.registration.regmaxs import RegMaxS
    from arbordex_morph.registration.voxels import dissimilarity

    require_switches(any_orientation=any_orientation, rigid=rigid)
    cell = as_neuron(moving)
    fixed = as_neuron(reference)
    sizes = _voxel_sizes([cell, fixed], method, voxel_sizes, not (any_orientation or rigid))
    if method == "regmaxs":
        matrix = RegMaxS(fixed.xyz, sizes).register(cell.xyz)
    else:
        matrix = refine(cell, fixed, any_orientation=any_orientation, rigid=rigid)
    result = transform(cell, matrix)
    return Registration(result, matrix, dissimilarity(result.xyz, fixed.xyz, sizes[-1]), fixed)


def register_group(
    neurons: FilePath | Iterable[NeuronLike],
    *,
    method: str = "refined",
    any_orientation: bool = False,
    rigid: bool = False,
    voxel_sizes: Sequence[float] = VOXEL_SIZES,
    progress: bool = False,
) -> GroupRegistration:
    """Lay a group of cells over each other, in the frame of the first.

    "regmaxs" is Reg-MaxS-N. "refined" first fits each cell to the first as `register` does, and
    goes on with a few of Reg-MaxS-N's shifts and turns.

    >>> cells = [db.get(f"bipolar-00{at}") for at in range(3)]
    >>> group = arbordex.register_group(cells)
    >>> group.dissimilarity < group.dissimilarity_before
    True
    """
    from arbordex_morph.registration.group import register_together
    from arbordex_morph.registration.refined import refine
    from arbordex_morph.registration.voxels import group_dissimilarity

    require_switches(any_orientation=any_orientation, rigid=rigid, progress=progress)
    cells = as_neurons(neurons)
    if len(cells) < 2:
        raise InvalidArgumentError(f"A group needs at least two neurons, not {len(cells)}.")
    sizes = _voxel_sizes(cells, method, voxel_sizes, not (any_orientation or rigid))
    starts = None
    if method == "refined":
        starts = [np.eye(4)]
        with progress_bar("Fitting", len(cells) - 1, progress) as bar:
            for cell in cells[1:]:
                starts.append(refine(cell, cells[0], any_orientation=any_orientation, rigid=rigid))
                bar.advance(1)
    with progress_bar("Overlapping", None, progress):
        matrices = register_together([cell.xyz for cell in cells], sizes, starts)
    results = [transform(cell, matrix) for cell, matrix in zip(cells, matrices, strict=True)]
    after, before = (
        group_dissimilarity([c.xyz for c in group], sizes[-1]) for group in (results, cells)
    )
    return GroupRegistration(results, matrices, after, before)


def density(
    neurons: FilePath | Iterable[NeuronLike] | GroupRegistration,
    *,
    voxel: float | None = None,
    sigma: float | None = None,
    progress: bool = False,
) -> Density:
    """Return the density profile of cells that are already registered.

    `voxel` defaults to 1/256 of the group's longest side, and at least 0.25. `sigma`, the width
    of the smoothing in micrometres, defaults to two voxels.

    >>> cells = [db.get(f"bipolar-00{at}") for at in range(3)]
    >>> arbordex.density(arbordex.register_group(cells), voxel=10.0).values.ndim
    3
    """
    from arbordex_morph.registration.density_map import density_of

    require_switches(progress=progress)
    cells = neurons.neurons if isinstance(neurons, GroupRegistration) else as_neurons(neurons)
    if not cells:
        raise InvalidArgumentError("A density needs at least one neuron.")
    voxel = None if voxel is None else require_positive("voxel", voxel)
    sigma = None if sigma is None else require_positive("sigma", sigma, or_zero=True)
    with progress_bar("Summing", len(cells), progress):
        return Density(*density_of(cells, voxel, sigma))
