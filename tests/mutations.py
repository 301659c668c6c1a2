"""Sample files for each parser, and seeded changes to them."""

import json
import random
import re
from collections.abc import Callable
from functools import partial

import numpy as np

from arbordex_morph.formats import metadata
from arbordex_morph.formats.marks import parse_marks
from arbordex_morph.formats.registry import File, format_of, formats

from tests.datasets import ROOT

_MARKS = [
    b"##x,y,z,radius\n1,2,3,0,1,a,,0,0,0\n4.5,5,6\n",
    b"1,,,,3,1,2,9\n",
    b"pos_z;pos_y;pos_x\n1,5;2;3\n",
    b"index,axis-0,axis-1,axis-2\n0,1,2,3\n",
]


_TABLES = [b'name,layer\na,4\n"b, c","x ""y"""\n', "Title\nid\tnote\na\tµm\n".encode("utf-16")]


_WORDS = (
    "nan",
    "inf",
    "1e999",
    "1e-999",
    "1e300",
    "-1",
    "0",
    "9" * 19,
    "9" * 5000,
    "٣",
    "\ufeff",
    "null",
)


_TOKENS = [
    *(bytes([byte]) for byte in b' \t\r\n,;"#.-+eE0\0\xff<>/{}[]()=@'),
    *(text.encode() for text in _WORDS),
    *(str(number).encode() for number in (2**63 - 1, -(2**63), 1e12)),
]


# The cell of tests/formats, in voxels of 8 nm and shifted along x.
_XYZ = np.array([[0, 0, 0], [0, 15, 0], [-6, 23, 0], [6, 23, 0], [0, -25, 0]]) * 125 + [125, 0, 0]


PRECOMPUTED = b"".join(
    np.array(values, kind).tobytes()
    for values, kind in (
        ([5, 4], "<u4"),
        (_XYZ, "<f4"),
        ([0, 1, 2, 1, 1, 3, 4, 0], "<u4"),
        ([500, 125, 60, 60, 60], "<f4"),
    )
)


PRECOMPUTED_INFO = json.dumps(
    {
        "@type": "neuroglancer_skeletons",
        "transform": [8, 0, 0, -1000, 0, 8, 0, 0, 0, 0, 8, 0],
        "vertex_attributes": [{"id": "radius", "data_type": "float32", "num_components": 1}],
    }
).encode()


def _files(*patterns: str) -> list[bytes]:
    return [
        path.read_bytes()[:3000] for each in patterns for path in sorted(ROOT.glob(f"tests/{each}"))
    ]


def binary_amira(order: str) -> bytes:
    header, *sections = re.split(rb"\n@\d\n", _files("formats/skeleton_graph.am")[0])
    data = header.replace(b"ASCII", b"BINARY-LITTLE-ENDIAN" if order == "<" else b"BINARY")
    for number, (text, kind) in enumerate(zip(sections, "fifii", strict=True), start=1):
        data += (
            b"\n@%d\n" % number + np.array(text.split(), float).astype(f"{order}{kind}4").tobytes()
        )
    return data


def _read(name: str, suffix: str, data: bytes, **options: object) -> object:
    """Recognise it too, but read it as the format that it was."""
    file = File(data, "7", "fuzz", suffix, **options)
    format_of(file)
    with file.blamed():
        return [
            each.in_micrometres(None)
            for each in next(f for f in formats() if f.name == name).read(file)
        ]


def _metadata(data: bytes) -> object:
    table = metadata.parse_metadata(data, "fuzz")
    key = metadata.matching_column(table, ["a"])
    return metadata.cells_by_name(
        table, metadata.fallback_column(table, ["a"]) if key is None else key
    )


_SWC = _files("cases/*swc", "inputs/*.swc")


_PRECOMPUTED = partial(_read, "Neuroglancer precomputed skeleton", "")


PARSERS: dict[str, tuple[Callable[[bytes], object], list[bytes]]] = {
    "swc": (partial(_read, "SWC", ".swc"), _SWC),
    "swc, repairing": (partial(_read, "SWC", ".swc", repair=True), _SWC),
    "node table": (partial(_read, "Node table", ".csv"), _files("inputs/table_*", "formats/*.csv")),
    "nml": (partial(_read, "NML", ".nml"), _files("formats/webknossos.nml", "inputs/traps/scale*")),
    "snt": (partial(_read, "SNT", ".traces"), _files("formats/*.traces")),
    "mouselight": (partial(_read, "MouseLight JSON", ".json"), _files("formats/mouselight.json")),
    "skeleton json": (partial(_read, "Skeleton JSON", ".json"), _files("formats/vertices.json")),
    "hdf5": (partial(_read, "HDF5", ".h5"), _files("inputs/traps/*.h5")),
    "neuroml": (partial(_read, "NeuroML 2", ".nml"), _files("formats/*.cell.nml")),
    "neurolucida xml": (partial(_read, "Neurolucida XML", ".xml"), _files("formats/*.xml")),
    "asc": (partial(_read, "Neurolucida ASC", ".asc"), _files("inputs/*.asc")),
    "hoc": (partial(_read, "NEURON hoc", ".hoc"), _files("**/*.hoc")),
    "amira": (
        partial(_read, "Amira", ".am"),
        [*_files("formats/*.am", "inputs/traps/*.am"), binary_amira("<")],
    ),
    "precomputed": (partial(_PRECOMPUTED, info=PRECOMPUTED_INFO), [PRECOMPUTED]),
    "precomputed info": (lambda data: _PRECOMPUTED(PRECOMPUTED, info=data), [PRECOMPUTED_INFO]),
    "marks": (
        lambda data: parse_marks(data, (".marker", ".apo", ".csv")[len(data) % 3], "fuzz"),
        _MARKS,
    ),
    "metadata": (_metadata, _TABLES),
}


def mutated(samples: list[bytes], seed: int) -> bytes:
    """Half of the changes replace a whole word or number, and so get past a strict syntax."""
    rng = random.Random(seed)
    data = rng.choice(samples)
    for _ in range(rng.choice([1, 1, 2, 3, 6])):
        start, other = rng.randint(0, len(data)), rng.randint(0, len(data))
        stop = start + rng.choice([0, 1, 1, 3, 30])
        filler = rng.choice(
            [rng.choice(_TOKENS), rng.choice(_TOKENS), b"", data[other : other + 40]]
        )
        if rng.random() < 0.5 and (words := list(re.finditer(rb"[-\w.]+", data))):
            start, stop = rng.choice(words).span()
            filler = rng.choice([rng.choice(words)[0], rng.choice(_WORDS).encode()])
        data = data[:start] + filler + data[stop:]
    return data
