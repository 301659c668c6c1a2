"""Routes for hits, suspects and predictions.

A request holds the whole search, with every round of marks so far. So a link shares no session.
"""

import json
import threading
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from starlette.responses import Response

import arbordex
from arbordex._results.scene import hits_json
from arbordex._results.suspects import SuspectFiles
from arbordex._results.verdicts import Line
from arbordex._text import write_matched
from arbordex._web.downloads import hits_download, text_download, zip_download
from arbordex._web.forms import arguments_from
from arbordex._web.pages import page_json
from arbordex._web.recipes import query_of, recipes
from arbordex._web.state import AppState, Fields
from arbordex_morph.runtime.cache import LRUCache
from arbordex_server.options import QueryLikeness

_METHODS = {"piece": "search_substructures", "cell": "search_neurons"}
_KEPT_SEARCHES = 64
Round = list[tuple[str, str | None, bool]]
"""The neuron and the node of each marked hit, and whether it is good."""


@dataclass
class _Feedback:
    """One search, and the pages that the rounds last asked for have led to."""

    pages: list[arbordex.Hits]
    rounds: list[Round] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    """Those rounds, in Python."""
    session: arbordex.Session | None = None
    turn: threading.Lock = field(default_factory=threading.Lock)

    def follow(self, db: arbordex.Index, rounds: list[Round]) -> arbordex.Session:
        if self.session is None or rounds[: len(self.rounds)] != self.rounds:
            self.pages, self.rounds, self.lines = self.pages[:1], [], []
            self.session = db.start_session(self.pages[0])
        for marks in rounds[len(self.rounds) :]:
            shown = (hit for page in self.pages for hit in page)
            numbers = {(h.neuron, str(h.node)): n for n, h in enumerate(shown, start=1)}
            # A change to the index may have taken a marked hit off its page.
            known = [(numbers.get((name, str(node))), mark) for name, node, mark in marks]
            good, bad = ([n for n, mark in known if n and mark == side] for side in (True, False))
            self.pages.append(self.session.mark(good, bad))
            self.rounds.append(marks)
            self.lines.append(f"found = session.mark(relevant={good}, irrelevant={bad})")
        return self.session


class Searching:
    def __init__(self, state: AppState) -> None:
        self._state, self._searches = state, LRUCache(_KEPT_SEARCHES)

    def _found(self, fields: Fields) -> tuple[arbordex.Hits, int, Fields]:
        """Return the page that is asked for, its first rank, and more to say about it."""
        state, rounds = self._state, fields.get("rounds") or []
        options = arguments_from(fields["mode"], fields["options"])
        method = _METHODS[fields["mode"]]
        search = partial(
            getattr(state.db, method), state.query(fields), **options | {"explain": True}
        )
        key = json.dumps([fields.get("neuron"), fields.get("upload"), method, options])
        feedback = state.fresh(self._searches, key, lambda: _Feedback([search()]))
        hits, first, lines = feedback.pages[0], 1, []
        if rounds:
            with feedback.turn:
                session = feedback.follow(state.db, rounds)
                hits, first = session.hits, session.shown_count - len(session.hits) + 1
                lines = ["session = db.start_session(found)", *feedback.lines]
                if fields.get("best"):
                    count = max(len(feedback.pages[0]), 1) + sum(session.marks.values())
                    hits, first = session.best(count), 1
                    lines.append(f"found = session.best({count})")
        about = recipes(state, method, [query_of(state, fields)], options, lines)
        return hits, first, about | {"warnings": feedback.pages[0].warnings}

    def hits(self, fields: Fields) -> Fields:
        hits, first, about = self._found(fields)
        return page_json(self._state, hits, first) | about

    def export(self, fields: Fields) -> Response:
        hits, first, _ = self._found(fields)
        if fields["format"] == "matched":
            return text_download(lambda file: write_matched(file, hits), "matched.csv")
        return hits_download(hits, first, fields["format"])

    def predict(self, fields: Fields) -> Fields:
        given = {
            k: v for k, v in fields["options"].items() if k in QueryLikeness.__dataclass_fields__
        }
        query, options = self._state.query(fields), arguments_from("cell", given)
        found = self._state.db.predict(query, fields["field"], **options)
        return {"values": list(found), "novelty": found.novelty, "isNovel": found.is_novel}

    def _suspects(self, fields: Fields) -> tuple[arbordex.Hits, Fields]:
        state, verdicts = self._state, _verdicts(fields["verdicts"])
        sides = (("wrong", True), ("fine", False))
        options: Fields = {n: [e for e in verdicts if verdicts[e] == side] for n, side in sides}
        others = [state.uploaded(key)[0] for key in fields.get("others", ())]
        hits = state.db.suspects(state.query(fields), references=others, **options)
        options["references"] = [
            query_of(state, {"upload": key}) for key in fields.get("others", ())
        ]
        shown = {name: value for name, value in options.items() if value}
        return hits, recipes(state, "suspects", [query_of(state, fields)], shown)

    def suspects(self, fields: Fields) -> Fields:
        hits, about = self._suspects(fields)
        return hits_json(hits, range(1, len(hits) + 1)) | about | {"errorShare": hits.error_share}

    def checklist(self, fields: Fields) -> Response:
        """The list for an editor. `marks` are verdicts that have not changed the list yet."""
        verdicts = _verdicts(fields["verdicts"] | fields["marks"])
        left = [hit for hit in self._suspects(fields)[0] if hit.node not in verdicts]
        neuron = self._state.neuron(fields)

        def write(folder: Path) -> None:
            files, words = SuspectFiles(folder, neuron), ("fine", "wrong")
            files.earlier = [Line(n, None, {"verdict": words[v]}) for n, v in verdicts.items()]
            files.write(left)

        return zip_download(write, "suspects.zip")


def _verdicts(given: Fields) -> dict[int, bool]:
    return {int(node): bool(is_wrong) for node, is_wrong in given.items()}
