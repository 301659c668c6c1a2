"""Loading the search kernels before the first request needs them."""

from arbordex_indexer.loose import LooseIndex
from arbordex_indexer.settings import Options
from arbordex_morph.synthetic import grow
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.rpc.service import Service


def warm_up() -> None:
    """Search a small synthetic neuron. The first time ever, this also compiles the kernels."""
    cell = grow("bipolar", 0)
    query = pb.QueryNeuron(name=cell.name)
    service = Service(LooseIndex(cell, Options(), 0.0))
    service.SearchSubstructures(pb.SearchSubstructuresRequest(query=query, node=1, radius_um=20))
