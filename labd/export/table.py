"""Rows of results as CSV."""

from labd.export.subject import ExportedFile, Subject
from labd.protocol.tables import to_csv


def write(subject: Subject) -> ExportedFile:
    return ExportedFile(to_csv(subject.rows))
