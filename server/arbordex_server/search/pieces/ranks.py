"""The search that each value of `rank` asks for."""

from arbordex_indexer.storage.snapshot import Snapshot
from arbordex_proto.options import PieceOptions
from arbordex_server.search.pieces.base import PieceSearch
from arbordex_server.search.pieces.kinds import KindSearch
from arbordex_server.search.pieces.region import Region
from arbordex_server.search.pieces.search import ShapeSearch
from arbordex_server.search.runner import Runner


def piece_search(
    snapshot: Snapshot, options: PieceOptions, region: Region, runner: Runner
) -> PieceSearch:
    search = KindSearch if options.rank == "kind" else ShapeSearch
    return search(snapshot, options, region, runner)
