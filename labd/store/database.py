"""Structs as JSON in SQLite's rows."""

import sqlite3
from typing import TypeVar

import msgspec

from labd.protocol.problems import encode_json

T = TypeVar("T")


def to_json(value: object) -> str:
    return encode_json(value).decode()


class Database(sqlite3.Connection):
    def bodies(self, schema: type[T], query: str, *arguments: object) -> list[T]:
        """Return the query's one column, decoded."""
        return [msgspec.json.decode(body, type=schema) for (body,) in self.execute(query, arguments)]

    def body(self, schema: type[T], query: str, *arguments: object) -> T | None:
        return next(iter(self.bodies(schema, query, *arguments)), None)

    def column(self, query: str, *arguments: object) -> list[str]:
        return [value for (value,) in self.execute(query, arguments)]

    def starting(self, table: str, column: str, prefix: str) -> list[str]:
        """Return a few of the values that start so."""
        query = f"SELECT DISTINCT {column} FROM {table} WHERE {column} >= ? AND {column} < ? LIMIT 6"
        return self.column(query, prefix, prefix + "~")
