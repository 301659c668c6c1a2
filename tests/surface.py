"""The public surface of whichever arbordex is imported, as one line for each promise.

`python -m tests.surface COMMIT` writes that of a release to `tests/fixtures/`.
"""

import dataclasses
import inspect
import subprocess
import sys
import tempfile
from pathlib import Path

import typer

import arbordex
from arbordex._cli import app
from arbordex_proto.v1 import arbordex_pb2


def members(public):
    """Those of a class and of its bases in the client, whose names are not private."""
    own = [each for each in public.__mro__[:0:-1] if each.__module__.startswith("arbordex._api")]
    return {n: m for each in (*own, public) for n, m in vars(each).items() if n[0] != "_"}


def _calls():
    for name in arbordex.__all__:
        yield name, (public := getattr(arbordex, name))
        if inspect.isclass(public):
            yield from ((f"{name}.{n}", m) for n, m in members(public).items())


def _parameters(call):
    is_ours = inspect.isfunction(call) or dataclasses.is_dataclass(call)
    return list(inspect.signature(call).parameters.values()) if is_ours else []


def _python():
    for name, public in _calls():
        yield name
        if dataclasses.is_dataclass(public):
            yield from (f"{name}.{f.name}" for f in dataclasses.fields(public) if f.name[0] != "_")
        for at, each in enumerate(_parameters(public)):
            if each.name[0] != "_" and each.name != "self":
                yield f"{name}({each.name}=)"
                if each.kind != each.KEYWORD_ONLY:
                    yield f"{name}({each.name} at {at})"
                if each.default is not each.empty:
                    yield f"{name}(without {each.name})"


def _commands():
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield from (f"arbordex {name} argument {at}" for at in range(len(arguments)))
        for each in (each for each in command.params if each not in arguments):
            yield from (f"arbordex {name} {flag}" for flag in each.opts + each.secondary_opts)


def _contract():
    contract = arbordex_pb2.DESCRIPTOR
    for method in contract.services_by_name["Arbordex"].methods:
        streams = method.client_streaming, method.server_streaming
        yield f"rpc {method.name} {method.input_type.name} {method.output_type.name} {streams}"
    for message in contract.message_types_by_name.values():
        for field in message.fields:
            kind = getattr(field.message_type or field.enum_type, "name", field.type)
            yield f"field {message.name}.{field.name} {field.number} {kind} {field.is_repeated}"
    for enum in contract.enum_types_by_name.values():
        yield from (f"enum {value.name} {value.number}" for value in enum.values)


def _routes():
    from arbordex._web.app import create_app

    with tempfile.TemporaryDirectory() as folder, arbordex.open(folder, create=True) as db:
        routes = [each for each in create_app(db, "", "").routes if each.path.startswith("/api/")]
    return (f"route {method} {each.path}" for each in routes for method in each.methods)


def promises():
    return {*_python(), *_commands(), *_contract(), *_routes()}


def needed():
    """Return each call's arguments that have no default."""
    kinds = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    return {
        name: [p.name for p in _parameters(call) if p.default is p.empty and p.kind in kinds]
        for name, call in _calls()
    }


if __name__ == "__main__" and len(sys.argv) == 1:
    print(*sorted(promises()), sep="\n")
elif __name__ == "__main__":
    from benchmarks.released import environment

    lines = subprocess.check_output([sys.executable, "-P", __file__], env=environment(sys.argv[1]))
    Path(__file__).with_name("fixtures").joinpath(f"surface-{sys.argv[1]}.txt").write_bytes(lines)
