"""The texture of a tree: what its pieces are like, at radii that are shares of its span."""

import numpy as np

from arbordex_morph.descriptors.features import FEATURE_NAMES, GEOMETRY, vectors_at
from arbordex_morph.descriptors.moments import MOMENT_NAMES, moments_at
from arbordex_morph.descriptors.sampling import along_cable, quantiles_of
from arbordex_morph.model.forest import join, pack
from arbordex_morph.model.tree import Tree
from arbordex_morph.pieces.cutting import PATH, SPHERE, Reach

FORM = GEOMETRY & ~np.isin(FEATURE_NAMES, ("nodes", "fragmentation"))
"""The features that depend neither on thickness nor on the spacing of nodes."""
LEVELS = (0.15, 0.5, 0.85)
_RADII = np.geomspace(1 / 48, 1 / 3, 4)
_CENTERS = 96
_WAVES_EACH = 24
# The stream of this generator is frozen, so stored textures stay comparable with new ones.
_WAVES = np.random.RandomState(0).normal(size=(len(_RADII), FORM.sum(), _WAVES_EACH)).astype("f4")
QUANTILE_COLUMNS = len(_RADII) * len(LEVELS) * int(FORM.sum() + len(MOMENT_NAMES))
WAVE_COLUMNS = len(_RADII) * 2 * _WAVES_EACH


def texture_of(tree: Tree, size: float) -> np.ndarray:
    """Return quantiles of each feature of balls and spheres, and then a kernel mean of the balls.

    The kernel mean, in random Fourier features, also sees which features go together.
    """
    forest = join([pack(tree)])
    centers = along_cable(tree.edge, _CENTERS)[0]
    radii = (_RADII * max(size, 1e-6)).tolist()
    balls = np.array([vectors_at(forest, centers, Reach(PATH, r))[:, FORM] for r in radii])
    spheres = np.array([moments_at(forest, centers[::2], Reach(SPHERE, r)) for r in radii])
    phases = balls @ _WAVES
    quantiles = (quantiles_of(features.swapaxes(1, 2), LEVELS) for features in (balls, spheres))
    means = (wave(phases).mean(axis=1) for wave in (np.cos, np.sin))
    return np.concatenate([block.ravel() for block in (*quantiles, *means)])
