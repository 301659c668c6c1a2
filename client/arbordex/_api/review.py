"""The proofreading of one tracing, from verdicts to the next list and the mended file."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from arbordex._api.index import Index
from arbordex._results.hits import Hits
from arbordex._results.mended import Mended
from arbordex._results.suspect_files import SuspectFiles
from arbordex._results.verdicts import Line, merge_verdicts, on_tracing, read_lines
from arbordex_morph.errors import ReadError
from arbordex_morph.model.neuron import Neuron


def read_verdicts(path: Path, tracing: Neuron) -> list[Line]:
    """Read a list that a person has filled in, with its sites placed on the tracing as it is."""
    lines = on_tracing(read_lines(path), tracing)
    if lines is None:
        cause = f"its sites do not lie on {tracing.name!r}"
        raise ReadError(str(path), cause, "Give the list that was written for that tracing.")
    if all(line.is_wrong is None for line in lines):
        raise ReadError(str(path), "it holds no verdict", "Write wrong or fine beside a site.")
    return merge_verdicts(lines)


class Review:
    """The command line and the page both go through this, so they list and mend alike."""

    def __init__(
        self, db: Index, query: str | Neuron, references: Sequence[Neuron], lines: Iterable[Line]
    ) -> None:
        """Of several `lines` on one site, the later one counts."""
        self._db = db
        self._query = query
        self._references = references
        self._given = merge_verdicts(lines)

    @cached_property
    def lines(self) -> list[Line]:
        """A verdict that no longer applies has lost its node."""
        return [replace(line, node=None) if self._is_stale(line) else line for line in self._given]

    def _is_stale(self, line: Line) -> bool:
        """A verdict was about one kind of edit. Once that is made, it stands for no other."""
        action = line.cells.get("edit", "").partition(" ")[0]
        if line.node is None or not line.is_wrong or not action:
            return False
        mended = self._db.mend(self._query, wrong=line.node, references=self._references)
        return [edit.action for edit in mended.edits] != [action]

    def nodes(self, *, wrong: bool) -> list[int]:
        judged = (line.node for line in self.lines if line.is_wrong is wrong)
        return [node for node in judged if node is not None]

    @property
    def warnings(self) -> list[str]:
        count = sum(line.node is None and line.is_wrong is not None for line in self.lines)
        if not count:
            return []
        return [
            f"{count:,} earlier verdict(s) no longer apply, since the tracing or its references "
            "have changed there. They stay at the end of the table, without a node."
        ]

    def suspects(self, k: int = 20) -> Hits:
        return self._db.suspects(
            self._query,
            k=k,
            references=self._references,
            wrong=self.nodes(wrong=True),
            fine=self.nodes(wrong=False),
        )

    def mend(self) -> Mended:
        return self._db.mend(
            self._query,
            references=self._references,
            wrong=self.nodes(wrong=True),
            fine=self.nodes(wrong=False),
        )

    def write(self, files: SuspectFiles, hits: Hits) -> Path:
        """Write a list, with all that a person has typed so far. Return the .ano file."""
        files.earlier = self.lines
        return files.write(hits)
