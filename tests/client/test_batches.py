"""Many sites in one call."""

import csv
import io

import pytest

import arbordex

from tests.support import invoke

NODES = [100, 7, 250, 100]


@pytest.mark.parametrize(
    "options", [{"radius": 30.0}, {"hops": 9, "rank": "features", "k": 3}], ids=str
)
def test_a_batch_gives_what_single_searches_give(db, options):
    found = list(db.batch_search_substructures("basket-000", NODES, **options))
    single = [db.search_substructures("basket-000", node=node, **options) for node in NODES]
    assert found == list(zip(NODES, single, strict=True))
    pages = (db.start_session(hits).mark(hits[:1]) for hits in (found[1][1], single[1]))
    assert next(pages) == next(pages)


def test_an_unknown_node_fails_before_any_answer(db):
    with pytest.raises(arbordex.ArbordexError, match="987654"):
        next(db.batch_search_substructures("basket-000", [100] * 40 + [987654], radius=30.0))


def test_a_region_that_is_too_small_has_a_warning_in_the_place_of_hits(db):
    ((_, hits),) = db.batch_search_substructures("basket-000", [100], radius=1e-3)
    assert (len(hits), len(hits.warnings)) == (0, 1)


def test_the_command_streams_one_table(built):
    result = invoke("search", built, "basket-000", "--nodes", "100,7", "--radius", 30, "-k", 2)
    rows = [
        (r["query"], r["neuron"], int(r["node"]))
        for r in csv.DictReader(io.StringIO(result.stdout))
    ]
    with arbordex.open(built) as db:
        found = db.batch_search_substructures("basket-000", [100, 7], radius=30, k=2)
        assert rows == [(str(node), hit.neuron, hit.node) for node, hits in found for hit in hits]
