"""Formats that are known and not read, so that each can be refused with a way to convert it."""

import re

from arbordex_morph.formats.registry import File, Format, NoTracingError, Tracing

_SKELETONISE = "Skeletonise it first, as with navis.skeletonize or kimimaro."
_FROM_NEUROLUCIDA = (
    "Save it from Neurolucida as ASC or XML, or convert it with NLMorphologyConverter."
)


def _unread(name: str, suffixes: str, remedy: str, signature: bytes = rb"(?!)") -> Format:
    def refuse(file: File) -> list[Tracing]:
        raise NoTracingError(file.label, f"this is {name}, which is not read", remedy)

    pattern = re.compile(signature, re.DOTALL | re.IGNORECASE)
    return Format(
        name, tuple(suffixes.split()), refuse, lambda f: pattern.match(f.data[:400]), False
    )


FORMATS = [
    _unread("Neurolucida's binary DAT", "", _FROM_NEUROLUCIDA, rb".{0,4}V3 DAT file"),
    _unread("Neurolucida's NRX", ".nrx", _FROM_NEUROLUCIDA),
    _unread(
        "an Imaris scene",
        ".ims",
        "Export its filaments from Imaris as hoc, or convert them to SWC with xyz2swc.",
    ),
    _unread("an Imaris or Open Inventor export", ".iv", "Convert it to SWC with xyz2swc."),
    _unread("a NeuronJ tracing", ".ndf", "Open it in SNT, and save it as SWC.", rb"// NeuronJ"),
    _unread("a Eutectics tracing", ".nts .ntr", "Convert it to SWC with xyz2swc."),
    _unread("a GENESIS cell", ".p", "Convert it to SWC with xyz2swc."),
    _unread(
        "a MATLAB or TREES toolbox file", ".mtr .mat .neu", "Write it with swc_tree.", rb"MATLAB \d"
    ),
    _unread("an R object", ".rds .rda .rdata", "Write it with nat::write.neurons(format='swc')."),
    _unread(
        "a Python pickle",
        ".pkl .pickle",
        "Load it yourself if you trust it, and give its neurons to add.",
    ),
    _unread("NeuroML 1 (MorphML)", "", "Convert it to NeuroML 2 or to SWC.", rb".*<morphml\b"),
    _unread(
        "a sharded Neuroglancer layer",
        ".shard",
        "Fetch its skeletons with cloud-volume, and write each with to_swc().",
    ),
    _unread(
        "a VTK file", ".vtk .vtp", "Convert it to SWC with nat or xyz2swc.", rb"# vtk DataFile"
    ),
    _unread(
        "a surface mesh", ".obj .ply .stl .off .glb .gltf .surf", _SKELETONISE, rb"ply\r?\nformat"
    ),
    _unread(
        "an image",
        ".tif .tiff .nrrd .nii .czi .lsm .lif .v3draw .v3dpbd",
        "Trace it first, as with SNT or Vaa3D.",
    ),
    _unread("a Vaa3D list", ".ano", "Give the tracings that it names, or their folder."),
    _unread("a web page", "", "Download the tracing itself again.", rb"\s*<(!doctype html|html\b)"),
]
