"""What both ends of the contract share. It loads nothing heavy, so clients can use it."""

import ipaddress
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from arbordex_morph import limits
from arbordex_morph.errors import InvalidArgumentError, require_positive
from arbordex_morph.model.neuron import Neuron, axis_scales
from arbordex_proto.names import enum_names
from arbordex_proto.v1 import arbordex_pb2 as pb

SERVICE = pb.DESCRIPTOR.services_by_name["Arbordex"]
CHANNEL_OPTIONS = [("grpc.max_receive_message_length", limits.FILE_BYTES)]
PING_MS = 10_000
"""How often a client that waits for an answer checks that the server is alive."""
PAGE_NODES = 50_000
"""Nodes in one message, which then stays under gRPC's default limit of 4 MiB."""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def enum_name(enum: Any, number: int) -> str:
    """Return a value's name. The unspecified value stands for the first."""
    for name, known in enum_names(enum).items():
        if number in (known, 0):
            return name
    raise InvalidArgumentError(f"This server knows no {enum.name} {number}. Upgrade the server.")


def vector(xyz: Iterable[float]) -> pb.Vector3:
    x, y, z = xyz
    return pb.Vector3(x=x, y=y, z=z)


def triple(message: pb.Vector3) -> tuple[float, float, float]:
    return message.x, message.y, message.z


def scale_of(message: pb.Neuron | pb.AddOptions) -> tuple[float, float, float] | None:
    return axis_scales(triple(message.scale)) if message.HasField("scale") else None


def neuron_message(neuron: Neuron, rows: slice = slice(None)) -> pb.Neuron:
    nodes = pb.Nodes(
        ids=neuron.ids[rows].tolist(),
        types=neuron.types[rows].tolist(),
        xyz_um=neuron.xyz[rows].ravel().tolist(),
        radius_um=neuron.radius[rows].tolist(),
        parent_rows=neuron.parent[rows].tolist(),
    )
    return pb.Neuron(
        name=neuron.name,
        nodes=nodes,
        warnings=neuron.warnings,
        scale=vector(neuron.scale),
        scale_is_declared=neuron.scale_is_declared,
        offset=vector(neuron.offset) if any(neuron.offset) else None,
        radius_scale=neuron.radius_scale,
    )


def neuron_from(pages: Sequence[pb.Neuron]) -> Neuron:
    def column(name: str, dtype: type) -> np.ndarray:
        return np.concatenate([np.array(getattr(page.nodes, name), dtype) for page in pages])

    first, xyz = pages[0], column("xyz_um", float)
    return Neuron(
        first.name,
        column("ids", np.int64),
        column("types", np.int64),
        xyz if len(xyz) % 3 else xyz.reshape(-1, 3),
        column("radius_um", float),
        column("parent_rows", np.int64),
        list(first.warnings),
        scale_of(first) or (1.0, 1.0, 1.0),
        first.scale_is_declared,
        triple(first.offset),
        require_positive("radius_scale", first.radius_scale) if first.radius_scale else None,
    )
