"""Routes for the map, the clusters and the signatures of a collection."""

import base64
import io
import json
from collections.abc import Callable
from typing import Any

from starlette.responses import Response

import arbordex
from arbordex._plots.drawing import hit_panels
from arbordex._results.rows import with_metadata
from arbordex._results.signature_tables import signature_rows
from arbordex._web.browse_routes import Browsing
from arbordex._web.downloads import table_download
from arbordex._web.forms import arguments_from
from arbordex._web.recipes import recipes
from arbordex._web.state import AppState, Fields
from arbordex._web.svg import svg_of
from arbordex_morph.runtime.cache import LRUCache


class Exploring:
    def __init__(self, state: AppState, browsing: Browsing) -> None:
        self._state = state
        self._browsing = browsing
        self._recent = LRUCache(8)

    def _filtered(self, fields: Fields, argument: str) -> Fields:
        is_filtered = fields.get("filters") or fields.get("text")
        return {argument: self._browsing.matching(fields)} if is_filtered else {}

    def _of_filtered(
        self, method: str, fields: Fields, options: Fields, digest: Callable[[Any], Fields]
    ) -> Fields:
        """These take long and do not depend on labels, so they outlast the page's writes."""
        db = self._state.db
        options = arguments_from("collection", fields["options"]) | options
        options |= self._filtered(fields, "names")
        is_learned = options.get("by") == "learned"
        version = db.info().generation if is_learned else self._state.version_of_cells()
        key = method, version, json.dumps(options)
        cached = self._recent.get(key, lambda: digest(getattr(db, method)(**options)))
        return cached | recipes(self._state, method, [], options)

    def map(self, fields: Fields) -> Fields | Response:
        def digest(embedding: arbordex.Embedding) -> Fields:
            return {
                "names": embedding.names,
                "xy": embedding.xy.tolist(),
                "warnings": embedding.warnings,
            }

        cell_map = self._of_filtered("embedding", fields, {}, digest)
        known = self._state.metadata()
        metadata = [known.get(name, {}) for name in cell_map["names"]]
        if not fields.get("format"):
            return cell_map | {"metadata": metadata}
        cells = zip(cell_map["names"], cell_map["xy"], metadata, strict=True)
        rows = [
            with_metadata({"neuron": name, "x": x, "y": y}, cell_metadata)
            for name, (x, y), cell_metadata in cells
        ]
        return table_download(rows, "map.csv")

    def clusters(self, fields: Fields) -> Fields | Response:
        def digest(clusters: arbordex.Clusters) -> Fields:
            picture = io.BytesIO()
            clusters.plot().savefig(picture, format="png", dpi=110)
            return {
                "count": clusters.count,
                "method": clusters.method,
                "labels": [*clusters.labels.items()],
                "warnings": clusters.distances.warnings,
                "picture": base64.b64encode(picture.getvalue()).decode(),
            }

        count = {"count": fields["count"]} if fields.get("count") else {}
        clustering = self._of_filtered("clusters", fields, count, digest)
        if not fields.get("format"):
            return clustering
        rows = [{"neuron": name, "cluster": number} for name, number in clustering["labels"]]
        return table_download(rows, "clusters.csv")

    def signatures(self, fields: Fields) -> Fields:
        state = self._state
        given = (str(fields["field"]), str(fields["value"]))
        options = self._filtered(fields, "within")
        if not fields.get("text") and options:
            options = {"where": fields["filters"]}
        key = given, json.dumps(options)
        typical_pieces = state.fresh(
            self._recent, key, lambda: state.db.signatures(*given, **options)
        )
        rows = signature_rows(typical_pieces)
        for row, signature in zip(rows, typical_pieces, strict=True):
            panels = [
                *hit_panels(
                    state.stored(signature.neuron),
                    signature.patch,
                    signature.examples,
                    state.stored,
                    False,
                )
            ]
            row |= {
                "node": str(signature.node),
                "pictures": [svg_of(p, p.half_width) for p in panels],
            }
        return {"signatures": rows} | recipes(state, "signatures", given, options)
