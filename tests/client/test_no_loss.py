"""No default destroys a detector, a metric, a tracing or a table."""

import pytest

import arbordex

from tests.support import invoke

CLICKS = {
    label: [(f"basket-00{cell}", node) for cell in range(2)]
    for label, node in (("near", 5), ("far", 400))
}


def test_a_detector_is_replaced_only_on_request(reach, copied):
    db, others = reach(copied), {"a": CLICKS["near"], "b": CLICKS["far"]}
    db.train_detector("clicks", CLICKS)
    with pytest.raises(arbordex.InvalidArgumentError, match=r"extend=True.*replace=True"):
        db.train_detector("clicks", others)
    with pytest.raises(arbordex.InvalidArgumentError, match="not both"):
        db.train_detector("clicks", others, extend=True, replace=True)
    assert list(db.detect("clicks", "basket-003").cable) == ["far", "near"]
    assert db.train_detector("clicks", others, replace=True).labels == ["a", "b"]


def test_the_metric_of_another_column_is_replaced_only_on_request(copied):
    for _ in range(2):
        assert invoke("learn", copied, "family").returncode == 0
    refusal = invoke("learn", copied, "lot")
    assert refusal.returncode and "'family'" in refusal.stderr and "--replace" in refusal.stderr
    with arbordex.open(copied) as db:
        assert db.info().learned_field == "family"
        assert invoke("learn", copied, "lot", "--replace").returncode == 0
        assert db.info().learned_field == "lot"
