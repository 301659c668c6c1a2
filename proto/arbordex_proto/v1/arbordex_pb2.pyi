from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Part(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    PART_UNSPECIFIED: _ClassVar[Part]
    PART_AXON: _ClassVar[Part]
    PART_DENDRITE: _ClassVar[Part]
    PART_APICAL: _ClassVar[Part]
    PART_BASAL: _ClassVar[Part]
    PART_BACKBONE: _ClassVar[Part]

class Rank(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    RANK_UNSPECIFIED: _ClassVar[Rank]
    RANK_SHAPE: _ClassVar[Rank]
    RANK_FEATURES: _ClassVar[Rank]
    RANK_KIND: _ClassVar[Rank]

class Action(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    ACTION_UNSPECIFIED: _ClassVar[Action]
    ACTION_CUT: _ClassVar[Action]
    ACTION_DETACH: _ClassVar[Action]
    ACTION_JOIN: _ClassVar[Action]
    ACTION_ADD: _ClassVar[Action]

class Similarity(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    SIMILARITY_UNSPECIFIED: _ClassVar[Similarity]
    SIMILARITY_SHAPE: _ClassVar[Similarity]
    SIMILARITY_MORPHOMETRICS: _ClassVar[Similarity]
    SIMILARITY_POSITION: _ClassVar[Similarity]
    SIMILARITY_LEARNED: _ClassVar[Similarity]

class Axis(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    AXIS_UNSPECIFIED: _ClassVar[Axis]
    AXIS_X: _ClassVar[Axis]
    AXIS_Y: _ClassVar[Axis]
    AXIS_Z: _ClassVar[Axis]

class Rule(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    RULE_UNSPECIFIED: _ClassVar[Rule]
    RULE_KERNEL: _ClassVar[Rule]
    RULE_MEAN: _ClassVar[Rule]
PART_UNSPECIFIED: Part
PART_AXON: Part
PART_DENDRITE: Part
PART_APICAL: Part
PART_BASAL: Part
PART_BACKBONE: Part
RANK_UNSPECIFIED: Rank
RANK_SHAPE: Rank
RANK_FEATURES: Rank
RANK_KIND: Rank
ACTION_UNSPECIFIED: Action
ACTION_CUT: Action
ACTION_DETACH: Action
ACTION_JOIN: Action
ACTION_ADD: Action
SIMILARITY_UNSPECIFIED: Similarity
SIMILARITY_SHAPE: Similarity
SIMILARITY_MORPHOMETRICS: Similarity
SIMILARITY_POSITION: Similarity
SIMILARITY_LEARNED: Similarity
AXIS_UNSPECIFIED: Axis
AXIS_X: Axis
AXIS_Y: Axis
AXIS_Z: Axis
RULE_UNSPECIFIED: Rule
RULE_KERNEL: Rule
RULE_MEAN: Rule

class Vector3(_message.Message):
    __slots__ = ("x", "y", "z")
    X_FIELD_NUMBER: _ClassVar[int]
    Y_FIELD_NUMBER: _ClassVar[int]
    Z_FIELD_NUMBER: _ClassVar[int]
    x: float
    y: float
    z: float
    def __init__(self, x: _Optional[float] = ..., y: _Optional[float] = ..., z: _Optional[float] = ...) -> None: ...

class Nodes(_message.Message):
    __slots__ = ("ids", "types", "xyz_um", "radius_um", "parent_rows")
    IDS_FIELD_NUMBER: _ClassVar[int]
    TYPES_FIELD_NUMBER: _ClassVar[int]
    XYZ_UM_FIELD_NUMBER: _ClassVar[int]
    RADIUS_UM_FIELD_NUMBER: _ClassVar[int]
    PARENT_ROWS_FIELD_NUMBER: _ClassVar[int]
    ids: _containers.RepeatedScalarFieldContainer[int]
    types: _containers.RepeatedScalarFieldContainer[int]
    xyz_um: _containers.RepeatedScalarFieldContainer[float]
    radius_um: _containers.RepeatedScalarFieldContainer[float]
    parent_rows: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, ids: _Optional[_Iterable[int]] = ..., types: _Optional[_Iterable[int]] = ..., xyz_um: _Optional[_Iterable[float]] = ..., radius_um: _Optional[_Iterable[float]] = ..., parent_rows: _Optional[_Iterable[int]] = ...) -> None: ...

class Neuron(_message.Message):
    __slots__ = ("name", "nodes", "warnings", "scale", "scale_is_declared", "offset", "radius_scale")
    NAME_FIELD_NUMBER: _ClassVar[int]
    NODES_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    SCALE_IS_DECLARED_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    RADIUS_SCALE_FIELD_NUMBER: _ClassVar[int]
    name: str
    nodes: Nodes
    warnings: _containers.RepeatedScalarFieldContainer[str]
    scale: Vector3
    scale_is_declared: bool
    offset: Vector3
    radius_scale: float
    def __init__(self, name: _Optional[str] = ..., nodes: _Optional[_Union[Nodes, _Mapping]] = ..., warnings: _Optional[_Iterable[str]] = ..., scale: _Optional[_Union[Vector3, _Mapping]] = ..., scale_is_declared: _Optional[bool] = ..., offset: _Optional[_Union[Vector3, _Mapping]] = ..., radius_scale: _Optional[float] = ...) -> None: ...

class QueryNeuron(_message.Message):
    __slots__ = ("name", "neuron")
    NAME_FIELD_NUMBER: _ClassVar[int]
    NEURON_FIELD_NUMBER: _ClassVar[int]
    name: str
    neuron: Neuron
    def __init__(self, name: _Optional[str] = ..., neuron: _Optional[_Union[Neuron, _Mapping]] = ...) -> None: ...

class Strings(_message.Message):
    __slots__ = ("values",)
    VALUES_FIELD_NUMBER: _ClassVar[int]
    values: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, values: _Optional[_Iterable[str]] = ...) -> None: ...

class MetadataRow(_message.Message):
    __slots__ = ("name", "cells")
    class CellsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    NAME_FIELD_NUMBER: _ClassVar[int]
    CELLS_FIELD_NUMBER: _ClassVar[int]
    name: str
    cells: _containers.ScalarMap[str, str]
    def __init__(self, name: _Optional[str] = ..., cells: _Optional[_Mapping[str, str]] = ...) -> None: ...

class Filter(_message.Message):
    __slots__ = ("within", "where", "part", "types")
    class WhereEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Strings
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Strings, _Mapping]] = ...) -> None: ...
    WITHIN_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    PART_FIELD_NUMBER: _ClassVar[int]
    TYPES_FIELD_NUMBER: _ClassVar[int]
    within: Strings
    where: _containers.MessageMap[str, Strings]
    part: Part
    types: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, within: _Optional[_Union[Strings, _Mapping]] = ..., where: _Optional[_Mapping[str, Strings]] = ..., part: _Optional[_Union[Part, str]] = ..., types: _Optional[_Iterable[int]] = ...) -> None: ...

