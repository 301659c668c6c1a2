# The public interface. `lazy_loader` reads this file too.
from ._api.index import Index as Index
from ._api.metadata_tables import between as between
from ._api.opening import connect as connect, open as open, open_file as open_file
from ._errors import (
    AccessError as AccessError,
    ArbordexError as ArbordexError,
    InvalidArgumentError as InvalidArgumentError,
    LimitError as LimitError,
    NotFoundError as NotFoundError,
    ReadError as ReadError,
    UnavailableError as UnavailableError,
)
from ._neurons import (
    features as features,
    morphometrics as morphometrics,
    read as read,
    read_all as read_all,
    read_marks as read_marks,
)
from ._results.clusters import Clusters as Clusters
from ._results.counts import Count as Count, Counts as Counts
from ._results.detection import Detection as Detection
from ._results.distance_matrix import Distances as Distances
from ._results.embedding import Embedding as Embedding
from ._results.evaluation import Evaluation as Evaluation
from ._results.hits import Hits as Hits
from ._results.mended import Mended as Mended
from ._results.pairs import Pairs as Pairs
from ._results.scene import Scene as Scene, show as show
from ._results.session import Session as Session
from ._results.signature_tables import Signatures as Signatures
from ._tracings.motifs import Motifs as Motifs, Site as Site, motifs as motifs
from ._tracings.navis import to_navis as to_navis
from ._tracings.registration import (
    Density as Density,
    GroupRegistration as GroupRegistration,
    Registration as Registration,
    density as density,
    register as register,
    register_group as register_group,
    transform as transform,
)
from ._types import (
    AddReport as AddReport,
    DetectorReport as DetectorReport,
    Difference as Difference,
    Edit as Edit,
    Hit as Hit,
    Info as Info,
    LearnReport as LearnReport,
    MetadataReport as MetadataReport,
    Neuron as Neuron,
    Patch as Patch,
    Prediction as Prediction,
    Provenance as Provenance,
    Signature as Signature,
)

__version__: str
from ._api.replay import Replay as Replay
