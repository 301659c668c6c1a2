"""Loading the kernels before the first request needs them."""

import tempfile
from contextlib import closing
from pathlib import Path

from arbordex_indexer.settings import Options
from arbordex_morph.neuron import swc_text
from arbordex_morph.synthetic import grow
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.rpc import wire
from arbordex_server.rpc.opening import open_service


def warm_up() -> None:
    """Index and search two synthetic neurons. The first time ever, this compiles the kernels."""
    files = (
        pb.SwcFile(name=str(seed), content=swc_text(grow("bipolar", seed)).encode())
        for seed in range(2)
    )
    query = pb.QueryNeuron(name="0")
    with (
        tempfile.TemporaryDirectory(prefix="arbordex-") as folder,
        closing(open_service(Path(folder), Options(radii=(20.0,)), create=True)) as service,
    ):
        service.AddNeurons(pb.AddNeuronsRequest(swc=file) for file in files)
        piece = pb.SearchSubstructuresRequest(query=query, node=1, radius_um=20)
        service.SearchSubstructures(piece)
        for by in ("shape", "position"):
            service.SearchNeurons(pb.SearchNeuronsRequest(query=query, by=wire.SIMILARITIES[by]))