class AddNeuronsRequest(_message.Message):
    __slots__ = ("options", "metadata", "swc", "neuron", "continued")
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    METADATA_FIELD_NUMBER: _ClassVar[int]
    SWC_FIELD_NUMBER: _ClassVar[int]
    NEURON_FIELD_NUMBER: _ClassVar[int]
    CONTINUED_FIELD_NUMBER: _ClassVar[int]
    options: AddOptions
    metadata: MetadataRow
    swc: SwcFile
    neuron: Neuron
    continued: bool
    def __init__(self, options: _Optional[_Union[AddOptions, _Mapping]] = ..., metadata: _Optional[_Union[MetadataRow, _Mapping]] = ..., swc: _Optional[_Union[SwcFile, _Mapping]] = ..., neuron: _Optional[_Union[Neuron, _Mapping]] = ..., continued: _Optional[bool] = ...) -> None: ...

class AddOptions(_message.Message):
    __slots__ = ("scale", "replace", "repair", "bridge_um", "force")
    SCALE_FIELD_NUMBER: _ClassVar[int]
    REPLACE_FIELD_NUMBER: _ClassVar[int]
    REPAIR_FIELD_NUMBER: _ClassVar[int]
    BRIDGE_UM_FIELD_NUMBER: _ClassVar[int]
    FORCE_FIELD_NUMBER: _ClassVar[int]
    scale: Vector3
    replace: bool
    repair: bool
    bridge_um: float
    force: bool
    def __init__(self, scale: _Optional[_Union[Vector3, _Mapping]] = ..., replace: _Optional[bool] = ..., repair: _Optional[bool] = ..., bridge_um: _Optional[float] = ..., force: _Optional[bool] = ...) -> None: ...

class SwcFile(_message.Message):
    __slots__ = ("name", "label", "content", "failure")
    NAME_FIELD_NUMBER: _ClassVar[int]
    LABEL_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    name: str
    label: str
    content: bytes
    failure: str
    def __init__(self, name: _Optional[str] = ..., label: _Optional[str] = ..., content: _Optional[bytes] = ..., failure: _Optional[str] = ...) -> None: ...

class AddNeuronsResponse(_message.Message):
    __slots__ = ("added", "skipped", "failed", "messages", "notes", "warnings")
    class MessagesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    ADDED_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    FAILED_FIELD_NUMBER: _ClassVar[int]
    MESSAGES_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    added: _containers.RepeatedScalarFieldContainer[str]
    skipped: _containers.RepeatedScalarFieldContainer[str]
    failed: _containers.RepeatedScalarFieldContainer[str]
    messages: _containers.ScalarMap[str, str]
    notes: _containers.RepeatedScalarFieldContainer[str]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, added: _Optional[_Iterable[str]] = ..., skipped: _Optional[_Iterable[str]] = ..., failed: _Optional[_Iterable[str]] = ..., messages: _Optional[_Mapping[str, str]] = ..., notes: _Optional[_Iterable[str]] = ..., warnings: _Optional[_Iterable[str]] = ...) -> None: ...

class RemoveNeuronsRequest(_message.Message):
    __slots__ = ("names",)
    NAMES_FIELD_NUMBER: _ClassVar[int]
    names: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, names: _Optional[_Iterable[str]] = ...) -> None: ...

class RemoveNeuronsResponse(_message.Message):
    __slots__ = ("detectors",)
    DETECTORS_FIELD_NUMBER: _ClassVar[int]
    detectors: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, detectors: _Optional[_Iterable[str]] = ...) -> None: ...

class GetNeuronRequest(_message.Message):
    __slots__ = ("name", "page_token")
    NAME_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    name: str
    page_token: str
    def __init__(self, name: _Optional[str] = ..., page_token: _Optional[str] = ...) -> None: ...

