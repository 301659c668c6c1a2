"""The methods of `Index` that change or list its neurons."""

import weakref
from copy import deepcopy
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from arbordex._api.arguments import (
    Names,
    as_conditions,
    as_text,
    as_texts,
)
from arbordex._api.metadata_tables import Metadata, MetadataRows
from arbordex._neurons import checked_scale
from arbordex._progress import progress_bar
from arbordex_indexer.ingest.interface import AddOptions, AddReport
from arbordex_morph.errors import (
    InvalidArgumentError,
    ReadError,
    require_choice,
    require_switch,
    require_switches,
)
from arbordex_morph.formats.sources import Sources
from arbordex_morph.model.neuron import Neuron, Scale
from arbordex_proto.options import Where
from arbordex_proto.results import Info, MetadataReport

if TYPE_CHECKING:
    from arbordex_server.service.service import Service


class CollectionMethods:
    def __init__(self, service: "Service") -> None:
        self._open_service = service
        self._closer = weakref.finalize(self, service.close)
        self._closer.atexit = False

    @property
    def _service(self) -> "Service":
        if not self._closer.alive:
            raise InvalidArgumentError("This index has been closed. Open it again.")
        return self._open_service

    def close(self) -> None:
        """Give back the files or the connection.

        >>> arbordex.open("arbordex-demo/demo.adx").close()
        """
        self._closer()
        vars(self).pop("_open_service", None)  # Results may outlive it, and its caches must not.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __len__(self) -> int:
        return self.info().neuron_count

    def __bool__(self) -> bool:
        return True

    def __contains__(self, name: object) -> bool:
        if not isinstance(name, str | Integral):
            return False
        return any(self._service.list_neurons(names=[as_text(name)]))

    def add(
        self,
        sources: Any,
        *,
        metadata: Metadata | None = None,
        key: str | None = None,
        scale: Scale | None = None,
        replace: bool = False,
        repair: bool = False,
        names: str = "file",
        bridge: float = 0.0,
        force: bool = False,
        progress: bool = False,
    ) -> AddReport:
        """Add files, folders, archives or neurons: one, or any iterable of them.

        A bad file is reported and never stops the others. A neuron that is in the index already
        keeps its metadata, and gains only the values that it lacks.

        >>> db.add("arbordex-demo/swc", metadata="arbordex-demo/swc/metadata.csv").summary
        '0 added, 120 skipped, 0 failed'

        Args:
            metadata: A CSV or .xlsx file, a `DataFrame`, or `{name: {column: value}}`.
            key: The column of metadata that names the neurons. By default it is found.
            scale: Turns the sources' units into micrometres: one number, or one per axis. By
                default they are those that a file declares, or else micrometres.
            replace: Overwrite a different neuron of the same name, keeping its metadata.
            repair: Mend parent loops and repeated ids.
            names: "file" names a neuron by its file, "path" by its path below the source.
            bridge: Join fragments across gaps up to this long. The stored original is unchanged.
            force: Add even a neuron that seems to be in other units than the index.
            progress: Show a bar on standard error.
        """
        require_switches(progress=progress)
        options = AddOptions(checked_scale(scale), replace, repair, bridge, force)
        table = MetadataRows(metadata, key)
        stream = Sources(
            sources,
            options.scale,
            repair=repair,
            by_path=require_choice("names", names, ("file", "path")) == "path",
            # The table often lies among the tracings.
            left_out=[str(Path(metadata))] if isinstance(metadata, str | PathLike) else [],
        )
        stream.require_any()
        rows = table.matching(stream.likely_names, self.names)
        with progress_bar("Adding", stream.count, progress):
            # A caller may change a neuron as soon as the next one is asked for.
            report = self._service.add(map(deepcopy, stream), options, rows or {})
        report.notes.extend(stream.notes())
        if rows is None:  # Only now are the names inside archives and streams known.
            try:
                rows = table.required(lambda: [*self.names(), *report.failed])
            except ReadError as error:
                remedy = f"{error.remedy} The neurons are in the index, without this metadata."
                raise ReadError(error.path, error.cause, remedy, error.line) from None
            report.warnings.extend(self._service.update_metadata(rows, after_add=report).warnings)
        report.warnings[:0] = table.warnings
        return report

    def remove(self, names: Names) -> list[str]:
        """Remove all of the named neurons, or none if one is unknown.

        Return the detectors that keep a copy of any of them, among their examples.

        >>> db.remove(db.add("arbordex-demo/tracing.swc").added)
        []
        >>> "tracing" in db
        False
        """
        return self._service.remove(as_texts(names))

    def get(self, name: str | int) -> Neuron:
        """Return a neuron as it was added.

        >>> db.get("basket-003").xyz.shape[1]
        3
        """
        return self._service.get(as_text(name))

    def names(self, *, where: Where | None = None) -> list[str]:
        """Return the neurons' names, sorted.

        >>> db.names(where={"family": "stellate"})[:2]
        ['stellate-000', 'stellate-001']
        """
        return [neuron.name for neuron in self._service.list_neurons(as_conditions(where))]

    def metadata(self, *, where: Where | None = None) -> dict[str, dict[str, str]]:
        """Return each neuron's metadata, by name.

        >>> db.metadata()["basket-003"]
        {'family': 'basket'}
        """
        neurons = self._service.list_neurons(as_conditions(where))
        return {neuron.name: neuron.metadata for neuron in neurons}

    def update_metadata(
        self, metadata: Metadata, *, key: str | None = None, ignore_unknown: bool = False
    ) -> MetadataReport:
        """Set metadata without indexing again; an empty cell clears.

        `metadata` and `key` are as in `add`. A row that matches no neuron is an error, and nothing
        changes, unless `ignore_unknown`.

        >>> db.update_metadata({"basket-002": {"stain": "Golgi"}}).new_columns
        ['stain']
        """
        ignore_unknown = require_switch("ignore_unknown", ignore_unknown)
        table = MetadataRows(metadata, key)
        rows = table.required(self.names)
        report = self._service.update_metadata(rows, ignore_unknown=ignore_unknown)
        report.warnings[:0] = table.warnings
        return report

    def info(self) -> Info:
        """Return the size and settings of the index.

        >>> db.info().neuron_count
        120
        """
        return self._service.info()
