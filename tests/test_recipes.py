"""The modules in the recipes of docs/architecture.md work when they are put where it says."""

import re
import subprocess
import sys
import textwrap
from pathlib import Path

PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
CELL, PIECE, FORMAT = map(textwrap.dedent, re.findall(r"```python\n(.*?) *```", PAGE, re.DOTALL))


def printed_with(module, package, folder, script):
    (folder / "recipe.py").write_text(module)
    script = f"import arbordex, {package} as package\npackage.__path__.append('.')\n{script}"
    return subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True).split()


def test_an_existing_index_gains_a_new_descriptor(copied):
    script = f"""
from pathlib import Path
from arbordex_indexer.index import Index
from arbordex_morph.synthetic import grow
from arbordex_proto.options import SIMILARITIES, CellOptions
from arbordex_server.search.cells import cell_search, cell_step
from arbordex_server.search.runner import in_this_process

SIMILARITIES.append("extent")
vars(cell_step.TUNING).update(shortlist=5)  # So that its codes are used.
arbordex.open({str(copied)!r}).add(grow("basket", 50, "later"))
index = Index(Path({str(copied)!r}))
for seed in (3, 50):
    options = CellOptions(grow("basket", seed), by="extent", k=1)
    (hit,) = index.read(lambda at: cell_search.CellSearch(at, options, in_this_process).run())
    print(hit.neuron, hit.distance)
"""
    printed = printed_with(CELL, "arbordex_morph.descriptors", copied.parent, script)
    assert printed == ["basket-003", "0.0", "later", "0.0"]


def test_a_new_descriptor_of_pieces_is_searched_through_its_codes(copied):
    script = f"""
from pathlib import Path
from arbordex_indexer.index import Index
from arbordex_proto.options import RANKS, PieceOptions
from arbordex_server.search.pieces.shape_search import piece_search
from arbordex_server.search.pieces.region import region_of
from arbordex_server.search.runner import in_this_process
RANKS.append("sholl")

def run(at, exact):
    asked = dict(node=100, radius=30.0, k=1, effort=0.1, exact=exact)
    options = PieceOptions("basket-003", rank="sholl", **asked)
    search = piece_search(at, options, region_of(at, options), in_this_process)
    print(round(search.run()[0].distance, 4), search.is_exact)

for exact in (False, True):
    Index(Path({str(copied)!r})).read(lambda at: run(at, exact))
"""
    found, by_codes, true, exact = printed_with(
        PIECE, "arbordex_morph.descriptors", copied.parent, script
    )
    assert (found, by_codes, exact) == (true, "False", "True")


def test_a_new_format_is_found_in_a_folder(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "line.polyline").write_text("0 0 0\n3 4 0\n3 4 2\n")
    script = """
db = arbordex.open("index", create=True)
print(*db.add("in").added, arbordex.features(db.get("line"))["length"])
"""
    assert printed_with(FORMAT, "arbordex_morph.formats.readers", tmp_path, script) == [
        "line",
        "7.0",
    ]