class GetNeuronResponse(_message.Message):
    __slots__ = ("neuron", "next_page_token")
    NEURON_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    neuron: Neuron
    next_page_token: str
    def __init__(self, neuron: _Optional[_Union[Neuron, _Mapping]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class ListNeuronsRequest(_message.Message):
    __slots__ = ("page_size", "page_token", "where", "names")
    class WhereEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: Strings
        def __init__(self, key: _Optional[str] = ..., value: _Optional[_Union[Strings, _Mapping]] = ...) -> None: ...
    PAGE_SIZE_FIELD_NUMBER: _ClassVar[int]
    PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    WHERE_FIELD_NUMBER: _ClassVar[int]
    NAMES_FIELD_NUMBER: _ClassVar[int]
    page_size: int
    page_token: str
    where: _containers.MessageMap[str, Strings]
    names: Strings
    def __init__(self, page_size: _Optional[int] = ..., page_token: _Optional[str] = ..., where: _Optional[_Mapping[str, Strings]] = ..., names: _Optional[_Union[Strings, _Mapping]] = ...) -> None: ...

class NeuronSummary(_message.Message):
    __slots__ = ("name", "node_count", "metadata")
    class MetadataEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    NAME_FIELD_NUMBER: _ClassVar[int]
    NODE_COUNT_FIELD_NUMBER: _ClassVar[int]
    METADATA_FIELD_NUMBER: _ClassVar[int]
    name: str
    node_count: int
    metadata: _containers.ScalarMap[str, str]
    def __init__(self, name: _Optional[str] = ..., node_count: _Optional[int] = ..., metadata: _Optional[_Mapping[str, str]] = ...) -> None: ...

class ListNeuronsResponse(_message.Message):
    __slots__ = ("neurons", "next_page_token")
    NEURONS_FIELD_NUMBER: _ClassVar[int]
    NEXT_PAGE_TOKEN_FIELD_NUMBER: _ClassVar[int]
    neurons: _containers.RepeatedCompositeFieldContainer[NeuronSummary]
    next_page_token: str
    def __init__(self, neurons: _Optional[_Iterable[_Union[NeuronSummary, _Mapping]]] = ..., next_page_token: _Optional[str] = ...) -> None: ...

class GetInfoRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class GetInfoResponse(_message.Message):
    __slots__ = ("neuron_count", "node_count", "candidate_count", "step_um", "radii_um", "stride", "bits", "format_version", "metadata_columns", "learned_field", "read_only", "generation", "detectors", "content")
    NEURON_COUNT_FIELD_NUMBER: _ClassVar[int]
    NODE_COUNT_FIELD_NUMBER: _ClassVar[int]
    CANDIDATE_COUNT_FIELD_NUMBER: _ClassVar[int]
    STEP_UM_FIELD_NUMBER: _ClassVar[int]
    RADII_UM_FIELD_NUMBER: _ClassVar[int]
    STRIDE_FIELD_NUMBER: _ClassVar[int]
    BITS_FIELD_NUMBER: _ClassVar[int]
    FORMAT_VERSION_FIELD_NUMBER: _ClassVar[int]
    METADATA_COLUMNS_FIELD_NUMBER: _ClassVar[int]
    LEARNED_FIELD_FIELD_NUMBER: _ClassVar[int]
    READ_ONLY_FIELD_NUMBER: _ClassVar[int]
    GENERATION_FIELD_NUMBER: _ClassVar[int]
    DETECTORS_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    neuron_count: int
    node_count: int
    candidate_count: int
    step_um: float
    radii_um: _containers.RepeatedScalarFieldContainer[float]
    stride: int
    bits: int
    format_version: int
    metadata_columns: _containers.RepeatedScalarFieldContainer[str]
    learned_field: str
    read_only: bool
    generation: int
    detectors: _containers.RepeatedScalarFieldContainer[str]
    content: str
    def __init__(self, neuron_count: _Optional[int] = ..., node_count: _Optional[int] = ..., candidate_count: _Optional[int] = ..., step_um: _Optional[float] = ..., radii_um: _Optional[_Iterable[float]] = ..., stride: _Optional[int] = ..., bits: _Optional[int] = ..., format_version: _Optional[int] = ..., metadata_columns: _Optional[_Iterable[str]] = ..., learned_field: _Optional[str] = ..., read_only: _Optional[bool] = ..., generation: _Optional[int] = ..., detectors: _Optional[_Iterable[str]] = ..., content: _Optional[str] = ...) -> None: ...

class UpdateMetadataRequest(_message.Message):
    __slots__ = ("rows", "ignore_unknown", "after_add")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    IGNORE_UNKNOWN_FIELD_NUMBER: _ClassVar[int]
    AFTER_ADD_FIELD_NUMBER: _ClassVar[int]
    rows: _containers.RepeatedCompositeFieldContainer[MetadataRow]
    ignore_unknown: bool
    after_add: AddNeuronsResponse
    def __init__(self, rows: _Optional[_Iterable[_Union[MetadataRow, _Mapping]]] = ..., ignore_unknown: _Optional[bool] = ..., after_add: _Optional[_Union[AddNeuronsResponse, _Mapping]] = ...) -> None: ...

class UpdateMetadataResponse(_message.Message):
    __slots__ = ("unknown", "changed_count", "new_columns", "warnings")
    UNKNOWN_FIELD_NUMBER: _ClassVar[int]
    CHANGED_COUNT_FIELD_NUMBER: _ClassVar[int]
    NEW_COLUMNS_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    unknown: _containers.RepeatedScalarFieldContainer[str]
    changed_count: int
    new_columns: _containers.RepeatedScalarFieldContainer[str]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, unknown: _Optional[_Iterable[str]] = ..., changed_count: _Optional[int] = ..., new_columns: _Optional[_Iterable[str]] = ..., warnings: _Optional[_Iterable[str]] = ...) -> None: ...

class SearchSubstructuresRequest(_message.Message):
    __slots__ = ("query", "node", "radius_um", "hops", "marks", "below", "k", "exact", "rank", "per_neuron", "filter", "fragments", "mirror", "thickness", "weights", "size_range", "max_distance", "explain", "effort")
    class WeightsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    QUERY_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    RADIUS_UM_FIELD_NUMBER: _ClassVar[int]
    HOPS_FIELD_NUMBER: _ClassVar[int]
    MARKS_FIELD_NUMBER: _ClassVar[int]
    BELOW_FIELD_NUMBER: _ClassVar[int]
    K_FIELD_NUMBER: _ClassVar[int]
    EXACT_FIELD_NUMBER: _ClassVar[int]
    RANK_FIELD_NUMBER: _ClassVar[int]
    PER_NEURON_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    FRAGMENTS_FIELD_NUMBER: _ClassVar[int]
    MIRROR_FIELD_NUMBER: _ClassVar[int]
    THICKNESS_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    SIZE_RANGE_FIELD_NUMBER: _ClassVar[int]
    MAX_DISTANCE_FIELD_NUMBER: _ClassVar[int]
    EXPLAIN_FIELD_NUMBER: _ClassVar[int]
    EFFORT_FIELD_NUMBER: _ClassVar[int]
    query: QueryNeuron
    node: int
    radius_um: float
    hops: int
    marks: _containers.RepeatedCompositeFieldContainer[Vector3]
    below: int
    k: int
    exact: bool
    rank: Rank
    per_neuron: int
    filter: Filter
    fragments: bool
    mirror: bool
    thickness: bool
    weights: _containers.ScalarMap[str, float]
    size_range: float
    max_distance: float
    explain: bool
    effort: float
    def __init__(self, query: _Optional[_Union[QueryNeuron, _Mapping]] = ..., node: _Optional[int] = ..., radius_um: _Optional[float] = ..., hops: _Optional[int] = ..., marks: _Optional[_Iterable[_Union[Vector3, _Mapping]]] = ..., below: _Optional[int] = ..., k: _Optional[int] = ..., exact: _Optional[bool] = ..., rank: _Optional[_Union[Rank, str]] = ..., per_neuron: _Optional[int] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ..., fragments: _Optional[bool] = ..., mirror: _Optional[bool] = ..., thickness: _Optional[bool] = ..., weights: _Optional[_Mapping[str, float]] = ..., size_range: _Optional[float] = ..., max_distance: _Optional[float] = ..., explain: _Optional[bool] = ..., effort: _Optional[float] = ...) -> None: ...

class Provenance(_message.Message):
    __slots__ = ("version", "generation", "neuron_count", "step_um", "radii_um", "stride", "bits", "content")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    GENERATION_FIELD_NUMBER: _ClassVar[int]
    NEURON_COUNT_FIELD_NUMBER: _ClassVar[int]
    STEP_UM_FIELD_NUMBER: _ClassVar[int]
    RADII_UM_FIELD_NUMBER: _ClassVar[int]
    STRIDE_FIELD_NUMBER: _ClassVar[int]
    BITS_FIELD_NUMBER: _ClassVar[int]
    CONTENT_FIELD_NUMBER: _ClassVar[int]
    version: str
    generation: int
    neuron_count: int
    step_um: float
    radii_um: _containers.RepeatedScalarFieldContainer[float]
    stride: int
    bits: int
    content: str
    def __init__(self, version: _Optional[str] = ..., generation: _Optional[int] = ..., neuron_count: _Optional[int] = ..., step_um: _Optional[float] = ..., radii_um: _Optional[_Iterable[float]] = ..., stride: _Optional[int] = ..., bits: _Optional[int] = ..., content: _Optional[str] = ...) -> None: ...

class Patch(_message.Message):
    __slots__ = ("node", "center_um", "node_ids")
    NODE_FIELD_NUMBER: _ClassVar[int]
    CENTER_UM_FIELD_NUMBER: _ClassVar[int]
    NODE_IDS_FIELD_NUMBER: _ClassVar[int]
    node: int
    center_um: Vector3
    node_ids: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, node: _Optional[int] = ..., center_um: _Optional[_Union[Vector3, _Mapping]] = ..., node_ids: _Optional[_Iterable[int]] = ...) -> None: ...

class Difference(_message.Message):
    __slots__ = ("feature", "query_value", "hit_value", "share")
    FEATURE_FIELD_NUMBER: _ClassVar[int]
    QUERY_VALUE_FIELD_NUMBER: _ClassVar[int]
    HIT_VALUE_FIELD_NUMBER: _ClassVar[int]
    SHARE_FIELD_NUMBER: _ClassVar[int]
    feature: str
    query_value: float
    hit_value: float
    share: float
    def __init__(self, feature: _Optional[str] = ..., query_value: _Optional[float] = ..., hit_value: _Optional[float] = ..., share: _Optional[float] = ...) -> None: ...

