"""Downloading neurons from NeuroMorpho.Org, one request at a time."""

import json
import re
import time
import urllib.request
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import count, product
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

import urllib3

import arbordex
from arbordex._text import write_csv
from arbordex_morph.errors import InvalidArgumentError, NotFoundError, UnavailableError
from arbordex_morph.formats.metadata import cells_by_name, metadata_table, named_column
from arbordex_morph.formats.names import safe_name
from arbordex_morph.formats.text import parse_number
from arbordex_morph.runtime.files import whole_file, write_bytes
from arbordex_server.rpc.wire import is_loopback

Record = dict[str, Any]
METADATA = "metadata.csv"
PAUSE_SECONDS = 0.1
RETRY = urllib3.Retry(
    total=5, backoff_factor=4, status_forcelist=(408, 425, 429, 500, 502, 503, 504)
)
_PAGE = 500  # The most that the service gives.
_PATIENCE_SECONDS = 60
_RANGE = re.compile(r"[\[{].* TO .*[\]}]")
_FIRST_COLUMNS = ("name", "archive", "citation", "neuron_id")


class RefusalError(NotFoundError):
    """The service will not give one file, though it may give others."""


class NeuroMorpho:
    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise InvalidArgumentError(f"--url must begin with https:// or http://, not {url!r}.")
        self._url = url.rstrip("/")
        self._is_near = is_loopback(parts.hostname)
        proxy = urllib.request.getproxies().get(parts.scheme)
        self._pool = urllib3.PoolManager()
        if proxy and not (self._is_near or urllib.request.proxy_bypass(parts.hostname)):
            login = urllib3.make_headers(proxy_basic_auth=urllib3.util.parse_url(proxy).auth)
            self._pool = urllib3.ProxyManager(proxy, proxy_headers=login)
        self.unasked_count = 0
        """Neurons that the service listed though they do not match, which were left out."""

    def records(self, where: Mapping[str, Sequence[str]], limit: int | None) -> list[Record]:
        """Return the neurons that have one of the given values in every field."""
        by_id: dict[Any, Record] = {}
        for values in product(*where.values()):
            wanted = {field: v.strip('"') for field, v in zip(where, values, strict=True)}
            terms = [f"{field}:{_quote_value(value)}" for field, value in wanted.items()]
            for record in self._selected(terms, min(limit or _PAGE, _PAGE)):
                if not all(_has(record, field, value) for field, value in wanted.items()):
                    self.unasked_count += 1
                    continue
                by_id.setdefault(record.get("neuron_id", record["neuron_name"]), record)
                if len(by_id) == limit:
                    return list(by_id.values())
        return list(by_id.values())

    def _selected(self, terms: list[str], size: int) -> Iterator[Record]:
        query = [("fq" if at else "q", term) for at, term in enumerate(terms)]
        for page in count():
            paging = [("page", page), ("size", size), ("sort", "neuron_id,asc")]
            path = "/api/neuron/select" if terms else "/api/neuron"
            try:
                body = self._get(f"{path}?{urlencode([*query, *paging], quote_via=quote)}")
            except RefusalError as refusal:
                raise InvalidArgumentError(
                    f"{refusal} Check the fields of --where against {self._url}/api/neuron/fields."
                ) from None
            if body is None and page == 0:
                return  # The service answers an empty result with 404.
            if body is None:
                raise UnavailableError(
                    f"{self._url} lacks page {page + 1} of its list of these neurons, so the list "
                    "would be cut short. Run the same command later."
                )
            try:
                answer = json.loads(body)
                records = answer.get("_embedded", {}).get("neuronResources", [])
                is_last = not records or page + 1 >= answer["page"]["totalPages"]
                records = [
                    {**record, "neuron_name": str(record["neuron_name"])} for record in records
                ]
            except (ValueError, KeyError, TypeError, AttributeError):
                raise UnavailableError(
                    f"{self._url} did not answer with a list of neurons."
                ) from None
            yield from records
            if is_last:
                return

    def download(self, record: Record, path: Path) -> None:
        """A file gets its name only once it is whole, so an interrupted run can be resumed."""
        archive = str(record.get("archive", "")).lower()
        name = record["neuron_name"]
        body = self._get(
            f"/dableFiles/{quote(archive, '')}/CNG%20version/{quote(name, '')}.CNG.swc"
        )
        if not body or body.lstrip().startswith(b"<"):  # It may be a web page with an apology.
            raise NotFoundError(f"The service has no SWC file for {name!r}.")
        write_bytes(path, body)

    def _get(self, path: str) -> bytes | None:
        """Return None for 404. Wait longer after each failure, or as long as the service asks."""
        time.sleep(0 if self._is_near else PAUSE_SECONDS)
        try:
            response = self._pool.request(
                "GET",
                self._url + path,
                headers={"User-Agent": f"arbordex/{arbordex.__version__}"},
                retries=RETRY,
                timeout=_PATIENCE_SECONDS,
            )
        except urllib3.exceptions.HTTPError as error:
            cause = getattr(error, "reason", error)
            raise UnavailableError(
                f"{self._url} does not answer ({cause}). Run the same command later to go on."
            ) from None
        if response.status not in (200, 404):
            raise RefusalError(f"{self._url} refused {path} with status {response.status}.")
        return response.data if response.status == 200 else None


