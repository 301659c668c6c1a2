"""Routes that add. One drop is one `add`, which goes on whatever becomes of the page."""

import logging
import threading
from collections import Counter

import arbordex
from arbordex._api.mixed import MixedFiles
from arbordex._neurons import checked_scale
from arbordex._web.dropped import Dropped
from arbordex._web.state import AppState, Fields

_KEPT_DROPS = 10
_OUTCOMES = "added", "skipped", "failed"
_UNCHANGED = "The index has this very neuron already."
log = logging.getLogger("arbordex.web")


class Drop:
    """Its `stage` is "sending", "adding", "asking" or "done"."""

    def __init__(self, total: int) -> None:
        self.files: Dropped | None = Dropped()
        """They are kept while something may be tried again."""
        self._mixed = MixedFiles(self.files.given)
        self._status: Fields = {"total": total, "text": "", "neurons": [], "notes": [], "cells": []}
        self.stage = "sending"

    def status(self) -> Fields:
        status = self._status | {"stage": self.stage, "isHeld": bool(self.files)}
        if self.stage == "sending" and self.files:
            return status | {"done": self.files.file_count}
        return status | {"done": self._mixed.done, "total": self._mixed.total}

    def add(self, db: arbordex.Index, files: Dropped, fields: Fields) -> None:
        stage = "done"
        try:
            replaceable = set(db.names()) if fields.get("replace") else set()
            report = self._mixed.add(
                db,
                checked_scale(fields.get("units")),
                bool(fields.get("byPath")),
                repair=bool(fields.get("repair")),
                replace=bool(fields.get("replace")),
                bridge=fields.get("bridge") or 0.0,
                force=bool(fields.get("force") or fields.get("isConfirmed")),
            )
            self._show(report, files, replaceable)
        except arbordex.ArbordexError as error:
            self._status["text"] = files.hide_folder(str(error))
            if any(option.name == "scale" for option in error.options):
                stage = "asking"
        except Exception:
            log.exception("Adding failed")
            self._status["text"] = "The server failed; see its log."
        self.stage = stage

    def _show(self, report: arbordex.AddReport, files: Dropped, replaceable: set[str]) -> None:
        rows = [row for row in self._status["neurons"] if row["outcome"] != "failed"]
        for outcome in _OUTCOMES:
            for name in getattr(report, outcome):
                message = files.hide_folder(report.messages.get(name, ""))
                if outcome != "failed" and name in report.failed:
                    message = ""  # It is about a namesake.
                if outcome == "skipped":
                    message = f"{_UNCHANGED} {message}".strip()
                word = "replaced" if outcome == "added" and name in replaceable else outcome
                rows.append({"name": name, "outcome": word, "message": message})
        rows.sort(key=lambda row: (row["outcome"] != "failed", not row["message"]))
        counts = Counter(row["outcome"] for row in rows)
        summary = ", ".join(f"{counts[outcome]:,} {outcome}" for outcome in _OUTCOMES)
        if counts["replaced"]:
            summary += f", {counts['replaced']:,} replaced"
        waiting = self._mixed.waiting
        self._status |= {
            "neurons": rows,
            "text": f"{summary}." if rows else "This drop holds no tracing.",
            "notes": list(map(files.hide_folder, report.notes + report.warnings)),
            "cells": [(name, *cell) for name in waiting for cell in waiting[name].items()],
        }
        self.files = files if report.failed else None


class Adding:
    def __init__(self, state: AppState) -> None:
        self._db = state.db
        self._drops = dict[str, Drop]()
        self._turn = threading.Lock()

    def _drop(self, fields: Fields) -> tuple[Drop, Dropped]:
        if not (drop := self._drops.get(fields["drop"])) or not drop.files:
            raise arbordex.NotFoundError("Those files are no longer held here. Drop them again.")
        return drop, drop.files

    def send(self, fields: Fields) -> Fields:
        """Take some of a drop's files. The first of them come with the `total`."""
        if "total" in fields:
            over = [key for key, drop in self._drops.items() if drop.stage != "adding"]
            for key in over[:-_KEPT_DROPS]:
                del self._drops[key]
            self._drops[str(fields["drop"])] = Drop(int(fields["total"]))
        _, files = self._drop(fields)
        files.take(fields["files"])
        return {}

    def commit(self, fields: Fields) -> Fields:
        """Start to add a drop, or whatever of it has failed."""
        drop, files = self._drop(fields)

        def run() -> None:
            with self._turn:
                drop.add(self._db, files, fields)

        if drop.stage != "adding":
            drop.stage = "adding"
            threading.Thread(target=run, daemon=True).start()
        return {}

    def drops(self, fields: Fields) -> list[Fields]:
        """The latest comes first. One that is `dismissed` is forgotten."""
        self._drops.pop(fields.get("dismissed", ""), None)
        return [drop.status() | {"drop": key} for key, drop in reversed([*self._drops.items()])]