class Hit(_message.Message):
    __slots__ = ("neuron", "distance", "metadata", "patch", "site", "transform", "explanation", "size", "risk", "reason", "similarity", "mirrored", "edit", "part", "path_distance_um", "label", "doubt")
    class MetadataEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    NEURON_FIELD_NUMBER: _ClassVar[int]
    DISTANCE_FIELD_NUMBER: _ClassVar[int]
    METADATA_FIELD_NUMBER: _ClassVar[int]
    PATCH_FIELD_NUMBER: _ClassVar[int]
    SITE_FIELD_NUMBER: _ClassVar[int]
    TRANSFORM_FIELD_NUMBER: _ClassVar[int]
    EXPLANATION_FIELD_NUMBER: _ClassVar[int]
    SIZE_FIELD_NUMBER: _ClassVar[int]
    RISK_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    SIMILARITY_FIELD_NUMBER: _ClassVar[int]
    MIRRORED_FIELD_NUMBER: _ClassVar[int]
    EDIT_FIELD_NUMBER: _ClassVar[int]
    PART_FIELD_NUMBER: _ClassVar[int]
    PATH_DISTANCE_UM_FIELD_NUMBER: _ClassVar[int]
    LABEL_FIELD_NUMBER: _ClassVar[int]
    DOUBT_FIELD_NUMBER: _ClassVar[int]
    neuron: str
    distance: float
    metadata: _containers.ScalarMap[str, str]
    patch: Patch
    site: int
    transform: _containers.RepeatedScalarFieldContainer[float]
    explanation: _containers.RepeatedCompositeFieldContainer[Difference]
    size: float
    risk: float
    reason: str
    similarity: float
    mirrored: bool
    edit: Edit
    part: str
    path_distance_um: float
    label: str
    doubt: float
    def __init__(self, neuron: _Optional[str] = ..., distance: _Optional[float] = ..., metadata: _Optional[_Mapping[str, str]] = ..., patch: _Optional[_Union[Patch, _Mapping]] = ..., site: _Optional[int] = ..., transform: _Optional[_Iterable[float]] = ..., explanation: _Optional[_Iterable[_Union[Difference, _Mapping]]] = ..., size: _Optional[float] = ..., risk: _Optional[float] = ..., reason: _Optional[str] = ..., similarity: _Optional[float] = ..., mirrored: _Optional[bool] = ..., edit: _Optional[_Union[Edit, _Mapping]] = ..., part: _Optional[str] = ..., path_distance_um: _Optional[float] = ..., label: _Optional[str] = ..., doubt: _Optional[float] = ...) -> None: ...

class Edit(_message.Message):
    __slots__ = ("action", "node_ids", "points_um", "parents", "seal")
    ACTION_FIELD_NUMBER: _ClassVar[int]
    NODE_IDS_FIELD_NUMBER: _ClassVar[int]
    POINTS_UM_FIELD_NUMBER: _ClassVar[int]
    PARENTS_FIELD_NUMBER: _ClassVar[int]
    SEAL_FIELD_NUMBER: _ClassVar[int]
    action: Action
    node_ids: _containers.RepeatedScalarFieldContainer[int]
    points_um: _containers.RepeatedScalarFieldContainer[float]
    parents: _containers.RepeatedScalarFieldContainer[int]
    seal: str
    def __init__(self, action: _Optional[_Union[Action, str]] = ..., node_ids: _Optional[_Iterable[int]] = ..., points_um: _Optional[_Iterable[float]] = ..., parents: _Optional[_Iterable[int]] = ..., seal: _Optional[str] = ...) -> None: ...

class SearchSubstructuresResponse(_message.Message):
    __slots__ = ("hits", "query_patch", "exact", "warnings", "provenance", "fragments")
    HITS_FIELD_NUMBER: _ClassVar[int]
    QUERY_PATCH_FIELD_NUMBER: _ClassVar[int]
    EXACT_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_FIELD_NUMBER: _ClassVar[int]
    FRAGMENTS_FIELD_NUMBER: _ClassVar[int]
    hits: _containers.RepeatedCompositeFieldContainer[Hit]
    query_patch: Patch
    exact: bool
    warnings: _containers.RepeatedScalarFieldContainer[str]
    provenance: Provenance
    fragments: bool
    def __init__(self, hits: _Optional[_Iterable[_Union[Hit, _Mapping]]] = ..., query_patch: _Optional[_Union[Patch, _Mapping]] = ..., exact: _Optional[bool] = ..., warnings: _Optional[_Iterable[str]] = ..., provenance: _Optional[_Union[Provenance, _Mapping]] = ..., fragments: _Optional[bool] = ...) -> None: ...

class WatchSubstructureSearchRequest(_message.Message):
    __slots__ = ("search",)
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    search: SearchSubstructuresRequest
    def __init__(self, search: _Optional[_Union[SearchSubstructuresRequest, _Mapping]] = ...) -> None: ...

class WatchSubstructureSearchResponse(_message.Message):
    __slots__ = ("done_count", "total_count", "result")
    DONE_COUNT_FIELD_NUMBER: _ClassVar[int]
    TOTAL_COUNT_FIELD_NUMBER: _ClassVar[int]
    RESULT_FIELD_NUMBER: _ClassVar[int]
    done_count: int
    total_count: int
    result: SearchSubstructuresResponse
    def __init__(self, done_count: _Optional[int] = ..., total_count: _Optional[int] = ..., result: _Optional[_Union[SearchSubstructuresResponse, _Mapping]] = ...) -> None: ...

class BatchSearchSubstructuresRequest(_message.Message):
    __slots__ = ("search", "nodes")
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    NODES_FIELD_NUMBER: _ClassVar[int]
    search: SearchSubstructuresRequest
    nodes: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, search: _Optional[_Union[SearchSubstructuresRequest, _Mapping]] = ..., nodes: _Optional[_Iterable[int]] = ...) -> None: ...

class BatchSearchSubstructuresResponse(_message.Message):
    __slots__ = ("node", "result")
    NODE_FIELD_NUMBER: _ClassVar[int]
    RESULT_FIELD_NUMBER: _ClassVar[int]
    node: int
    result: SearchSubstructuresResponse
    def __init__(self, node: _Optional[int] = ..., result: _Optional[_Union[SearchSubstructuresResponse, _Mapping]] = ...) -> None: ...

class Plane(_message.Message):
    __slots__ = ("normal", "offset_um", "find_offset")
    NORMAL_FIELD_NUMBER: _ClassVar[int]
    OFFSET_UM_FIELD_NUMBER: _ClassVar[int]
    FIND_OFFSET_FIELD_NUMBER: _ClassVar[int]
    normal: Vector3
    offset_um: float
    find_offset: bool
    def __init__(self, normal: _Optional[_Union[Vector3, _Mapping]] = ..., offset_um: _Optional[float] = ..., find_offset: _Optional[bool] = ...) -> None: ...

class SearchNeuronsRequest(_message.Message):
    __slots__ = ("query", "k", "by", "exact", "filter", "mirror", "one_sided", "explain", "register", "both_sides", "upright", "size_free", "fragment")
    QUERY_FIELD_NUMBER: _ClassVar[int]
    K_FIELD_NUMBER: _ClassVar[int]
    BY_FIELD_NUMBER: _ClassVar[int]
    EXACT_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    MIRROR_FIELD_NUMBER: _ClassVar[int]
    ONE_SIDED_FIELD_NUMBER: _ClassVar[int]
    EXPLAIN_FIELD_NUMBER: _ClassVar[int]
    REGISTER_FIELD_NUMBER: _ClassVar[int]
    BOTH_SIDES_FIELD_NUMBER: _ClassVar[int]
    UPRIGHT_FIELD_NUMBER: _ClassVar[int]
    SIZE_FREE_FIELD_NUMBER: _ClassVar[int]
    FRAGMENT_FIELD_NUMBER: _ClassVar[int]
    query: QueryNeuron
    k: int
    by: Similarity
    exact: bool
    filter: Filter
    mirror: Plane
    one_sided: bool
    explain: bool
    register: bool
    both_sides: bool
    upright: Axis
    size_free: bool
    fragment: bool
    def __init__(self, query: _Optional[_Union[QueryNeuron, _Mapping]] = ..., k: _Optional[int] = ..., by: _Optional[_Union[Similarity, str]] = ..., exact: _Optional[bool] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ..., mirror: _Optional[_Union[Plane, _Mapping]] = ..., one_sided: _Optional[bool] = ..., explain: _Optional[bool] = ..., register: _Optional[bool] = ..., both_sides: _Optional[bool] = ..., upright: _Optional[_Union[Axis, str]] = ..., size_free: _Optional[bool] = ..., fragment: _Optional[bool] = ...) -> None: ...