class Folder:
    """The files and the table of one download, which may add to an earlier one."""

    def __init__(self, path: Path) -> None:
        path.mkdir(parents=True, exist_ok=True)
        self._path = path
        self._rows = dict[str, dict[str, str]]()
        if (path / METADATA).exists() and (table := metadata_table(path / METADATA)):
            if not set(_FIRST_COLUMNS) <= set(table.headings):
                raise InvalidArgumentError(
                    f"{path / METADATA} is not from `arbordex fetch`. Give another --out."
                )
            self._rows = cells_by_name(table, named_column(table, "name"))[0]
        self._owners = {name.casefold(): row["neuron_id"] for name, row in self._rows.items()}

    def path_for(self, record: Record) -> Path:
        """Two archives may use one name. The later neuron then gets its id as well."""
        stem = safe_name(record["neuron_name"])
        neuron_id = str(record.get("neuron_id", ""))
        if self._owners.setdefault(f"{stem}.CNG".casefold(), neuron_id) != neuron_id:
            stem = safe_name(f"{stem}_{neuron_id}")
        return self._path / f"{stem}.CNG.swc"

    def note(self, record: Record, path: Path) -> None:
        cells = {key: _cell(v) for key, v in record.items() if key != "name" and key[:1] != "_"}
        papers = [f"doi:{doi}" for doi in _items(record.get("reference_doi"))]
        papers += (
            f"PMID:{pmid}" for pmid in _items(record.get("reference_pmid")) if pmid.isdecimal()
        )
        self._rows[path.stem] = (
            {"archive": "", "neuron_id": ""} | cells | {"citation": "; ".join(papers)}
        )

    def write_table(self) -> None:
        rows = [{"name": name} | cells for name, cells in self._rows.items()]
        columns = list(dict.fromkeys([*_FIRST_COLUMNS, *(key for row in rows for key in row)]))
        with whole_file(self._path / METADATA) as file:
            write_csv(file, columns, rows)


def _quote_value(value: str) -> str:
    """The service reads a blank as the end of a value. Ranges and wildcards stay bare."""
    if _RANGE.fullmatch(value) or re.fullmatch(r"[\w.*?]+", value):
        return value
    return json.dumps(value, ensure_ascii=False)


def _has(record: Record, field: str, value: str) -> bool:
    if field not in record or _RANGE.fullmatch(value):
        return True
    pattern = value.casefold().replace("[", "[[]")
    number = parse_number(value)
    return any(
        fnmatchcase(item.casefold(), pattern)
        or (number is not None and parse_number(item) == number)
        for item in _items(record[field])
    )


def _items(value: Any) -> list[str]:
    return [
        str(item) for item in (value if isinstance(value, list) else [value]) if item is not None
    ]


def _cell(value: Any) -> Any:
    return value if isinstance(value, int | float) else "; ".join(_items(value))
