"""The arguments that name an index, in a folder or behind a server."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import arbordex
from arbordex._cli.shared.flag_groups import FlagGroup
from arbordex._cli.shared.output import warn
from arbordex._spelling import flag_of

if TYPE_CHECKING:
    from arbordex import Index

_SERVER = "With a server"
TokenFile = Annotated[
    Path | None,
    typer.Option(
        help="A file that holds the server's token. Default: that of ARBORDEX_TOKEN_FILE.",
        rich_help_panel=_SERVER,
    ),
]
Authority = Annotated[
    Path | None,
    typer.Option(
        envvar="ARBORDEX_TLS_CA",
        help="Use TLS, trusting this PEM certificate.",
        rich_help_panel=_SERVER,
    ),
]
Cleartext = Annotated[
    bool,
    typer.Option(
        "--allow-cleartext",
        envvar="ARBORDEX_ALLOW_CLEARTEXT",
        help="Send the token to another machine without TLS.",
        rich_help_panel=_SERVER,
    ),
]


def is_address(index: str) -> bool:
    return index.startswith(("grpc://", "grpcs://"))


def _folder(index: str) -> Path:
    if is_address(index):
        raise arbordex.InvalidArgumentError(
            f"{index} is a server, and this command works on an index's folder. Run it on the "
            "server's machine."
        )
    return Path(index)


IndexFolder = Annotated[
    Path, typer.Argument(metavar="INDEX", parser=_folder, help="An index folder.")
]


@dataclass
class Access(FlagGroup):
    """How to get into a server, if an index is behind one."""

    token_file: TokenFile = None
    tls_ca: Authority = None
    allow_cleartext: Cleartext = False

    def open(self, index: str, **options: Any) -> "Index":
        """Options that are None were not given."""
        from arbordex_server.rpc.tokens import read_token_file

        given = {name: value for name, value in options.items() if value is not None}
        if not is_address(index):
            if re.fullmatch(r"[^/\\]+:\d{2,5}", index):
                warn([f"{index} is taken as a folder. A server is grpc://{index}."])
            return arbordex.open(index, **given)
        if fixed := [name for name in given if name != "create"]:
            raise typer.BadParameter(
                f"{flag_of(fixed[0])} is for an index folder, not for a server."
            )
        return arbordex.connect(
            index,
            read_token_file(self.token_file),
            tls=self.tls_ca or False,
            allow_cleartext=self.allow_cleartext,
        )


class Target(FlagGroup):
    """An index as a command's first argument."""

    def __init__(
        self,
        index: Annotated[
            str,
            typer.Argument(
                metavar="INDEX", help="An index folder, or grpc://host:port (grpcs:// for TLS)."
            ),
        ],
        token_file: TokenFile = None,
        tls_ca: Authority = None,
        allow_cleartext: Cleartext = False,
    ) -> None:
        self.index = index
        self.open = partial(Access(token_file, tls_ca, allow_cleartext).open, index)