class SearchNeuronsResponse(_message.Message):
    __slots__ = ("hits", "warnings", "provenance")
    HITS_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_FIELD_NUMBER: _ClassVar[int]
    hits: _containers.RepeatedCompositeFieldContainer[Hit]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    provenance: Provenance
    def __init__(self, hits: _Optional[_Iterable[_Union[Hit, _Mapping]]] = ..., warnings: _Optional[_Iterable[str]] = ..., provenance: _Optional[_Union[Provenance, _Mapping]] = ...) -> None: ...

class FindSuspectsRequest(_message.Message):
    __slots__ = ("query", "k", "references", "wrong", "fine", "confirmed", "declined")
    QUERY_FIELD_NUMBER: _ClassVar[int]
    K_FIELD_NUMBER: _ClassVar[int]
    REFERENCES_FIELD_NUMBER: _ClassVar[int]
    WRONG_FIELD_NUMBER: _ClassVar[int]
    FINE_FIELD_NUMBER: _ClassVar[int]
    CONFIRMED_FIELD_NUMBER: _ClassVar[int]
    DECLINED_FIELD_NUMBER: _ClassVar[int]
    query: QueryNeuron
    k: int
    references: _containers.RepeatedCompositeFieldContainer[QueryNeuron]
    wrong: _containers.RepeatedScalarFieldContainer[int]
    fine: _containers.RepeatedScalarFieldContainer[int]
    confirmed: _containers.RepeatedCompositeFieldContainer[Edit]
    declined: _containers.RepeatedCompositeFieldContainer[Edit]
    def __init__(self, query: _Optional[_Union[QueryNeuron, _Mapping]] = ..., k: _Optional[int] = ..., references: _Optional[_Iterable[_Union[QueryNeuron, _Mapping]]] = ..., wrong: _Optional[_Iterable[int]] = ..., fine: _Optional[_Iterable[int]] = ..., confirmed: _Optional[_Iterable[_Union[Edit, _Mapping]]] = ..., declined: _Optional[_Iterable[_Union[Edit, _Mapping]]] = ...) -> None: ...

class FindSuspectsResponse(_message.Message):
    __slots__ = ("hits", "error_share", "provenance", "warnings", "missing_share")
    HITS_FIELD_NUMBER: _ClassVar[int]
    ERROR_SHARE_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    MISSING_SHARE_FIELD_NUMBER: _ClassVar[int]
    hits: _containers.RepeatedCompositeFieldContainer[Hit]
    error_share: float
    provenance: Provenance
    warnings: _containers.RepeatedScalarFieldContainer[str]
    missing_share: float
    def __init__(self, hits: _Optional[_Iterable[_Union[Hit, _Mapping]]] = ..., error_share: _Optional[float] = ..., provenance: _Optional[_Union[Provenance, _Mapping]] = ..., warnings: _Optional[_Iterable[str]] = ..., missing_share: _Optional[float] = ...) -> None: ...

class MendRequest(_message.Message):
    __slots__ = ("verdicts",)
    VERDICTS_FIELD_NUMBER: _ClassVar[int]
    verdicts: FindSuspectsRequest
    def __init__(self, verdicts: _Optional[_Union[FindSuspectsRequest, _Mapping]] = ...) -> None: ...

class MendResponse(_message.Message):
    __slots__ = ("neuron", "edits")
    NEURON_FIELD_NUMBER: _ClassVar[int]
    EDITS_FIELD_NUMBER: _ClassVar[int]
    neuron: Neuron
    edits: _containers.RepeatedCompositeFieldContainer[Edit]
    def __init__(self, neuron: _Optional[_Union[Neuron, _Mapping]] = ..., edits: _Optional[_Iterable[_Union[Edit, _Mapping]]] = ...) -> None: ...

class BatchSearchNeuronsRequest(_message.Message):
    __slots__ = ("names", "search")
    NAMES_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    names: Strings
    search: SearchNeuronsRequest
    def __init__(self, names: _Optional[_Union[Strings, _Mapping]] = ..., search: _Optional[_Union[SearchNeuronsRequest, _Mapping]] = ...) -> None: ...

class BatchSearchNeuronsResponse(_message.Message):
    __slots__ = ("query", "hits", "provenance")
    QUERY_FIELD_NUMBER: _ClassVar[int]
    HITS_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_FIELD_NUMBER: _ClassVar[int]
    query: str
    hits: _containers.RepeatedCompositeFieldContainer[Hit]
    provenance: Provenance
    def __init__(self, query: _Optional[str] = ..., hits: _Optional[_Iterable[_Union[Hit, _Mapping]]] = ..., provenance: _Optional[_Union[Provenance, _Mapping]] = ...) -> None: ...

class Search(_message.Message):
    __slots__ = ("substructures", "neurons", "suspects")
    SUBSTRUCTURES_FIELD_NUMBER: _ClassVar[int]
    NEURONS_FIELD_NUMBER: _ClassVar[int]
    SUSPECTS_FIELD_NUMBER: _ClassVar[int]
    substructures: SearchSubstructuresRequest
    neurons: SearchNeuronsRequest
    suspects: FindSuspectsRequest
    def __init__(self, substructures: _Optional[_Union[SearchSubstructuresRequest, _Mapping]] = ..., neurons: _Optional[_Union[SearchNeuronsRequest, _Mapping]] = ..., suspects: _Optional[_Union[FindSuspectsRequest, _Mapping]] = ...) -> None: ...

class HitKey(_message.Message):
    __slots__ = ("neuron", "site")
    NEURON_FIELD_NUMBER: _ClassVar[int]
    SITE_FIELD_NUMBER: _ClassVar[int]
    neuron: str
    site: int
    def __init__(self, neuron: _Optional[str] = ..., site: _Optional[int] = ...) -> None: ...

