"""Loading the kernels before the first request needs them."""

import tempfile
from contextlib import closing
from pathlib import Path

from arbordex_indexer.settings import Options
from arbordex_morph.model.neuron import swc_text
from arbordex_morph.synthetic import grow
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.service.opening import open_service

_NEURONS = 4  # Enough for a search to use the codes.


def warm_up() -> None:
    """Index and search a few synthetic neurons. The first time ever, this compiles the kernels."""
    files = (
        pb.SwcFile(name=str(seed), content=swc_text(grow("basket", seed)).encode())
        for seed in range(_NEURONS)
    )
    query = pb.QueryNeuron(name="0")
    with (
        tempfile.TemporaryDirectory(prefix="arbordex-") as folder,
        closing(open_service(Path(folder), Options(radii=(20.0,)), create=True)) as service,
    ):
        service.AddNeurons(pb.AddNeuronsRequest(swc=file) for file in files)
        piece = pb.SearchSubstructuresRequest(query=query, node=1, radius_um=20)
        service.SearchSubstructures(piece)
        for by in (pb.SIMILARITY_SHAPE, pb.SIMILARITY_POSITION):
            service.SearchNeurons(pb.SearchNeuronsRequest(query=query, by=by))
