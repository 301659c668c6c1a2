"""A search engine for neuron morphologies.

    import arbordex

    with arbordex.open("cortex.adx", create=True) as db:
        db.add("swc/")
        hits = db.search_substructures("cell-1", node=412, radius=40.0)

The names in `__all__` are the public interface. They load on first use, so importing is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from arbordex_morph import __version__ as __version__
from arbordex_morph.errors import (
    AccessError,
    ArbordexError,
    InvalidArgumentError,
    LimitError,
    NotFoundError,
    ReadError,
    UnavailableError,
)

if TYPE_CHECKING:
    from arbordex._hit import Difference, Hit, Patch
    from arbordex._index import Index
    from arbordex._metadata import between
    from arbordex._motifs import Motifs, Site, motifs
    from arbordex._navis import to_navis
    from arbordex._neurons import features, morphometrics, read, read_all, read_marks
    from arbordex._opening import connect, open, open_file
    from arbordex._registration import (
        Density,
        GroupRegistration,
        Registration,
        density,
        register,
        register_group,
        transform,
    )
    from arbordex._results.clusters import Clusters
    from arbordex._results.detection import Detection, DetectorReport
    from arbordex._results.distances import Distances
    from arbordex._results.embedding import Embedding
    from arbordex._results.hits import Hits
    from arbordex._results.pairs import Pairs
    from arbordex._results.reports import AddReport, Info, LearnReport, Prediction, Provenance
    from arbordex._results.session import Session
    from arbordex._results.signatures import Signature, Signatures
    from arbordex._viewing import Scene, show
    from arbordex_morph.neuron import Neuron

__all__ = [
    "AccessError",
    "AddReport",
    "ArbordexError",
    "Clusters",
    "Density",
    "Detection",
    "DetectorReport",
    "Difference",
    "Distances",
    "Embedding",
    "GroupRegistration",
    "Hit",
    "Hits",
    "Index",
    "Info",
    "InvalidArgumentError",
    "LearnReport",
    "LimitError",
    "Motifs",
    "Neuron",
    "NotFoundError",
    "Pairs",
    "Patch",
    "Prediction",
    "Provenance",
    "ReadError",
    "Registration",
    "Scene",
    "Session",
    "Signature",
    "Signatures",
    "Site",
    "UnavailableError",
    "between",
    "connect",
    "density",
    "features",
    "morphometrics",
    "motifs",
    "open",
    "open_file",
    "read",
    "read_all",
    "read_marks",
    "register",
    "register_group",
    "show",
    "to_navis",
    "transform",
]
_HOMES = (
    "_neurons",
    "_results.reports",
    "_motifs",
    "_registration",
    "_hit",
    "_navis",
    "_metadata",
    "_results.signatures",
    "_viewing",
    "_index",
    "_opening",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if name in (names := vars(import_module(f"arbordex.{home}"))):
                globals()[name] = names[name]
                return names[name]
    raise AttributeError(f"module 'arbordex' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
