"""What the manual makes public, as lines of text: names, arguments, flags and keys."""

import inspect
import re
from typing import get_args

import msgspec
import typer.main

import labctl
from labctl.cli import _app_for
from labd.inventory import schema
from labd.jobs.kinds import KINDS
from labd.protocol import replies
from labd.protocol.errors import Code
from labd.protocol.events import EventType
from labd.server.requests.methods import METHODS

REQUIRED = " is required"


def _python():
    yield from (f"labctl.{name}" for name in labctl.__all__)
    for name, method in inspect.getmembers(labctl.Client, inspect.isfunction):
        if name.startswith("_") and not name.startswith("__"):
            continue
        yield f"Client.{name}"
        for position, parameter in enumerate(inspect.signature(method).parameters.values()):
            place = "by name" if parameter.kind is parameter.KEYWORD_ONLY else f"at {position}"
            yield f"Client.{name}: {parameter.name} {place}"
            if parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD:
                yield f"Client.{name}: {parameter.name}{REQUIRED}"


def _keys():
    requests = {f"job {kind.request.__struct_config__.tag}": kind.request for kind in KINDS.values()}
    requests |= {f"method {name}": one.params for name, one in METHODS.items() if inspect.isclass(one.params)}
    for name, struct in requests.items():
        yield name
        for field in msgspec.structs.fields(struct):
            yield f"{name}: {field.name}"
            if field.required:
                yield f"{name}: {field.name}{REQUIRED}"
    # The released client refuses a reply whose key has another type, so those are part of the promise.
    for struct in (labctl.Job, labctl.Status, labctl.Artifact, labctl.Event, replies.Result):
        for name, kind in struct.__annotations__.items():
            spelled = re.sub(r"\b\w+\.|<(?:class|enum) '|'>", "", str(kind))
            yield f"reply {struct.__name__}: {name} is {spelled}"
    # The names of the inventory's classes are not public, so its keys go by their paths.
    for file, struct in (("lab.toml", schema.Inventory.__annotations__["lab"]), ("device", schema.Device)):
        yield from (f"{file}: {path}" for path in _key_paths(struct))
    yield f"states: {' '.join(replies.State)}"
    yield from (f"error {int(code)}" for code in Code)
    yield from (f"event {name}" for name in get_args(EventType))


def _key_paths(kind, prefix=""):
    if inspect.isclass(kind) and issubclass(kind, msgspec.Struct):
        for field in msgspec.structs.fields(kind):
            yield prefix + field.name
            yield from _key_paths(field.type, f"{prefix}{field.name}.")
    for inner in get_args(kind):
        yield from _key_paths(inner, prefix)


def _commands(name, command):
    yield name
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for parameter in command.params:
        is_argument = parameter in arguments
        spellings = (
            [f"argument {arguments.index(parameter)}"] if is_argument else parameter.opts + parameter.secondary_opts
        )
        yield from (f"{name}: {spelling}" for spelling in spellings)
        if parameter.required:
            yield f"{name}: {spellings[0]}{REQUIRED}"
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {word}", subcommand)


def surface(labd_app):
    lines = [*_python(), *_keys()]
    for name, app in (("labd", labd_app), ("labctl", _app_for(""))):
        lines += _commands(name, typer.main.get_command(app))
    return sorted(set(lines))
