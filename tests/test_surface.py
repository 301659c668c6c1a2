"""What is public must keep working, so nothing may become public by accident."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import arbordex

from tests import surface
from tests.support import FIXTURES
from tests.surface import members

REFERENCE = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", arbordex.__all__)
def test_every_public_name_and_attribute_is_in_the_reference(name):
    public = getattr(arbordex, name)
    names = {name, *(members(public) if inspect.isclass(public) else ())}
    if dataclasses.is_dataclass(public):
        names |= {field.name for field in dataclasses.fields(public)}
    documented = set(re.findall(r"`(\w+)[`(]", REFERENCE))
    assert {each for each in names if not each.startswith("_")} <= documented


@pytest.mark.parametrize("pinned", sorted(FIXTURES.glob("surface-*.txt")), ids=lambda p: p.stem)
def test_all_that_a_release_promised_still_holds(pinned):
    promised = set(pinned.read_text().splitlines())
    assert len(promised) > 500
    # One argument had two names. It keeps its place, and both names.
    assert promised - surface.promises() <= {"to_navis(neuron at 0)"}
    newly_needed = [
        f"{call}({argument})"
        for call, arguments in surface.needed().items()
        for argument in arguments
        if call in promised and f"{call}({argument}=)" not in promised
    ]
    assert not [each for each in newly_needed if "(self)" not in each]
