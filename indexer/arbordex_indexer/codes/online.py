"""The sketches of all that has been added, and the coders that follow them."""

from collections.abc import Mapping
from dataclasses import dataclass

from arbordex_indexer.codes.coder import Coder, fit_coder
from arbordex_indexer.codes.sketch import Sketch
from arbordex_indexer.codes.spaces import all_keys, key_of, spaces_among
from arbordex_indexer.settings import Settings
from arbordex_morph.descriptors import cell_descriptors
from arbordex_morph.runtime.parallel import in_parallel

# More of the same gives no better coder than this many, and segments that share one search faster.
_ENOUGH_NODES = 2_000_000
_ENOUGH_CELLS = 5_000


@dataclass
class OnlineCoders:
    settings: Settings
    sketches: dict[str, Sketch]
    coders: dict[str, Coder]
    is_frozen: bool = False
    """Whether only coders that are missing are fitted."""

    def learn(self, new: Mapping[str, Sketch]) -> None:
        """Take in sketches of new data, and replace the coders that this leaves outdated."""
        spaces = {space.coder: space for space in spaces_among(all_keys(), self.settings)}
        of_cells = set(map(key_of, cell_descriptors().values()))

        def learn_one(name: str) -> tuple[Sketch, Coder]:
            space = spaces[name]
            sketch = new[name]
            coder = self.coders.get(name)
            if known := self.sketches.get(name):
                sketch = known.merged(sketch, space.coding.directions or len(sketch.mean))
            enough = _ENOUGH_CELLS if name in of_cells else _ENOUGH_NODES
            if coder is None or (not self.is_frozen and coder.is_outdated(sketch, enough)):
                coder = fit_coder(sketch, space.coding, space.bits)
            return sketch, coder

        for name, (sketch, coder) in zip(new, in_parallel(learn_one, new), strict=True):
            self.sketches[name] = sketch
            self.coders[name] = coder
