"""How kernels are compiled and cached. `make test-lowest` runs these without the shortcuts too."""

import os
import re
import subprocess
import sys

import pytest

from tests.datasets import ROOT

HEADING = "from arbordex_morph.kernels.compiled import kernel\n"


def printed(script, folder, **variables):
    kept = {"ARBORDEX_PLAIN_NUMBA": os.environ.get("ARBORDEX_PLAIN_NUMBA", "")}
    command = [sys.executable, "-B", "-c", script]
    options = {"cwd": folder, "env": kept | variables, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.check_output(command, **options)


@pytest.mark.linux
def test_kernels_are_cached_where_neither_the_install_nor_the_home_can_be_written(tmp_path):
    script = """
import os, tempfile
from numba.core import caching

def refuse(self):
    if not self.get_cache_path().startswith(tempfile.gettempdir()):
        raise PermissionError  # Permissions alone would not stop a test that runs as root.
    os.makedirs(self.get_cache_path(), exist_ok=True)

caching._CacheLocator.ensure_cache_path = refuse
import numpy
from arbordex_morph.model.topology import sum_below
print(sum_below(numpy.array([-1, 0]), numpy.ones(2))[0])
"""
    assert printed(script, tmp_path, TMPDIR=str(tmp_path)).endswith("2.0\n")
    assert list(tmp_path.glob("arbordex-kernels-*/**/*.nbc"))


@pytest.mark.linux
def test_a_kernel_runs_though_its_cache_cannot_be_written(tmp_path):
    (tmp_path / "arbordex_one.py").write_text(f"{HEADING}@kernel\ndef one(): return 1")
    script = """
import resource, arbordex_one
resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
print(arbordex_one.one())
"""
    assert printed(script, tmp_path).endswith("1\n")


def test_a_cached_kernel_follows_a_change_to_what_it_uses_in_another_package(tmp_path):
    callee = "from arbordex_value import VALUE\n@kernel\ndef value(): return VALUE"
    caller = "from arbordex_callee import value\n@kernel\ndef twice(): return 2 * value()"
    (tmp_path / "arbordex_callee.py").write_text(HEADING + callee)
    (tmp_path / "arbordex_caller.py").write_text(HEADING + caller)
    results = []
    for value in (1, 1, 10):
        (tmp_path / "arbordex_value.py").write_text(f"VALUE = {value}")
        said = printed("from arbordex_caller import twice; print(twice())", tmp_path)
        results.append((said.split()[-1], said.count("Compiling")))
    assert results == [("2", 1), ("2", 0), ("20", 1)]


def test_an_untried_numba_is_used_through_its_documented_api(tmp_path):
    script = """
import numba
numba.version_info = numba.version_info._replace(short=(9, 0))
from arbordex_morph.kernels import numba_shortcuts
print(numba_shortcuts.APPLIES)
"""
    assert printed(script, tmp_path) == "False\n"


def test_only_one_module_imports_private_parts_of_numba():
    documented = {"numba.core import event", "numba.core.cgutils import get_or_insert_function"}
    sources = (
        p for root in ("morphology", "indexer", "server") for p in (ROOT / root).rglob("*.py")
    )
    private = {
        path.name
        for path in sources
        if set(re.findall(r"numba\.core.*", path.read_text(encoding="utf-8"))) - documented
    }
    assert private == {"numba_shortcuts.py"}
