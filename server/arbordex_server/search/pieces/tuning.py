"""The constants of a search for pieces. `benchmarks.ablation` takes out each stage in turn."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class PieceTuning:
    """The benchmarks `shape_recall`, `recall`, `kinds` and `scale` measure what they give."""

    usual_nodes: int = 1_500_000
    """Working nodes in scope, for which the lengths below hold. Each has a power to grow by."""
    entries_per_hit: int = 50
    """The least in a shortlist. Many entries are neighbours, which give one hit."""

    shape_shortlist: int = 12_000
    """The usual number of centers that are roughly aligned. The shares below are of this."""
    sphere_factor: float = 1.4
    """On that length. A sphere's distance jumps whenever other cable enters it."""
    shape_growth: float = 0.18
    hits_growth: float = 0.35
    """The power of the hits wanted, beyond ten, with which all work by shape grows."""
    depths: tuple[float, ...] = (0.25, 0.5, 1, 2)
    """How far down the codes' order a search goes in turn, until its best estimates settle."""
    leader_share: float = 0.01
    """The best estimates that are watched for that."""
    unsettled_share: float = 0.1
    """If more of those lie in the far half, the codes tell this query's matches apart poorly."""
    widening: int = 3
    """The factor by which a search that gave too few hits is lengthened."""
    finalist_share: float = 0.2
    """Of the shortlist: the best estimates, which are aligned in full."""
    copy_share: float = 0.15
    """Of its length: a short search by features, whose best join those finalists. The codes of
    shape hardly tell plain cables apart, and could miss even a copy of the query."""
    shape_climbers: float = 0.04
    """Of the shortlist: the best centers, whose neighbours along the tree are tried."""
    strides: tuple[float, ...] = (0.5, 0.25, 0.1, 0, 0)
    """From a center to those neighbours, as shares of the gap between codes; at least one edge."""
    settled_growth: float = 0.03
    """A list of all sites within a distance is final once a wider search adds no larger share."""
    exact_nodes: int = 5_000
    """Aligning at this many nodes takes no longer than a search through the codes."""
    sizes_per_doubling: int = 4
    """For `size_range`. Fitting scales a piece over the gaps between them."""

    vector_shortlist: int = 14_000
    """Centers that are measured, by features or by any other vector."""
    vector_growth: float = 0.65
    vector_climbers: float = 0.1
    scanned_below: int = 4
    """By a vector, a scope of this many shortlists is quicker to measure whole."""

    kind_shortlist: int = 6_000
    """Stored vectors that are compared, for up to twenty hits."""
    kind_growth: float = 0.4
    kind_scanned_below: int = 40
    """Nodes for each entry of the shortlist. It would hold a quarter of the stored vectors."""
    looks_share: float = 0.1
    """Of that shortlist, added by looks alone: enough to find a close match that has no place."""

    farthest_rung: float = 1.4
    """The largest ratio of two radii at which the codes of one still help with the other."""
    most_uncoded: int = 84_000
    """Centers that may be roughly aligned for want of codes: a fraction of a second."""

    def grown(self, length: float, power: float, nodes: int) -> float:
        return float(length * max(nodes / self.usual_nodes, 1) ** power)

    def among(self, nodes: int) -> "PieceTuning":
        """Beyond the usual size the shortlist by shape grows, but no more is aligned in full."""
        growth = self.grown(1, self.shape_growth, nodes)
        finalists, climbers = self.finalist_share / growth, self.shape_climbers / growth
        return replace(self, finalist_share=finalists, shape_climbers=climbers)


TUNING = PieceTuning()
