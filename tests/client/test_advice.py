"""An option that a message advises, as Python, the command line and the page each name it."""

import pytest

import arbordex
from arbordex._web.forms import for_the_page
from arbordex_morph.synthetic import grow

from tests.support import invoke


def test_an_error_carries_its_options_and_each_way_in_spells_them(db, built):
    with pytest.raises(arbordex.InvalidArgumentError) as refusal:
        db.search_neurons("basket-000", by="position", both_sides=True)
    assert refusal.value.options == [("both_sides", None), ("mirror", "x")]
    assert for_the_page(str(refusal.value)) == (
        "“Both sides” needs a plane, such as x under “Mirror”."
    )
    said = invoke("similar", built, "basket-000", "--by", "position", "--both-sides").stderr
    assert said == "Error: --both-sides needs a plane, such as --mirror x.\n"


def test_the_command_line_advises_flags_that_work(copied, tmp_path):
    cell = grow("basket", 90, "in nm")
    cell.xyz *= 1000
    cell.write(tmp_path / "cell.swc")
    refusal = invoke("add", copied, tmp_path / "cell.swc").stderr
    assert "give --units nm" in refusal and "give --force" in refusal and "=" not in refusal
    assert invoke("add", copied, tmp_path / "cell.swc", "--units", "nm").returncode == 0
