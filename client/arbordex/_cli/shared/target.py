"""The arguments that name an index, in a folder or behind a server."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import arbordex
from arbordex._cli.shared.groups import FlagGroup
from arbordex._cli.shared.output import warn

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
class Target(FlagGroup):
    index: Annotated[
        str,
        typer.Argument(
            metavar="INDEX", help="An index folder, or grpc://host:port (grpcs:// for TLS)."
        ),
    ]
    token_file: TokenFile = None
    tls_ca: Authority = None
    allow_cleartext: Cleartext = False

    def open(self, **options: Any) -> "Index":
        """Options that are None were not given."""
        from arbordex_server.rpc.tokens import read_token_file

        given = {key: value for key, value in options.items() if value is not None}
        if not is_address(self.index):
            if re.fullmatch(r"[^/\\]+:\d{2,5}", self.index):
                warn([f"{self.index} is taken as a folder. A server is grpc://{self.index}."])
            return arbordex.open(self.index, **given)
        if fixed := [key for key in given if key != "create"]:
            flag = fixed[0].replace("_", "-")
            raise typer.BadParameter(f"--{flag} is for an index folder, not for a server.")
        return arbordex.connect(
            self.index,
            read_token_file(self.token_file),
            tls=self.tls_ca or False,
            allow_cleartext=self.allow_cleartext,
        )