class Session(_message.Message):
    __slots__ = ("id", "search", "hits", "shown", "relevant", "irrelevant", "expire_time_s", "query_patch", "provenance", "warnings")
    ID_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    HITS_FIELD_NUMBER: _ClassVar[int]
    SHOWN_FIELD_NUMBER: _ClassVar[int]
    RELEVANT_FIELD_NUMBER: _ClassVar[int]
    IRRELEVANT_FIELD_NUMBER: _ClassVar[int]
    EXPIRE_TIME_S_FIELD_NUMBER: _ClassVar[int]
    QUERY_PATCH_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    id: str
    search: Search
    hits: _containers.RepeatedCompositeFieldContainer[Hit]
    shown: _containers.RepeatedCompositeFieldContainer[HitKey]
    relevant: _containers.RepeatedCompositeFieldContainer[HitKey]
    irrelevant: _containers.RepeatedCompositeFieldContainer[HitKey]
    expire_time_s: int
    query_patch: Patch
    provenance: Provenance
    warnings: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, id: _Optional[str] = ..., search: _Optional[_Union[Search, _Mapping]] = ..., hits: _Optional[_Iterable[_Union[Hit, _Mapping]]] = ..., shown: _Optional[_Iterable[_Union[HitKey, _Mapping]]] = ..., relevant: _Optional[_Iterable[_Union[HitKey, _Mapping]]] = ..., irrelevant: _Optional[_Iterable[_Union[HitKey, _Mapping]]] = ..., expire_time_s: _Optional[int] = ..., query_patch: _Optional[_Union[Patch, _Mapping]] = ..., provenance: _Optional[_Union[Provenance, _Mapping]] = ..., warnings: _Optional[_Iterable[str]] = ...) -> None: ...

class StartSessionRequest(_message.Message):
    __slots__ = ("search", "hits", "rule")
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    HITS_FIELD_NUMBER: _ClassVar[int]
    RULE_FIELD_NUMBER: _ClassVar[int]
    search: Search
    hits: _containers.RepeatedCompositeFieldContainer[Hit]
    rule: Rule
    def __init__(self, search: _Optional[_Union[Search, _Mapping]] = ..., hits: _Optional[_Iterable[_Union[Hit, _Mapping]]] = ..., rule: _Optional[_Union[Rule, str]] = ...) -> None: ...

class StartSessionResponse(_message.Message):
    __slots__ = ("session",)
    SESSION_FIELD_NUMBER: _ClassVar[int]
    session: Session
    def __init__(self, session: _Optional[_Union[Session, _Mapping]] = ...) -> None: ...

class GetSessionRequest(_message.Message):
    __slots__ = ("id", "best_count")
    ID_FIELD_NUMBER: _ClassVar[int]
    BEST_COUNT_FIELD_NUMBER: _ClassVar[int]
    id: str
    best_count: int
    def __init__(self, id: _Optional[str] = ..., best_count: _Optional[int] = ...) -> None: ...

class GetSessionResponse(_message.Message):
    __slots__ = ("session", "best", "provenance")
    SESSION_FIELD_NUMBER: _ClassVar[int]
    BEST_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_FIELD_NUMBER: _ClassVar[int]
    session: Session
    best: _containers.RepeatedCompositeFieldContainer[Hit]
    provenance: Provenance
    def __init__(self, session: _Optional[_Union[Session, _Mapping]] = ..., best: _Optional[_Iterable[_Union[Hit, _Mapping]]] = ..., provenance: _Optional[_Union[Provenance, _Mapping]] = ...) -> None: ...

class MarkHitsRequest(_message.Message):
    __slots__ = ("id", "relevant", "irrelevant")
    ID_FIELD_NUMBER: _ClassVar[int]
    RELEVANT_FIELD_NUMBER: _ClassVar[int]
    IRRELEVANT_FIELD_NUMBER: _ClassVar[int]
    id: str
    relevant: _containers.RepeatedCompositeFieldContainer[HitKey]
    irrelevant: _containers.RepeatedCompositeFieldContainer[HitKey]
    def __init__(self, id: _Optional[str] = ..., relevant: _Optional[_Iterable[_Union[HitKey, _Mapping]]] = ..., irrelevant: _Optional[_Iterable[_Union[HitKey, _Mapping]]] = ...) -> None: ...

class MarkHitsResponse(_message.Message):
    __slots__ = ("session",)
    SESSION_FIELD_NUMBER: _ClassVar[int]
    session: Session
    def __init__(self, session: _Optional[_Union[Session, _Mapping]] = ...) -> None: ...

class CloseSessionRequest(_message.Message):
    __slots__ = ("id",)
    ID_FIELD_NUMBER: _ClassVar[int]
    id: str
    def __init__(self, id: _Optional[str] = ...) -> None: ...

class CloseSessionResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class LearnRequest(_message.Message):
    __slots__ = ("field", "ignore_position", "replace")
    FIELD_FIELD_NUMBER: _ClassVar[int]
    IGNORE_POSITION_FIELD_NUMBER: _ClassVar[int]
    REPLACE_FIELD_NUMBER: _ClassVar[int]
    field: str
    ignore_position: bool
    replace: bool
    def __init__(self, field: _Optional[str] = ..., ignore_position: _Optional[bool] = ..., replace: _Optional[bool] = ...) -> None: ...

class LearnResponse(_message.Message):
    __slots__ = ("labelled_count", "class_count", "precision_before", "precision_after", "accuracy_before", "accuracy_after", "uses_position")
    LABELLED_COUNT_FIELD_NUMBER: _ClassVar[int]
    CLASS_COUNT_FIELD_NUMBER: _ClassVar[int]
    PRECISION_BEFORE_FIELD_NUMBER: _ClassVar[int]
    PRECISION_AFTER_FIELD_NUMBER: _ClassVar[int]
    ACCURACY_BEFORE_FIELD_NUMBER: _ClassVar[int]
    ACCURACY_AFTER_FIELD_NUMBER: _ClassVar[int]
    USES_POSITION_FIELD_NUMBER: _ClassVar[int]
    labelled_count: int
    class_count: int
    precision_before: float
    precision_after: float
    accuracy_before: float
    accuracy_after: float
    uses_position: bool
    def __init__(self, labelled_count: _Optional[int] = ..., class_count: _Optional[int] = ..., precision_before: _Optional[float] = ..., precision_after: _Optional[float] = ..., accuracy_before: _Optional[float] = ..., accuracy_after: _Optional[float] = ..., uses_position: _Optional[bool] = ...) -> None: ...

class PredictRequest(_message.Message):
    __slots__ = ("query", "field", "search")
    QUERY_FIELD_NUMBER: _ClassVar[int]
    FIELD_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    query: QueryNeuron
    field: str
    search: SearchNeuronsRequest
    def __init__(self, query: _Optional[_Union[QueryNeuron, _Mapping]] = ..., field: _Optional[str] = ..., search: _Optional[_Union[SearchNeuronsRequest, _Mapping]] = ...) -> None: ...

class Prediction(_message.Message):
    __slots__ = ("value", "confidence")
    VALUE_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    value: str
    confidence: float
    def __init__(self, value: _Optional[str] = ..., confidence: _Optional[float] = ...) -> None: ...

class PredictResponse(_message.Message):
    __slots__ = ("predictions", "novelty", "is_novel", "warnings", "provenance")
    PREDICTIONS_FIELD_NUMBER: _ClassVar[int]
    NOVELTY_FIELD_NUMBER: _ClassVar[int]
    IS_NOVEL_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_FIELD_NUMBER: _ClassVar[int]
    predictions: _containers.RepeatedCompositeFieldContainer[Prediction]
    novelty: float
    is_novel: bool
    warnings: _containers.RepeatedScalarFieldContainer[str]
    provenance: Provenance
    def __init__(self, predictions: _Optional[_Iterable[_Union[Prediction, _Mapping]]] = ..., novelty: _Optional[float] = ..., is_novel: _Optional[bool] = ..., warnings: _Optional[_Iterable[str]] = ..., provenance: _Optional[_Union[Provenance, _Mapping]] = ...) -> None: ...

