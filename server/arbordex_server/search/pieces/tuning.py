"""The constants of a search for pieces. `benchmarks.ablation` takes out each stage in turn."""

from dataclasses import dataclass
from typing import NamedTuple

from arbordex_morph.pieces.cutting import SPHERE


class Climb(NamedTuple):
    """One round of trying the neighbours of the best nodes."""

    stride: float
    """How far along the cable it looks, over the gap between codes."""
    share: float


@dataclass(frozen=True)
class FunnelTuning:
    """How many centers each stage of a search by shape takes. Shares are of the shortlist."""

    shortlist: int
    polished_share: float
    climbs: tuple[Climb, ...]
    finalist_share: float


@dataclass(frozen=True)
class PieceTuning:
    """The benchmarks `shape_recall`, `recall`, `kinds` and `scale` measure what they give."""

    usual_nodes: int = 1_500_000
    """Working nodes in scope, for which the lengths below hold. Each has a power to grow by."""
    entries_per_hit: int = 50
    """The least in a shortlist. Many entries are neighbours, which give one hit."""

    balls: FunnelTuning = FunnelTuning(
        shortlist=4_800,
        polished_share=0.14,
        climbs=(Climb(0.5, 0.07), Climb(0.5, 0.02)),
        finalist_share=0.03,
    )
    spheres: FunnelTuning = FunnelTuning(
        shortlist=9_500,
        polished_share=0.15,
        climbs=(Climb(0.6, 0.04), Climb(0.5, 0.015)),
        finalist_share=0.2,
    )
    """A sphere's distance jumps whenever other cable enters it, so estimates foretell less."""
    width_per_hit: int = 100
    """The shares of a funnel are of at least this many entries for each hit."""
    shape_growth: float = 0.4
    shape_shrinking: float = 0.18
    """The power in place of that for a smaller scope, where a longer shortlist costs little."""
    hits_growth: float = 0.35
    """The power of the hits wanted, beyond ten, with which all work by shape grows."""
    widening: int = 3
    """The factor by which a search that gave too few hits is lengthened."""
    list_effort: float = 100
    """For all sites within a distance. They are counted, so hardly one may be missed."""
    list_margin: float = 1.4
    """An estimate of up to this many times that distance is aligned in full."""
    listed_per_effort: float = 5
    """A longer list than its effort allows for is sought again, with more."""
    exact_nodes: int = 5_000
    """Aligning at this many nodes takes no longer than a search through the codes."""
    sizes_per_doubling: int = 4
    """For `size_range`. Fitting scales a piece over the gaps between them."""

    vector_shortlist: int = 14_000
    """Centers that are measured, by features or by any other vector."""
    vector_growth: float = 0.65
    vector_climbers: float = 0.1
    """Of the shortlist: the best centers, whose neighbours along the tree are tried."""
    vector_strides: tuple[float, ...] = (0.5, 0.25, 0.1, 0, 0)
    """From a center to those neighbours, as shares of the gap between codes; at least one edge."""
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

    def funnel_for(self, kind: int) -> FunnelTuning:
        return self.spheres if kind == SPHERE else self.balls


TUNING = PieceTuning()
