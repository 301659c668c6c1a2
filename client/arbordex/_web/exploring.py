"""Routes for the map, the clusters and the signatures of a collection."""

import base64
import io
import json
from collections.abc import Callable
from typing import Any

from arbordex._plots.drawing import hit_panels
from arbordex._results.signatures import signature_rows
from arbordex._web.browsing import Browsing
from arbordex._web.forms import arguments_from
from arbordex._web.recipes import recipes
from arbordex._web.state import AppState, Fields
from arbordex._web.svg import svg_of
from arbordex_morph.runtime.cache import LRUCache


class Exploring:
    def __init__(self, state: AppState, browsing: Browsing) -> None:
        self._state, self._browsing, self._recent = state, browsing, LRUCache(8)

    def _of_filtered(
        self, method: str, fields: Fields, options: Fields, digest: Callable[[Any], Fields]
    ) -> Fields:
        """These take long and do not depend on labels, so they outlast a change of metadata."""
        db, options = self._state.db, arguments_from("collection", fields["options"]) | options
        if fields.get("filters") or fields.get("text"):
            options["names"] = self._browsing.matching(fields)
        info = db.info()
        version = info.generation if options.get("by") == "learned" else info.candidate_count
        key = method, info.node_count, version, json.dumps(options)
        found = self._recent.get(key, lambda: digest(getattr(db, method)(**options)))
        return found | recipes(self._state, method, [], options)

    def map(self, fields: Fields) -> Fields:
        found = self._of_filtered(
            "embedding", fields, {}, lambda e: {"names": e.names, "xy": e.xy.tolist()}
        )
        cells = self._browsing.metadata()
        return found | {"metadata": [cells.get(name, {}) for name in found["names"]]}

    def clusters(self, fields: Fields) -> Fields:
        def digest(found: Any) -> Fields:
            found.plot().savefig(picture := io.BytesIO(), format="png", dpi=110)
            about = {
                "count": found.count,
                "method": found.method,
                "labels": [*found.labels.items()],
            }
            return about | {"picture": base64.b64encode(picture.getvalue()).decode()}

        count = {"count": fields["count"]} if fields.get("count") else {}
        return self._of_filtered("clusters", fields, count, digest)

    def signatures(self, fields: Fields) -> Fields:
        state, given = self._state, (str(fields["field"]), str(fields["value"]))
        found = state.fresh(self._recent, given, lambda: state.db.signatures(*given))
        rows = signature_rows(found)
        for row, each in zip(rows, found, strict=True):
            panels = [
                *hit_panels(
                    state.stored(each.neuron), each.patch, each.examples, state.stored, False
                )
            ]
            row |= {"node": str(each.node), "pictures": [svg_of(p, p.half_width) for p in panels]}
        return {"signatures": rows} | recipes(state, "signatures", given, {})
