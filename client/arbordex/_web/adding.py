"""Routes that add. One drop is one `add`, which goes on whatever becomes of the page."""

import logging
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import arbordex
from arbordex._web.dropped import Dropped
from arbordex._web.files import scales_in
from arbordex._web.state import AppState, Fields
from arbordex._web.tables import Tables
from arbordex_morph.formats.sources import Source, Sources

_KEPT_DROPS = 10
_SAMPLED = 25
_OUTCOMES = "added", "skipped", "failed"
_UNCHANGED = "The index has this very neuron already."
log = logging.getLogger("arbordex.web")


class Drop:
    """Its `stage` is "sending", "adding", "asking" or "done"."""

    def __init__(self, db: arbordex.Index, total: int) -> None:
        self._db = db
        self.files: Dropped | None = Dropped()
        """They are kept while something may be tried again."""
        self.status: Fields = {"stage": "sending", "done": 0, "total": total, "text": ""}
        self.status |= {"neurons": [], "notes": [], "cells": []}
        self._settled: set[tuple[str, int]] = set()
        """Each neuron that is in the index, by its file and its place in that."""

    def run(self, fields: Fields) -> None:
        assert self.files
        try:
            self.status |= self.added(self.files, fields)
        except arbordex.ArbordexError as error:
            self.status |= {"stage": "done", "text": self.files.worded(str(error))}

    def _stream(self, files: Dropped, tables: Tables, fields: Fields) -> Sources:
        scale, units = scales_in(fields)
        how = {"repair": bool(fields.get("repair")), "by_path": bool(fields.get("byPath"))}
        return Sources(files.given, scale, **how, assumed=units, left_out=tables.labels)

    def added(self, files: Dropped, fields: Fields) -> Fields:
        tables = Tables(files)
        doubt = self._unlikely_size(self._stream(files, tables, fields), fields)
        if doubt and not fields.get("isConfirmed"):
            remedy = "If the files are in other units, choose those under “Units”."
            return {"stage": "asking", "text": f"Nothing is added yet. {doubt} {remedy}"}
        names = [source.name for source in self._stream(files, tables, fields)]
        metadata, cells = tables.for_new(names), tables.for_stored(self._db.names)
        stream, met = self._stream(files, tables, fields), dict[str, tuple[str, int]]()
        self.status |= {"done": len(self._settled), "total": len(names)}

        def sources() -> Iterator[Source]:
            places = Counter[str]()
            for source in stream:
                places[source.label] += 1
                if (place := (source.label, places[source.label])) not in self._settled:
                    if not isinstance(source.content, Exception):
                        met.setdefault(source.name, place)
                    self.status["done"] += 1
                    yield source._replace(label=files.label(source.label))

        options = {n: fields[n] for n in ("repair", "replace", "bridge", "force") if fields.get(n)}
        if doubt:
            options["force"] = True
        report = arbordex.AddReport([], [], [], {}, [], [])
        if names:
            report = self._db.add(
                sources(), metadata=metadata, scale=fields.get("scale"), **options
            )
        self._settled |= {met[name] for name in report.added + report.skipped}
        self.files = files if report.failed else None
        notes = [*report.notes, *stream.notes(), *report.warnings, *tables.notes]
        return self._outcomes(report, files) | {
            "stage": "done",
            "notes": list(map(files.worded, notes)),
            "cells": cells,
        }

    def _outcomes(self, report: arbordex.AddReport, files: Dropped) -> Fields:
        rows = [each for each in self.status["neurons"] if each["outcome"] != "failed"]
        for outcome in _OUTCOMES:
            for name in getattr(report, outcome):
                is_its_own = outcome == "failed" or name not in report.failed
                said = [_UNCHANGED] * (outcome == "skipped")
                said.append(files.worded(report.messages.get(name, "")) * is_its_own)
                rows.append({"name": name, "outcome": outcome, "message": " ".join(said).strip()})
        rows.sort(key=lambda row: (row["outcome"] != "failed", not row["message"]))
        counts = Counter(row["outcome"] for row in rows)
        summary = ", ".join(f"{counts[each]:,} {each}" for each in _OUTCOMES)
        text = f"{summary}." if rows else "This drop holds no tracing."
        return {"neurons": rows, "summary": summary, "failed": counts["failed"], "text": text}

    def _unlikely_size(self, stream: Sources, fields: Fields) -> str | None:
        from arbordex_indexer.units import unlikely_size
        from arbordex_morph.model.topology import span

        if self._db.info().step is not None or fields.get("scale"):
            return None
        spans = []
        for source in islice(stream, _SAMPLED):
            with suppress(arbordex.ArbordexError):
                neuron = source.neuron(None, bool(fields.get("repair")))
                if not neuron.has_units:
                    spans.append(span(neuron.xyz))
        return unlikely_size(spans)


class Adding:
    def __init__(self, state: AppState) -> None:
        self._db, self._drops, self._turn = state.db, dict[str, Drop](), threading.Lock()

    def _drop(self, fields: Fields) -> tuple[Drop, Dropped]:
        if not (drop := self._drops.get(fields["drop"])) or not drop.files:
            raise arbordex.NotFoundError("Those files are no longer held here. Drop them again.")
        return drop, drop.files

    def send(self, fields: Fields) -> Fields:
        """Take some of a drop's files. The first of them come with the `total`."""
        if "total" in fields:
            over = [key for key, each in self._drops.items() if each.status["stage"] != "adding"]
            for key in over[:-_KEPT_DROPS]:
                del self._drops[key]
            self._drops[str(fields["drop"])] = Drop(self._db, int(fields["total"]))
        drop, files = self._drop(fields)
        drop.status["done"] = files.take(fields["files"]).file_count
        return {}

    def commit(self, fields: Fields) -> Fields:
        """Start to add a drop, or whatever of it has failed."""
        drop, _ = self._drop(fields)

        def run() -> None:
            with self._turn:
                try:
                    drop.run(fields)
                except Exception:
                    log.exception("Adding failed")
                    drop.status |= {"stage": "done", "text": "The server failed; see its log."}

        if drop.status["stage"] != "adding":
            drop.status |= {"stage": "adding", "done": 0}
            threading.Thread(target=run, daemon=True).start()
        return {}

    def drops(self, fields: Fields) -> list[Fields]:
        """The latest comes first. One that is `dismissed` is forgotten."""
        self._drops.pop(fields.get("dismissed", ""), None)
        return [
            drop.status | {"drop": key, "isHeld": bool(drop.files)}
            for key, drop in reversed([*self._drops.items()])
        ]
