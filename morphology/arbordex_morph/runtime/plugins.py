"""Finding what the modules of a package declare, so that a new one needs no list to be edited."""

import pkgutil
from collections.abc import Iterator
from importlib import import_module
from typing import Any


def declared_in(package: str, attribute: str) -> Iterator[Any]:
    """Yield the items of each module's `attribute`, in the order of the modules' names."""
    for module in pkgutil.iter_modules(import_module(package).__path__):
        yield from getattr(import_module(f"{package}.{module.name}"), attribute, ())