class EvaluateRequest(_message.Message):
    __slots__ = ("field", "search", "folds", "groups")
    FIELD_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    FOLDS_FIELD_NUMBER: _ClassVar[int]
    GROUPS_FIELD_NUMBER: _ClassVar[int]
    field: str
    search: SearchNeuronsRequest
    folds: int
    groups: str
    def __init__(self, field: _Optional[str] = ..., search: _Optional[_Union[SearchNeuronsRequest, _Mapping]] = ..., folds: _Optional[int] = ..., groups: _Optional[str] = ...) -> None: ...

class Tested(_message.Message):
    __slots__ = ("neuron", "value", "fold", "prediction", "novelty", "is_novel")
    NEURON_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    FOLD_FIELD_NUMBER: _ClassVar[int]
    PREDICTION_FIELD_NUMBER: _ClassVar[int]
    NOVELTY_FIELD_NUMBER: _ClassVar[int]
    IS_NOVEL_FIELD_NUMBER: _ClassVar[int]
    neuron: str
    value: str
    fold: int
    prediction: Prediction
    novelty: float
    is_novel: bool
    def __init__(self, neuron: _Optional[str] = ..., value: _Optional[str] = ..., fold: _Optional[int] = ..., prediction: _Optional[_Union[Prediction, _Mapping]] = ..., novelty: _Optional[float] = ..., is_novel: _Optional[bool] = ...) -> None: ...

class EvaluateResponse(_message.Message):
    __slots__ = ("neurons", "warnings", "provenance")
    NEURONS_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_FIELD_NUMBER: _ClassVar[int]
    neurons: _containers.RepeatedCompositeFieldContainer[Tested]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    provenance: Provenance
    def __init__(self, neurons: _Optional[_Iterable[_Union[Tested, _Mapping]]] = ..., warnings: _Optional[_Iterable[str]] = ..., provenance: _Optional[_Union[Provenance, _Mapping]] = ...) -> None: ...

class GetCableRequest(_message.Message):
    __slots__ = ("search",)
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    search: SearchSubstructuresRequest
    def __init__(self, search: _Optional[_Union[SearchSubstructuresRequest, _Mapping]] = ...) -> None: ...

class Cable(_message.Message):
    __slots__ = ("neuron", "cable_um", "metadata")
    class MetadataEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    NEURON_FIELD_NUMBER: _ClassVar[int]
    CABLE_UM_FIELD_NUMBER: _ClassVar[int]
    METADATA_FIELD_NUMBER: _ClassVar[int]
    neuron: str
    cable_um: float
    metadata: _containers.ScalarMap[str, str]
    def __init__(self, neuron: _Optional[str] = ..., cable_um: _Optional[float] = ..., metadata: _Optional[_Mapping[str, str]] = ...) -> None: ...

class GetCableResponse(_message.Message):
    __slots__ = ("neurons", "provenance")
    NEURONS_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_FIELD_NUMBER: _ClassVar[int]
    neurons: _containers.RepeatedCompositeFieldContainer[Cable]
    provenance: Provenance
    def __init__(self, neurons: _Optional[_Iterable[_Union[Cable, _Mapping]]] = ..., provenance: _Optional[_Union[Provenance, _Mapping]] = ...) -> None: ...

class GetDistancesRequest(_message.Message):
    __slots__ = ("rows", "columns", "search")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    SEARCH_FIELD_NUMBER: _ClassVar[int]
    rows: Strings
    columns: Strings
    search: SearchNeuronsRequest
    def __init__(self, rows: _Optional[_Union[Strings, _Mapping]] = ..., columns: _Optional[_Union[Strings, _Mapping]] = ..., search: _Optional[_Union[SearchNeuronsRequest, _Mapping]] = ...) -> None: ...

class Block(_message.Message):
    __slots__ = ("first_row", "first_column", "column_count", "values")
    FIRST_ROW_FIELD_NUMBER: _ClassVar[int]
    FIRST_COLUMN_FIELD_NUMBER: _ClassVar[int]
    COLUMN_COUNT_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    first_row: int
    first_column: int
    column_count: int
    values: bytes
    def __init__(self, first_row: _Optional[int] = ..., first_column: _Optional[int] = ..., column_count: _Optional[int] = ..., values: _Optional[bytes] = ...) -> None: ...

class GetDistancesResponse(_message.Message):
    __slots__ = ("rows", "columns", "warnings", "block", "provenance")
    ROWS_FIELD_NUMBER: _ClassVar[int]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    BLOCK_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_FIELD_NUMBER: _ClassVar[int]
    rows: _containers.RepeatedScalarFieldContainer[str]
    columns: _containers.RepeatedScalarFieldContainer[str]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    block: Block
    provenance: Provenance
    def __init__(self, rows: _Optional[_Iterable[str]] = ..., columns: _Optional[_Iterable[str]] = ..., warnings: _Optional[_Iterable[str]] = ..., block: _Optional[_Union[Block, _Mapping]] = ..., provenance: _Optional[_Union[Provenance, _Mapping]] = ...) -> None: ...

class FindSignaturesRequest(_message.Message):
    __slots__ = ("field", "value", "radius_um", "k", "rank", "filter")
    FIELD_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    RADIUS_UM_FIELD_NUMBER: _ClassVar[int]
    K_FIELD_NUMBER: _ClassVar[int]
    RANK_FIELD_NUMBER: _ClassVar[int]
    FILTER_FIELD_NUMBER: _ClassVar[int]
    field: str
    value: str
    radius_um: float
    k: int
    rank: Rank
    filter: Filter
    def __init__(self, field: _Optional[str] = ..., value: _Optional[str] = ..., radius_um: _Optional[float] = ..., k: _Optional[int] = ..., rank: _Optional[_Union[Rank, str]] = ..., filter: _Optional[_Union[Filter, _Mapping]] = ...) -> None: ...

class Signature(_message.Message):
    __slots__ = ("neuron", "patch", "radius_um", "max_distance", "inside_counted", "inside_having", "outside_counted", "outside_having", "p_value", "examples", "rank")
    NEURON_FIELD_NUMBER: _ClassVar[int]
    PATCH_FIELD_NUMBER: _ClassVar[int]
    RADIUS_UM_FIELD_NUMBER: _ClassVar[int]
    MAX_DISTANCE_FIELD_NUMBER: _ClassVar[int]
    INSIDE_COUNTED_FIELD_NUMBER: _ClassVar[int]
    INSIDE_HAVING_FIELD_NUMBER: _ClassVar[int]
    OUTSIDE_COUNTED_FIELD_NUMBER: _ClassVar[int]
    OUTSIDE_HAVING_FIELD_NUMBER: _ClassVar[int]
    P_VALUE_FIELD_NUMBER: _ClassVar[int]
    EXAMPLES_FIELD_NUMBER: _ClassVar[int]
    RANK_FIELD_NUMBER: _ClassVar[int]
    neuron: str
    patch: Patch
    radius_um: float
    max_distance: float
    inside_counted: int
    inside_having: int
    outside_counted: int
    outside_having: int
    p_value: float
    examples: _containers.RepeatedCompositeFieldContainer[Hit]
    rank: Rank
    def __init__(self, neuron: _Optional[str] = ..., patch: _Optional[_Union[Patch, _Mapping]] = ..., radius_um: _Optional[float] = ..., max_distance: _Optional[float] = ..., inside_counted: _Optional[int] = ..., inside_having: _Optional[int] = ..., outside_counted: _Optional[int] = ..., outside_having: _Optional[int] = ..., p_value: _Optional[float] = ..., examples: _Optional[_Iterable[_Union[Hit, _Mapping]]] = ..., rank: _Optional[_Union[Rank, str]] = ...) -> None: ...

