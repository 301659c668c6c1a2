"""What is public must keep working, so nothing may become public by accident."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import arbordex

REFERENCE = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", arbordex.__all__)
def test_every_public_name_and_attribute_is_in_the_reference(name):
    public = getattr(arbordex, name)
    names = {name, *(vars(public) if inspect.isclass(public) else ())}
    if dataclasses.is_dataclass(public):
        names |= {field.name for field in dataclasses.fields(public)}
    documented = set(re.findall(r"`(\w+)[`(]", REFERENCE))
    assert {each for each in names if not each.startswith("_")} <= documented
