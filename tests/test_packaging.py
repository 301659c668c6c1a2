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
