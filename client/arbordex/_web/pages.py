"""A page of hits with their small pictures."""

import arbordex
from arbordex._plots.drawing import hit_panels
from arbordex._results.scene import hits_json
from arbordex._web.state import AppState, Fields
from arbordex._web.svg import svg_of

_MOST_DRAWN = 100


def page_json(state: AppState, hits: arbordex.Hits, first_rank: int) -> Fields:
    query = hits._search.query
    query = state.stored(query) if isinstance(query, str) else query
    drawn = hits[:_MOST_DRAWN]
    panels = list(hit_panels(query, hits.query_patch, drawn, state.stored, hits._shares_space))
    page = hits_json(hits, first_rank)
    for hit, panel in zip(page["hits"], panels[1:], strict=False):
        hit["picture"] = svg_of(panel, max(each.half_width for each in panels))
    return page | {"isSphere": getattr(hits._search, "fragments", False)}
