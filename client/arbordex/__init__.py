"""A search engine for neuron morphologies.

    import arbordex

    with arbordex.open("cortex.adx", create=True) as db:
        db.add("swc/")
        hits = db.search_substructures("cell-1", node=412, radius=40.0)

`__init__.pyi` lists the public names. They load on first use, so importing is instant.
"""

import lazy_loader

from arbordex_morph import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
