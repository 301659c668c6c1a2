"""The constants of a search for whole cells. `benchmarks.ablation` takes out each term in turn.

Those that define a stored descriptor are in its own module, and change only with its version.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class CellTuning:
    """They were chosen for `neurons`. Results change little over a factor of two in each."""

    sample: int = 2_000
    """The cells that stand for a collection."""
    outlying: float = 6
    """Times the gap from the median that four in five stay within: about 8 deviations."""
    odd_share: float = 0.25
    """A cell with more outlying columns is left out of the sample. A rare type has fewer."""

    projected_share: float = 0.65
    """Of the distance by shape: the angle after whitening. The rest is the gap of outlines."""
    quantiles_weight: float = 0.4
    """In that angle, of the texture's quantiles, beside 1 for the outline. They tell novelty."""
    waves_weight: float = 0.35
    """The same for the texture's kernel mean."""
    fragment_texture_weight: float = 0.7
    """The same for the texture of a fragment."""
    farthest: float = 5
    """Mean deviations, beyond which a column counts no more in the angle."""
    components: int = 128
    """Principal components that are whitened."""
    neighbours: int = 3
    """Whitening shrinks the directions in which a cell differs from this many nearest."""
    shrinkage: float = 0.3
    """Of that covariance toward its mean: 1 would whiten nothing."""
    fragment_ratio: float = 0.9
    """A query is a fragment if its nearest subtrees are this near, beside the nearest cells."""

    tangent_weight: float = 0.3
    """By position, what two points lose if their cables cross at a right angle."""
    kernel_width: float = 2
    """In bandwidths. A narrower kernel misses partners from the other side of a body."""

    diffusion: float = 0.7
    """What a distance loses between two cells with the same neighbourhood."""
    onward: float = 0.8
    """The chance that a random walk on the graph takes another step."""
    local_scaling: float = 1.0
    """How fully distances by position are scaled by the local spacing of cells, from 0 to 1."""
    most_crowded: float = 3.0
    """The largest ratio of local to usual spacing that this scaling heeds."""
    belonging: float = 2
    """The power by which an isolated cell shares less with all, so that it shows as novel."""
    faded_at: float = 10
    """Samples. In a collection this large a cell's true neighbours are not in the graph."""

    shortlist: int = 2_000
    """Cells that the codes choose, of up to 20,000."""
    growth: float = 0.25
    """The power of their number with which it grows beyond those."""
    finalists: int = 60
    """By position, cells that are compared in full, of up to 500. It grows with the cube root."""
    placing: int = 24
    """By position, cells of the sample that are compared in full to place one in the graph."""
    pool: int = 300
    """The nearest by a descriptor's own distance, among which diffusion chooses."""


TUNING = CellTuning()
