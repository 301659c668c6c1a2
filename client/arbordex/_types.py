"""The public types that lower layers declare."""

from arbordex_indexer.ingest.interface import AddReport as AddReport
from arbordex_morph.explanation import Difference as Difference
from arbordex_morph.model.neuron import Neuron as Neuron
from arbordex_proto.results import (
    DetectorReport as DetectorReport,
    Edit as Edit,
    Hit as Hit,
    Info as Info,
    LearnReport as LearnReport,
    MetadataReport as MetadataReport,
    Patch as Patch,
    Prediction as Prediction,
    Provenance as Provenance,
    Signature as Signature,
)
