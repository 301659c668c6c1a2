"""Neurons and hits in the page's 3D viewer, as one HTML document for a notebook or a file."""

import base64
import html
import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from arbordex._neurons import FilePath, as_neurons
from arbordex._results.hits import Hits
from arbordex._results.rows import hit_json, later_cells
from arbordex_morph.errors import require_count
from arbordex_morph.model.neuron import Neuron, parents_first
from arbordex_morph.runtime.files import write_text

_VIEWER = Path(__file__).parents[1] / "_web" / "static" / "viewer"


class Scene:
    """A 3D view. It shows in a notebook, and needs neither a server nor a network."""

    def __init__(self, content: dict[str, Any], height: int) -> None:
        self._content = content
        self._height = height

    def write(self, path: FilePath) -> None:
        """Write it as an HTML file.

        >>> arbordex.show(db.get("basket-003")).write("cell.html")
        """
        write_text(path, self._document())

    def _repr_html_(self) -> str:
        frame = f'title="Neurons in 3D" style="width:100%;height:{self._height}px;border:0"'
        allowed = 'sandbox="allow-scripts allow-downloads"'
        return f'<iframe {frame} {allowed} srcdoc="{html.escape(self._document())}"></iframe>'

    def _document(self) -> str:
        def inline(path: Path) -> str:
            code = re.sub(r'from "\./', 'from "viewer/', path.read_text(encoding="utf-8"))
            return f"data:text/javascript;base64,{_text(code.encode())}"

        modules = {
            "imports": {f"viewer/{path.name}": inline(path) for path in _VIEWER.glob("*.js")}
        }
        content = json.dumps(self._content).replace("<", "\\u003c")  # A name cannot end the script.
        return f"""<!doctype html><html lang="en"><meta charset="utf-8"><title>arbordex</title>
<style>{(_VIEWER / "viewer.css").read_text(encoding="utf-8")}</style>
<script type="importmap">{json.dumps(modules)}</script>
<body class="alone"><script type="application/json" id="content">{content}</script>
<script type="module">import "viewer/alone.js";</script></body></html>"""


def show(what: Any, *, most: int = 6, height: int = 520) -> Scene:
    """Show neurons, or the first `most` of some `Hits` with their query, in 3D.

    Neurons are one or several, as `add` takes them.

    >>> scene = arbordex.show(db.search_neurons("basket-003"), most=2)
    """
    height = require_count("height", height)
    if not isinstance(what, Hits):
        return Scene({"neurons": list(map(pack_for_viewer, as_neurons(what)))}, height)
    hits = what[: require_count("most", most)]
    names = dict.fromkeys(hit.neuron for hit in hits)
    content = {"query": pack_for_viewer(what.query_neuron()), **hits_json(hits)}
    content["provenance"] = what.provenance and asdict(what.provenance)
    return Scene(
        content | {"neurons": [pack_for_viewer(what._get(name)) for name in names]}, height
    )


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def pack_for_viewer(neuron: Neuron) -> dict[str, Any]:
    """Return a neuron as skeleton.js takes it: parents first, and positions about an origin."""
    order = parents_first(neuron.parent)
    origin = neuron.xyz[0]
    columns = {
        "ids": neuron.ids[order].astype("<i8"),
        "types": neuron.types[order].clip(0, 5).astype("u1"),
        "parent": np.append(np.argsort(order), -1)[neuron.parent[order]].astype("<i4"),
        "xyz": (neuron.xyz[order] - origin).astype("<f4"),
        "radius": neuron.radius[order].clip(min=0).astype("<f4"),
    }
    texts = {name: _text(column.tobytes()) for name, column in columns.items()}
    return {"name": neuron.name, "origin": origin.tolist(), **texts}


def hits_json(hits: Hits, first_rank: int = 1) -> dict[str, Any]:
    return {
        "queryIds": hits.query_patch and list(map(str, hits.query_patch.node_ids)),
        "sharesSpace": hits._shares_space,
        "hits": [
            hit_json(hit) | {"rank": rank, "columns": later_cells(hit)}
            for rank, hit in enumerate(hits, first_rank)
        ],
    }
