"""A model's parameters as JSON."""

from typing import Any

import msgspec
import numpy as np

from labd.export.subject import ExportedFile, Subject


def readable(tree: Any) -> Any:
    """Return a stored model with lists for its arrays, and each block's values under their names."""
    if isinstance(tree, np.ndarray):
        return tree.tolist()
    if not isinstance(tree, dict):
        return tree
    plain = {key: readable(value) for key, value in tree.items() if key not in ("names", "knots")}
    if "names" in tree:
        plain["values"] = dict(zip(filter(None, tree["names"].split(",")), plain["values"], strict=True))
    if "order" in tree:
        plain["order"] = list(filter(None, tree["order"].split(",")))
    return plain


def write(subject: Subject) -> ExportedFile:
    parameters = readable(subject.tree) if subject.artifact.kind == "model" else {}
    content = {"labd": subject.stamp, "provenance": subject.artifact} | parameters
    return ExportedFile(msgspec.json.format(msgspec.json.encode(content), indent=1), is_stamped=True)
