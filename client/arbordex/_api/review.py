"""The proofreading of one tracing, from verdicts to the next list and the mended file."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from pathlib import Path

from arbordex._api.index import Index
from arbordex._results.edit_cells import cells_of, edit_in
from arbordex._results.hits import Hits
from arbordex._results.mended import Mended
from arbordex._results.suspect_files import SuspectFiles
from arbordex._results.verdicts import Line, merge_verdicts, on_tracing, read_lines
from arbordex_morph.errors import ReadError
from arbordex_morph.model.neuron import Neuron
from arbordex_morph.proofreading.edit import Edit
from arbordex_morph.proofreading.seals import ADDING_SEAL, is_about, with_seal

_SEARCHED_SITES = 500  # For a branch of which only the seal is known.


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
    def _tracing(self) -> Neuron:
        return self._db.get(self._query) if isinstance(self._query, str) else self._query

    @cached_property
    def _resolved(self) -> list[tuple[Line, Edit | None]]:
        return list(map(self._resolve, self._given))

    @property
    def lines(self) -> list[Line]:
        """A verdict that no longer applies has lost its node, so its site is asked about again."""
        return [line for line, _ in self._resolved]

    def _resolve(self, line: Line) -> tuple[Line, Edit | None]:
        """Find the very edit that a verdict was given on, in the tracing as it is now."""
        if line.node is None or line.is_wrong is None:
            return line, None
        is_branch = line.seal.startswith(ADDING_SEAL)
        is_placed = line.xyz is not None or not line.seal
        if not line.is_wrong and not is_branch and is_placed and line.node in self._tracing.ids:
            return line, None
        for edit in self._candidates(line):
            if line.seal:
                is_same = edit.seal == line.seal
            else:
                is_same = line.cells.get("edit", "") in ("", str(edit))
            if is_same and self._would_change(edit):
                return replace(line, cells=line.cells | cells_of(edit, self._tracing)), edit
        return replace(line, node=None), None

    def _candidates(self, line: Line) -> Iterator[Edit]:
        """The line's own edit, and then what is proposed there now, as after a renumbering."""
        tracing = self._tracing
        if line.node is None or line.node not in tracing.ids:
            return
        if written := edit_in(line.cells, tracing):
            written = (
                replace(written, node_ids=(line.node,)) if written.action == "add" else written
            )
            if is_about(written, tracing):
                yield with_seal(written, tracing)
        if line.seal.startswith(ADDING_SEAL):
            yield from self._branches
            return
        fine = [
            other.node
            for other in self._given
            if other.is_wrong is False and other.seal[:1] != ADDING_SEAL
        ]
        fine = list(set(fine).intersection(tracing.ids.tolist()) - {line.node})
        for references, spared in product((self._references, ()), ((), fine)):
            mended = self._db.mend(self._query, wrong=line.node, fine=spared, references=references)
            yield from mended.edits

    @cached_property
    def _branches(self) -> list[Edit]:
        hits = self._db.suspects(self._query, k=_SEARCHED_SITES, references=self._references)
        return [hit.edit for hit in hits if hit.edit and hit.edit.action == "add"]

    def _would_change(self, edit: Edit) -> bool:
        from arbordex_morph.proofreading.applying import apply_edits  # SciPy takes long to load.

        return bool(apply_edits(self._tracing, [edit])[1])

    def judged(self, *, wrong: bool) -> list[int | Edit]:
        """Return the sites of one verdict, as `suspects` and `mend` take them."""
        sites: list[int | Edit] = []
        for line, edit in self._resolved:
            if line.node is not None and line.is_wrong is wrong:
                if not edit or (edit.action != "add" and line.node in edit.node_ids):
                    sites.append(line.node)
                elif edit.action != "add":
                    sites.append(edit.node_ids[0])
                if edit:
                    sites.append(edit)
        return sites

    @property
    def warnings(self) -> list[str]:
        count = sum(line.node is None and line.is_wrong is not None for line in self.lines)
        if not count:
            return []
        return [
            f"{count:,} earlier verdict(s) no longer apply, since their edits have been made, or "
            "the tracing has changed there. They stay at the end of the table, without a node."
        ]

    def suspects(self, k: int = 20) -> Hits:
        return self._db.suspects(
            self._query,
            k=k,
            references=self._references,
            wrong=self.judged(wrong=True),
            fine=self.judged(wrong=False),
        )

    def mend(self) -> Mended:
        return self._db.mend(
            self._query,
            references=self._references,
            wrong=self.judged(wrong=True),
            fine=self.judged(wrong=False),
        )

    def write(self, files: SuspectFiles, hits: Hits) -> Path:
        """Write a list, with all that a person has typed so far. Return the .ano file."""
        files.earlier = self.lines
        return files.write(hits, self._references)
