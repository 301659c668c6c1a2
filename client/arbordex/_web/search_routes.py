"""Routes for hits and predictions.

A request holds the whole search, with every round of marks so far. So a link shares no session.
"""

import json
from itertools import chain, repeat

import numpy as np
from starlette.responses import Response

import arbordex
from arbordex._api.replay import Replay
from arbordex._plots.drawing import hit_panels
from arbordex._results.export import export_hits
from arbordex._results.rows import hit_rows, with_metadata
from arbordex._results.scene import hits_json
from arbordex._text import write_matched
from arbordex._web.downloads import table_download, text_download, zip_download
from arbordex._web.forms import arguments_from
from arbordex._web.recipes import query_of, recipes, replay_lines, session_lines
from arbordex._web.state import AppState, Fields
from arbordex._web.svg import svg_of
from arbordex_morph.runtime.cache import LRUCache
from arbordex_proto.options import USUAL_HITS, QueryLikeness, SuggestOptions

_METHODS = {"piece": "search_substructures", "cell": "search_neurons"}
_MARKS = {True: "good", False: "bad", None: ""}
_KEPT_SEARCHES = 64
_MOST_DRAWN = 100


class Searching:
    def __init__(self, state: AppState) -> None:
        self._state = state
        self._searches = LRUCache(_KEPT_SEARCHES)

    def _pages(self, fields: Fields, method: str, options: Fields) -> Replay:
        state = self._state
        query = self._state.query(fields)
        key = json.dumps([fields.get("neuron"), fields.get("upload"), method, options])
        search = getattr(state.db, method)
        return state.fresh(
            self._searches, key, lambda: Replay(state.db, search(query, **options, explain=True))
        )

    def _found(self, fields: Fields) -> tuple[arbordex.Hits, int, Fields]:
        """Return the page that is asked for, its first rank, and more to say about it.

        For the `best` so far, the marks that are `pending` count too.
        """
        options, notes = self._options(fields)
        method = _METHODS[fields["mode"]]
        rounds = fields.get("rounds") or []
        search = self._pages(fields, method, options)
        pages = search.pages(rounds)
        hits = pages[-1]
        first = sum(map(len, pages[:-1])) + 1
        is_whole_list = "max_distance" in options and not rounds
        is_last = not hits or (len(hits) < options.get("k", USUAL_HITS) and not is_whole_list)
        if fields.get("best"):
            rounds = [*rounds, fields.get("pending") or []]
            hits = search.best(pages, rounds)
            first = 1
        lines, is_whole = session_lines(pages, rounds) if rounds else ([], True)
        if fields.get("best"):
            lines.append(f"found = session.best({max(len(hits), 1)})")
            is_whole &= not options.keys() & {"where", "within"}
        if not is_whole:
            lines = replay_lines(rounds, bool(fields.get("best")))
        summary = recipes(self._state, method, [query_of(self._state, fields)], options, lines)
        if rounds:
            summary["commandNote"] = "It gives the first page, without your marks."
        warnings = list(dict.fromkeys([*notes, *pages[0].warnings, *hits.warnings]))
        return hits, first, summary | {"warnings": warnings, "isLast": is_last}

    def _options(self, fields: Fields) -> tuple[Fields, list[str]]:
        options = arguments_from(fields["mode"], fields["options"])
        options.pop("explain", None)
        named = options.get("within")
        if not isinstance(named, list):
            return options, []
        known = self._state.metadata()
        options["within"] = [name for name in named if str(name) in known]
        gone = len(named) - len(options["within"])
        return options, [f"{gone:,} selected cell(s) are no longer in the index."] if gone else []

    def hits(self, fields: Fields) -> Fields:
        hits, first, summary = self._found(fields)
        return _page_json(self._state, hits, first) | summary

    def export(self, fields: Fields) -> Response:
        hits, first, _ = self._found(fields)
        if fields["format"] == "matched":
            return text_download(lambda file: write_matched(file, hits), "matched.csv")
        if fields["format"] != "csv":
            return zip_download(lambda folder: export_hits(hits, folder, first), "hits.zip")
        marks = chain(fields.get("marks", ()), repeat(None))
        rows = [
            with_metadata({}, row, {"mark": _MARKS[mark]})
            for row, mark in zip(hit_rows(hits, first), marks, strict=False)
        ]
        return table_download(rows, "hits.csv", "rank", "neuron", "distance")

    def predict(self, fields: Fields) -> Fields:
        given = {
            k: v for k, v in fields["options"].items() if k in QueryLikeness.__dataclass_fields__
        }
        query = self._state.query(fields)
        options = arguments_from("cell", given)
        prediction = self._state.db.predict(query, fields["field"], **options)
        summary = {
            "novelty": prediction.novelty,
            "isNovel": prediction.is_novel,
            "warnings": prediction.warnings,
        }
        return {"values": list(prediction)} | summary


def _page_json(state: AppState, hits: arbordex.Hits, first_rank: int) -> Fields:
    assert not isinstance(hits._search, SuggestOptions)
    query = hits._search.query
    query = state.stored(query) if isinstance(query, str) else query
    drawn = hits[:_MOST_DRAWN]
    panels = list(hit_panels(query, hits.query_patch, drawn, state.stored, hits._shares_space))
    page = hits_json(hits, first_rank)
    for hit, panel in zip(page["hits"], panels[1:], strict=False):
        hit["picture"] = svg_of(panel, max(panel.half_width for panel in panels))
    for record, piece in zip(page["hits"], drawn, strict=False):
        if piece.center is not None:
            record["coreIds"] = _core_ids(state.stored(piece.neuron), piece)
    return page | {"isSphere": getattr(hits._search, "fragments", False)}


def _core_ids(neuron: arbordex.Neuron, hit: arbordex.Hit) -> list[str]:
    inside = np.isin(neuron.ids, hit.node_ids)
    gaps = np.linalg.norm(neuron.xyz[inside] - hit.center, axis=1)
    return list(map(str, neuron.ids[inside][gaps <= gaps.max(initial=0) / 2].tolist()))
