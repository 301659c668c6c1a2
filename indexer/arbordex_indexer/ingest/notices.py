"""What a curator would want to know about new neurons, given the others."""

from collections.abc import Collection, Iterable, Iterator

from arbordex_indexer.storage.root import Entry


def notices(added: Collection[str], entries: Iterable[Entry]) -> Iterator[tuple[str, str]]:
    """Yield a name and "kind: detail". `entries` are all neurons, oldest first."""
    first_names: dict[str, str] = {}
    flat, count = [], 0
    for entry in entries:
        first = first_names.setdefault(entry.digest, entry.name)
        if first != entry.name and entry.name in added:
            yield entry.name, f"an exact duplicate of another neuron: {first!r}"
        flat += [entry.name] * entry.is_flat
        count += 1
    for name in flat if 2 * len(flat) <= count else ():
        if name in added:
            yield name, "a flat (2D) tracing among 3D ones: one of its coordinates never changes"