class FindSignaturesResponse(_message.Message):
    __slots__ = ("signatures", "provenance")
    SIGNATURES_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_FIELD_NUMBER: _ClassVar[int]
    signatures: _containers.RepeatedCompositeFieldContainer[Signature]
    provenance: Provenance
    def __init__(self, signatures: _Optional[_Iterable[_Union[Signature, _Mapping]]] = ..., provenance: _Optional[_Union[Provenance, _Mapping]] = ...) -> None: ...

class Examples(_message.Message):
    __slots__ = ("neuron", "nodes", "labels")
    NEURON_FIELD_NUMBER: _ClassVar[int]
    NODES_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    neuron: QueryNeuron
    nodes: _containers.RepeatedScalarFieldContainer[int]
    labels: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, neuron: _Optional[_Union[QueryNeuron, _Mapping]] = ..., nodes: _Optional[_Iterable[int]] = ..., labels: _Optional[_Iterable[str]] = ...) -> None: ...

class TrainDetectorRequest(_message.Message):
    __slots__ = ("name", "examples", "session_id", "types", "extend", "replace")
    NAME_FIELD_NUMBER: _ClassVar[int]
    EXAMPLES_FIELD_NUMBER: _ClassVar[int]
    SESSION_ID_FIELD_NUMBER: _ClassVar[int]
    TYPES_FIELD_NUMBER: _ClassVar[int]
    EXTEND_FIELD_NUMBER: _ClassVar[int]
    REPLACE_FIELD_NUMBER: _ClassVar[int]
    name: str
    examples: _containers.RepeatedCompositeFieldContainer[Examples]
    session_id: str
    types: bool
    extend: bool
    replace: bool
    def __init__(self, name: _Optional[str] = ..., examples: _Optional[_Iterable[_Union[Examples, _Mapping]]] = ..., session_id: _Optional[str] = ..., types: _Optional[bool] = ..., extend: _Optional[bool] = ..., replace: _Optional[bool] = ...) -> None: ...

class TrainDetectorResponse(_message.Message):
    __slots__ = ("labels", "f1", "example_count", "neuron_count", "warnings", "unknown_share", "changed_share")
    class F1Entry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    LABELS_FIELD_NUMBER: _ClassVar[int]
    F1_FIELD_NUMBER: _ClassVar[int]
    EXAMPLE_COUNT_FIELD_NUMBER: _ClassVar[int]
    NEURON_COUNT_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    UNKNOWN_SHARE_FIELD_NUMBER: _ClassVar[int]
    CHANGED_SHARE_FIELD_NUMBER: _ClassVar[int]
    labels: _containers.RepeatedScalarFieldContainer[str]
    f1: _containers.ScalarMap[str, float]
    example_count: int
    neuron_count: int
    warnings: _containers.RepeatedScalarFieldContainer[str]
    unknown_share: float
    changed_share: float
    def __init__(self, labels: _Optional[_Iterable[str]] = ..., f1: _Optional[_Mapping[str, float]] = ..., example_count: _Optional[int] = ..., neuron_count: _Optional[int] = ..., warnings: _Optional[_Iterable[str]] = ..., unknown_share: _Optional[float] = ..., changed_share: _Optional[float] = ...) -> None: ...

class SuggestExamplesRequest(_message.Message):
    __slots__ = ("name", "k")
    NAME_FIELD_NUMBER: _ClassVar[int]
    K_FIELD_NUMBER: _ClassVar[int]
    name: str
    k: int
    def __init__(self, name: _Optional[str] = ..., k: _Optional[int] = ...) -> None: ...

class SuggestExamplesResponse(_message.Message):
    __slots__ = ("hits", "warnings", "provenance")
    HITS_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_FIELD_NUMBER: _ClassVar[int]
    hits: _containers.RepeatedCompositeFieldContainer[Hit]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    provenance: Provenance
    def __init__(self, hits: _Optional[_Iterable[_Union[Hit, _Mapping]]] = ..., warnings: _Optional[_Iterable[str]] = ..., provenance: _Optional[_Union[Provenance, _Mapping]] = ...) -> None: ...

class ListExamplesRequest(_message.Message):
    __slots__ = ("name",)
    NAME_FIELD_NUMBER: _ClassVar[int]
    name: str
    def __init__(self, name: _Optional[str] = ...) -> None: ...

class ListExamplesResponse(_message.Message):
    __slots__ = ("examples",)
    EXAMPLES_FIELD_NUMBER: _ClassVar[int]
    examples: Examples
    def __init__(self, examples: _Optional[_Union[Examples, _Mapping]] = ...) -> None: ...

class DetectRequest(_message.Message):
    __slots__ = ("name", "query")
    NAME_FIELD_NUMBER: _ClassVar[int]
    QUERY_FIELD_NUMBER: _ClassVar[int]
    name: str
    query: QueryNeuron
    def __init__(self, name: _Optional[str] = ..., query: _Optional[_Union[QueryNeuron, _Mapping]] = ...) -> None: ...

class DetectResponse(_message.Message):
    __slots__ = ("neuron", "labels", "cable_um", "metadata", "warnings", "provenance", "node_ids", "node_labels", "confidences", "continued", "mean_confidence")
    class MetadataEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    NEURON_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    CABLE_UM_FIELD_NUMBER: _ClassVar[int]
    METADATA_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    PROVENANCE_FIELD_NUMBER: _ClassVar[int]
    NODE_IDS_FIELD_NUMBER: _ClassVar[int]
    NODE_LABELS_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCES_FIELD_NUMBER: _ClassVar[int]
    CONTINUED_FIELD_NUMBER: _ClassVar[int]
    MEAN_CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    neuron: str
    labels: _containers.RepeatedScalarFieldContainer[str]
    cable_um: _containers.RepeatedScalarFieldContainer[float]
    metadata: _containers.ScalarMap[str, str]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    provenance: Provenance
    node_ids: _containers.RepeatedScalarFieldContainer[int]
    node_labels: _containers.RepeatedScalarFieldContainer[int]
    confidences: _containers.RepeatedScalarFieldContainer[float]
    continued: bool
    mean_confidence: float
    def __init__(self, neuron: _Optional[str] = ..., labels: _Optional[_Iterable[str]] = ..., cable_um: _Optional[_Iterable[float]] = ..., metadata: _Optional[_Mapping[str, str]] = ..., warnings: _Optional[_Iterable[str]] = ..., provenance: _Optional[_Union[Provenance, _Mapping]] = ..., node_ids: _Optional[_Iterable[int]] = ..., node_labels: _Optional[_Iterable[int]] = ..., confidences: _Optional[_Iterable[float]] = ..., continued: _Optional[bool] = ..., mean_confidence: _Optional[float] = ...) -> None: ...

class RemoveDetectorRequest(_message.Message):
    __slots__ = ("name",)
    NAME_FIELD_NUMBER: _ClassVar[int]
    name: str
    def __init__(self, name: _Optional[str] = ...) -> None: ...

class RemoveDetectorResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...
