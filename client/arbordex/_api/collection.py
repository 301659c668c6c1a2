"""The methods of `Index` that change or list its neurons."""

import weakref
from collections.abc import Iterator
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from arbordex._api import requests as fields
from arbordex._api.metadata import Metadata, MetadataRows
from arbordex._api.requests import Names, Where
from arbordex._api.upload import Upload
from arbordex._neurons import checked_scale
from arbordex._progress import progress_bar
from arbordex._results.reports import AddReport, Info, MetadataReport
from arbordex_morph.errors import (
    InvalidArgumentError,
    ReadError,
    listing,
    require_choice,
    require_positive,
    require_switch,
    require_switches,
)
from arbordex_morph.formats.sources import Sources
from arbordex_morph.model.neuron import Neuron, Scale
from arbordex_proto.v1 import arbordex_pb2 as pb
from arbordex_server.service import wire

if TYPE_CHECKING:
    from arbordex_server.service.service import Service


class CollectionMethods:
    def __init__(self, service: "Service", *, is_remote: bool = False) -> None:
        self._open_service, self._is_remote = service, is_remote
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
        # A server of the first release lists all its neurons, whichever are asked for.
        return any(line.name == str(name) for line in self._catalogue(None, str(name)))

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
        require_switches(replace=replace, repair=repair, force=force, progress=progress)
        factors, table = checked_scale(scale), MetadataRows(metadata, key)
        options = pb.AddOptions(
            scale=factors and wire.vector(factors),
            replace=bool(replace),
            repair=bool(repair),
            bridge_um=require_positive("bridge", bridge, or_zero=True),
            force=bool(force),
        )
        by_path = require_choice("names", names, ("file", "path")) == "path"
        # The table often lies among the tracings.
        own = [str(Path(metadata))] if isinstance(metadata, str | PathLike) else []
        stream = Sources(sources, factors, repair=bool(repair), by_path=by_path, left_out=own)
        stream.require_any()
        rows = table.matching(stream.likely_names, self.names)
        upload = Upload(stream, options, rows or [])
        with progress_bar(
            "Sending" if self._is_remote else "Adding", stream.count, progress
        ) as bar:
            # Only an embedded index can tell when a neuron is done, and not merely sent.
            requests = upload.requests(bar.advance if self._is_remote else lambda count: None)
            report = upload.report(self._service.AddNeurons(requests))
        if rows is None:  # Only now are the names inside archives and streams known.
            met = pb.AddNeuronsResponse(
                added=report.added, skipped=report.skipped, failed=report.failed
            )
            try:
                rows = table.required(lambda: [*self.names(), *report.failed])
            except ReadError as error:
                remedy = f"{error.remedy} The neurons are in the index, without this metadata."
                raise ReadError(error.path, error.cause, remedy, error.line) from None
            request = pb.UpdateMetadataRequest(rows=rows, ignore_unknown=True, after_add=met)
            report.warnings.extend(self._service.UpdateMetadata(request).warnings)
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
        request = pb.RemoveNeuronsRequest(names=fields.texts(names))
        return list(self._service.RemoveNeurons(request).detectors)

    def get(self, name: str | int) -> Neuron:
        """Return a neuron as it was added.

        >>> db.get("basket-003").xyz.shape[1]
        3
        """
        request, pages = pb.GetNeuronRequest(name=fields.text(name)), []
        while True:
            response = self._service.GetNeuron(request)
            pages.append(response.neuron)
            if not response.next_page_token:
                return wire.neuron_from(pages)
            request.page_token = response.next_page_token

    def _catalogue(
        self, where: Where | None, name: str | None = None
    ) -> Iterator[pb.NeuronSummary]:
        request = pb.ListNeuronsRequest(where=fields.conditions(where), names=fields.strings(name))
        while True:
            response = self._service.ListNeurons(request)
            yield from response.neurons
            if not response.next_page_token:
                return
            request.page_token = response.next_page_token

    def names(self, *, where: Where | None = None) -> list[str]:
        """Return the neurons' names, sorted.

        >>> db.names(where={"family": "stellate"})[:2]
        ['stellate-000', 'stellate-001']
        """
        return [line.name for line in self._catalogue(where)]

    def metadata(self, *, where: Where | None = None) -> dict[str, dict[str, str]]:
        """Return each neuron's metadata, by name.

        >>> db.metadata()["basket-003"]
        {'family': 'basket'}
        """
        return {line.name: dict(sorted(line.metadata.items())) for line in self._catalogue(where)}

    def update_metadata(
        self, metadata: Metadata, *, key: str | None = None, ignore_unknown: bool = False
    ) -> MetadataReport:
        """Set metadata without indexing again; an empty cell clears. Return any warnings.

        `metadata` and `key` are as in `add`. A row that matches no neuron is an error, and nothing
        changes, unless `ignore_unknown`.

        >>> db.update_metadata({"basket-002": {"stain": "Golgi"}}).new_columns
        ['stain']
        """
        table, ignores = (
            MetadataRows(metadata, key),
            require_switch("ignore_unknown", ignore_unknown),
        )
        request = pb.UpdateMetadataRequest(rows=table.required(self.names), ignore_unknown=ignores)
        found = self._service.UpdateMetadata(request)
        said = (
            f"{len(found.unknown):,} metadata row(s) match no neuron: {listing(found.unknown, 5)}."
        )
        warnings = table.warnings + [said] * bool(found.unknown)
        return MetadataReport(warnings, found.changed_count, found.new_columns)

    def info(self) -> Info:
        """Return the size and settings of the index.

        >>> db.info().neuron_count
        120
        """
        info = self._service.GetInfo(pb.GetInfoRequest())
        return Info(
            neuron_count=info.neuron_count,
            node_count=info.node_count,
            candidate_count=info.candidate_count,
            step=info.step_um if info.HasField("step_um") else None,
            radii=tuple(info.radii_um),
            stride=info.stride,
            bits=info.bits,
            format_version=info.format_version,
            metadata_columns=tuple(info.metadata_columns),
            learned_field=info.learned_field or None,
            read_only=info.read_only,
            generation=info.generation,
            detectors=tuple(info.detectors),
            content=info.content,
        )
