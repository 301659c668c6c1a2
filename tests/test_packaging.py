import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support import CASES

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_the_five_packages_the_contract_and_the_page(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    names = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    packages = [
        "arbordex",
        *(f"arbordex_{part}" for part in ("server", "proto", "indexer", "morph")),
    ]
    assert {f"{package}/py.typed" for package in packages} <= names
    assert {"arbordex_proto/v1/arbordex.proto", "arbordex/_web/static/index.html"} <= names
    assert not any("__pycache__" in name for name in names)


@pytest.mark.parametrize(
    ("module", "extra", "arguments"),
    [
        ("starlette", "web", ["web", "index"]),
        ("morphio", "formats", ["features", "cell.asc"]),
        ("distributed", "cluster", ["add", "index", CASES, "--scheduler", "tcp://127.0.0.1:1"]),
    ],
)
def test_a_missing_extra_is_named(tmp_path, module, extra, arguments):
    (tmp_path / "cell.asc").touch()
    script = f"import sys; sys.modules[{module!r}] = None; import arbordex.__main__"
    result = subprocess.run(
        [sys.executable, "-c", script, *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert (result.returncode, f'".[{extra}]"' in result.stderr) == (1, True)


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
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env={"TMPDIR": str(tmp_path)}, text=True
    )
    assert printed == "2.0\n"
    assert list(tmp_path.glob("arbordex-kernels-*/**/*.nbc"))


def test_a_cached_kernel_follows_a_change_to_one_that_it_calls_in_another_file(tmp_path):
    package = tmp_path / "arbordex_morph"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "morphology" / package.name, package, ignore=skipped)
    heading = "from arbordex_morph.kernels.compiled import kernel\n"
    caller = "from arbordex_morph.callee import value\n@kernel\ndef twice(): return 2 * value()"
    (package / "caller.py").write_text(heading + caller)
    script = "from arbordex_morph.caller import twice; print(twice(), len(twice.stats.cache_hits))"
    printed = []
    for value in (1, 1, 10):
        (package / "callee.py").write_text(f"{heading}@kernel\ndef value(): return {value}")
        printed += [subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split()]
    assert printed == [[b"2", b"0"], [b"2", b"1"], [b"20", b"0"]]
