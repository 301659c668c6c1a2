"""Routes of the first release that work through a session's id. Programs may still call them."""

from starlette.responses import Response

import arbordex
from arbordex._web.browsing import one_condition
from arbordex._web.downloads import hits_download
from arbordex._web.pages import page_json
from arbordex._web.state import AppState, Fields

_HITS = 12


class Sessions:
    def __init__(self, state: AppState) -> None:
        self._state, self._db = state, state.db

    def search(self, fields: Fields) -> Fields:
        query = self._state.query(fields)
        options: Fields = {"k": _HITS, "where": one_condition(fields), "explain": True}
        if fields.get("mode") == "piece":
            options |= {"node": int(fields["node"]), "radius": float(fields["radius"])}
            options["fragments"] = bool(fields.get("fragments"))
            hits = self._db.search_substructures(query, **options)
        else:
            hits = self._db.search_neurons(query, by=fields.get("by") or "shape", **options)
        return self._page(self._db.start_session(hits), {})

    def page(self, fields: Fields) -> Fields:
        return self._page(self._db.session(fields["session"]), fields)

    def mark(self, fields: Fields) -> Fields:
        session = self._db.session(fields["session"])
        session.mark(fields["good"], fields["bad"])
        return self._page(session, {})

    def download(self, fields: Fields) -> Response:
        return hits_download(
            *_hits_of(self._db.session(fields["session"]), fields), fields.get("format")
        )

    def _page(self, session: arbordex.Session, fields: Fields) -> Fields:
        about = {"session": session.id, "marks": list(session.marks.values())}
        return page_json(self._state, *_hits_of(session, fields)) | about


def _hits_of(session: arbordex.Session, fields: Fields) -> tuple[arbordex.Hits, int]:
    """Return the current page, or the best so far, and the rank of its first hit."""
    if fields.get("best"):
        return session.best(_HITS + sum(session.marks.values())), 1
    return session.hits, session.shown_count - len(session.hits) + 1
