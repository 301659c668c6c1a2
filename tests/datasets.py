"""The real collections, unpacked on demand. They are not part of the repository."""

import csv
import os
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import arbordex

ROOT = Path(__file__).resolve().parents[1]
ARCHIVES = Path(os.environ.get("ARBORDEX_DATA", ROOT.parent / "shared" / "data"))
CACHE = ROOT / ".cache"
NANOMETRE_SETS = ("fly-fafb", "fly-vnc")


def folder(name: str) -> Path:
    """Raise FileNotFoundError if the collection is not on this machine."""
    unpacked = CACHE / "data" / name
    if not unpacked.exists():
        archive = ARCHIVES / f"{name}.tar.xz"
        if not archive.exists():
            raise FileNotFoundError(f"{archive.name} is absent; set ARBORDEX_DATA to its folder")
        unpacked.parent.mkdir(parents=True, exist_ok=True)
        with tarfile.open(archive) as tar, tempfile.TemporaryDirectory(dir=CACHE) as draft:
            tar.extractall(draft, filter="data")
            Path(draft, name).rename(unpacked)
    return unpacked


def scale(name: str) -> float:
    return 1e-3 if name in NANOMETRE_SETS else 1.0


def files(name: str) -> list[Path]:
    return sorted((folder(name) / "swc").iterdir())


@cache
def neurons(name: str) -> list[arbordex.Neuron]:
    return [arbordex.read(path, scale=scale(name)) for path in files(name)]


def labels(name: str, column: str = "label") -> dict[str, str]:
    """Return the classes that the data's authors gave."""
    with (folder(name) / "metadata.csv").open(encoding="utf-8") as file:
        return {row["name"]: row[column] for row in csv.DictReader(file) if row[column]}
