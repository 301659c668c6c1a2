"""A program written against the first release, with that release's client."""

import arbordex

from tests.support import CASES, served

PROGRAM = """
from pathlib import Path
def rows(hits):
    return [(hit.neuron, hit.node, hit.distance, hit.metadata) for hit in hits]
with arbordex.connect(address) as db:
    pieces = db.search_substructures("basket-000", node=100, radius=30, explain=True, mirror=True)
    session = db.start_session(pieces)
    answer = [
        rows(pieces),
        [hit.transform.tolist() for hit in pieces],
        rows(session.mark(pieces[:2], pieces[8:])),
        rows(db.session(session.id).best(3)),
        rows(db.search_substructures(db.get("basket-001"), node=9, hops=8, rank="features")),
        *(rows(db.search_neurons(Path(file), by=by)) for by in ("shape", "position", "learned")),
        [(name, rows(hits)) for name, hits in db.batch_search_neurons(["basket-000"], k=3)],
        db.predict("basket-000", "family"),
        db.add(file, metadata={"base": {"lot": 5}}).added,
        db.update_metadata({"base": {"family": "new"}}),
        db.metadata(where={"lot": 5}),
        db.remove("base") or "base" in db,
        (len(db), db.info().radii, db.info().format_version, db.learn("family").class_count),
    ]
    try:
        db.get("nobody")
    except arbordex.NotFoundError as error:
        answer.append(str(error))
"""


def test_it_gets_from_this_server_what_todays_client_gets(release, copied):
    with served(copied, allow_anyone=True) as server:
        given = {"address": server.address, "file": str(CASES / "base.swc")}
        arbordex.connect(server.address).learn("family")
        exec(PROGRAM, today := {"arbordex": arbordex, **given})
        assert release(PROGRAM, **given) == today["answer"]
    assert all(today["answer"][:11])
