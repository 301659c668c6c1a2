"""The stated limits, all set well above real use. docs/formats.md lists them for users."""

NEURON_NODES = 5_000_000
"""Nodes in one neuron, before and after resampling."""

FILE_BYTES = 512 * 2**20
"""One file or one message, unpacked."""

UNPACKED_RATIO = 200
"""How many times its own size an archive may unpack to, beyond `FILE_BYTES`."""

NESTING = 2_000
"""Brackets within brackets in a Neurolucida ASC file."""

COORDINATE = 1e12
"""Coordinates and radii, so that their cubes stay within single precision."""

NAME_CHARACTERS = 1_000
METADATA_CHARACTERS = 100_000
"""All the metadata of one neuron."""

HITS = 10_000
REGION_NODES = 20_000
"""Working-tree nodes in the region of a query."""

MEASURED_NODES = 5e10
"""The nodes of one neuron times the mean nodes of its largest pieces: the work of indexing it."""

CROWDING = 4_000
"""Nodes visited for each node of a neuron, at the default radii. `force` lifts it."""

WHOLE_QUERY_NODES = 2_000
"""Working-tree nodes in a file that is a substructure query as a whole."""

GRID_CELLS = 200_000_000
"""Cells of a density volume, or of the table that aligns two tracings."""
REGISTRATION_POSES = 3_000_000
"""Poses in one pass of a Reg-MaxS search."""
REGISTERED_HITS = 100
SIGNATURES = 20
FOLDS = 100
MATRIX_MEMORY = 2**30
"""Bytes of a matrix of distances. A larger one is kept in a temporary file."""
CLUSTERED_CELLS = 20_000
"""Cells that are clustered, mapped or paired at once."""

DETECTORS = 100
DETECTOR_LABELS = 50
LABEL_CHARACTERS = 100
"""In a label, and in the name of a detector."""
DETECTOR_EXAMPLES = 200_000
DETECTOR_NEURONS = 5_000
SUGGESTIONS = 200
"""That give examples to one detector, which keeps a copy of each."""

CONCURRENT_REQUESTS = 64
OPEN_SESSIONS = 10_000
SESSION_STORE_BYTES = 4 * 2**30
SESSION_HITS = 20_000
"""Hits shown in one session."""
