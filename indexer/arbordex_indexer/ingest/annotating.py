"""Giving rows of metadata to the neurons that they are meant for, and to no others."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cache

from arbordex_indexer.ingest.interface import AddReport, Metadata
from arbordex_indexer.ingest.writer import Writer
from arbordex_morph.errors import listing
from arbordex_morph.formats.names import NameMatcher, core_of, spellings


def update(writer: Writer, rows: Metadata) -> tuple[list[str], int]:
    """Set cells, where an empty one clears. Return the unmatched rows, and the cells changed."""
    cells, unmatched = _by_neuron(rows, _meant(writer, rows, ()), {})
    return unmatched, writer.annotate(cells)


def after_adding(
    writer: Writer, rows: Metadata, batch: AddReport, labels: Mapping[str, str]
) -> tuple[list[str], list[str]]:
    """New neurons take their rows. All others keep their values, and gain those that they lack.

    `labels` has the path of each neuron's file, where that is known. Return the rows that match no
    neuron, and warnings.
    """
    added = set(batch.added)
    in_batch = {*batch.added, *batch.skipped}
    met = in_batch | set(batch.failed)
    meant = _meant(writer, rows, met)
    waiting = {core_of(spellings(name)[-1]) for name in met - set(meant.values())}
    for written, name in list(meant.items()):
        stored = entry.metadata if (entry := writer.entry(name)) else None
        # A row may be for a file that failed, or for a namesake in another folder.
        is_sure = name not in met and core_of(written) == core_of(name)
        is_sure = name in in_batch or (is_sure and core_of(spellings(name)[-1]) not in waiting)
        is_there = stored is not None and all(
            stored.get(k, "") == v for k, v in rows[written].items()
        )
        if stored is None or not (is_sure or is_there):
            del meant[written]
    cells, unmatched = _by_neuron(rows, meant, labels)
    differing = []
    for name in cells.keys() - added:
        stored = entry.metadata if (entry := writer.entry(name)) else {}
        if any(
            value and stored.get(column, value) != value for column, value in cells[name].items()
        ):
            differing.append(name)
        cells[name] |= stored
    writer.annotate(cells)
    notes = []
    if differing:
        notes.append(
            f"{len(differing):,} neuron(s) were in the index already, and keep values that differ "
            f"from the table's: {listing(sorted(differing), 5)}. `arbordex metadata` "
            "(update_metadata) overwrites them."
        )
    if unmatched:
        notes.append(
            f"{len(unmatched):,} of {len(rows):,} metadata row(s) match no neuron and were not "
            f"stored: {listing(unmatched, 5)}."
        )
    return unmatched, notes


def _meant(writer: Writer, rows: Metadata, likely: Collection[str]) -> dict[str, str]:
    """Return each row's neuron. One that is spelt loosely is sought among the `likely` first."""
    among_likely = NameMatcher(likely)
    among_all = cache(lambda: NameMatcher(writer.catalogue().names))
    meant = {}
    for written in rows:
        exact = (
            s for s in spellings(written)[:2] if s in likely or writer.number_of(s) is not None
        )
        if name := next(exact, None) or among_likely(written) or among_all()(written):
            meant[written] = name
    return meant


def _by_neuron(
    rows: Metadata, meant: Mapping[str, str], labels: Mapping[str, str]
) -> tuple[dict[str, dict[str, str]], list[str]]:
    """Of rows for one neuron that disagree, only one with its very name or its path counts."""
    rivals = defaultdict(list)
    cells = {}
    used = set[str]()
    for written, name in meant.items():
        rivals[name].append(written)
    for name, claimants in rivals.items():
        path = "/" + spellings(labels.get(name, name))[1].replace("\\", "/")
        in_place = [
            claimant for claimant in claimants if path.endswith("/" + spellings(claimant)[1])
        ]
        exact = [name] if name in claimants else []
        for chosen in filter(None, (claimants, exact, in_place)):
            merged = {key: value for row_name in chosen for key, value in rows[row_name].items()}
            if all(
                merged[key] == value for row_name in chosen for key, value in rows[row_name].items()
            ):
                cells[name] = merged
                used.update(chosen)
                break
    return cells, [written for written in rows if written not in used]
