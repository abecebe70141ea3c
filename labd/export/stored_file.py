"""An artifact's own HDF5 file."""

from labd.export.subject import ExportedFile, Subject


def write(subject: Subject) -> ExportedFile:
    # Its provenance already says which artifact it is.
    return ExportedFile(subject.path.read_bytes())
