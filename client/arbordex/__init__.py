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
    from arbordex._api.index import Index
    from arbordex._api.metadata import between
    from arbordex._api.opening import connect, open, open_file
    from arbordex._hit import Difference, Edit, Hit, Patch
    from arbordex._neurons import features, morphometrics, read, read_all, read_marks
    from arbordex._results.clusters import Clusters
    from arbordex._results.counts import Count, Counts
    from arbordex._results.detection import Detection, DetectorReport
    from arbordex._results.distances import Distances
    from arbordex._results.embedding import Embedding
    from arbordex._results.evaluation import Evaluation
    from arbordex._results.hits import Hits
    from arbordex._results.mended import Mended
    from arbordex._results.pairs import Pairs
    from arbordex._results.reports import (
        AddReport,
        Info,
        LearnReport,
        MetadataReport,
        Prediction,
        Provenance,
    )
    from arbordex._results.scene import Scene, show
    from arbordex._results.session import Session
    from arbordex._results.signatures import Signature, Signatures
    from arbordex._tracings.motifs import Motifs, Site, motifs
    from arbordex._tracings.navis import to_navis
    from arbordex._tracings.registration import (
        Density,
        GroupRegistration,
        Registration,
        density,
        register,
        register_group,
        transform,
    )
    from arbordex_morph.model.neuron import Neuron

__all__ = [
    "AccessError",
    "AddReport",
    "ArbordexError",
    "Clusters",
    "Count",
    "Counts",
    "Density",
    "Detection",
    "DetectorReport",
    "Difference",
    "Distances",
    "Edit",
    "Embedding",
    "Evaluation",
    "GroupRegistration",
    "Hit",
    "Hits",
    "Index",
    "Info",
    "InvalidArgumentError",
    "LearnReport",
    "LimitError",
    "Mended",
    "MetadataReport",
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
    "_tracings.motifs",
    "_tracings.registration",
    "_hit",
    "_results.counts",
    "_tracings.navis",
    "_api.metadata",
    "_results.signatures",
    "_results.scene",
    "_api.searching",
    "_api.exploring",
    "_api.labelling",
    "_api.collection",
    "_api.index",
    "_api.opening",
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
