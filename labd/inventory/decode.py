"""Turns a TOML file into a schema class, with errors that name the file, the key and the fix."""

from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

import msgspec

from labd.errors import LabError, suggest
from labd.inventory.schema import FORMAT_VERSION

T = TypeVar("T", bound=msgspec.Struct)


class KeyProblem(Exception):
    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")


def decode_table(table: dict[str, Any], path: Path, schema: type[T]) -> T:
    """`table` is the content of the file at `path`."""
    version = table.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise LabError(f"{path}: format_version: {version} comes from a newer labd. Upgrade labd.")
    try:
        return _convert_table(table, schema, "")
    except KeyProblem as problem:
        raise LabError(f"{path}: {problem}") from None


def _convert_table(table: object, schema: type[T], prefix: str) -> T:
    fields = {field.name: field for field in msgspec.structs.fields(schema)}
    if not isinstance(table, dict):
        example = ", ".join(f"{name} = ..." for name in list(fields)[:2])
        raise KeyProblem(prefix[:-1], f"{table!r} is not a table. Write it as {{ {example} }}.")
    values = {}
    for written, value in table.items():
        name = written.lower()
        if name not in fields:
            raise KeyProblem(prefix + written, f"unknown key. {suggest(written, fields)}")
        if name in values:
            raise KeyProblem(prefix + written, "is given twice, in different letter case. Remove one.")
        values[name] = _convert(value, fields[name].type, prefix + written)
    for name, field in fields.items():
        if field.required and name not in values:
            fix = f"Set it to {text}." if (text := _description(field.type)) else f"Add a [{name}] table."
            raise KeyProblem(prefix + name, f"is missing. {fix}")
    return schema(**values)


def _convert(value: object, annotation: Any, key: str) -> object:
    # msgspec alone would do the conversion, but its errors leave out the names of table entries.
    if type(None) in get_args(annotation):
        annotation = get_args(annotation)[0]
    if get_origin(annotation) is dict:
        if not isinstance(value, dict):
            raise KeyProblem(key, f"must be a table. Write each entry as {key}.NAME.")
        return {name: _convert(item, get_args(annotation)[1], f"{key}.{name}") for name, item in value.items()}
    if isinstance(annotation, type) and issubclass(annotation, msgspec.Struct):
        return _convert_table(value, annotation, key + ".")
    try:
        return msgspec.convert(value, annotation)
    except msgspec.ValidationError:
        raise KeyProblem(key, f"{value!r} will not do. Set it to {_description(annotation)}.") from None


def _description(annotation: Any) -> str:
    return str(get_args(annotation)[1].description) if get_origin(annotation) is Annotated else ""
