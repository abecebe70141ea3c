"""Lets a .nam file stand wherever a command takes a model."""

from pathlib import Path

from labctl.cli.options import file_label
from labctl.cli.output import note
from labctl.client import Client
from labd.errors import LabError, printable
from labd.protocol.formats import IMPULSE_RESPONSE_ENDINGS
from labd.protocol.requests import ImportModel


def files_named(name: str, is_stage: bool = False) -> list[Path]:
    """Return the file that a model's name stands for, if any. Only a chain's stage may be an impulse response."""
    return [Path(name)] if name.lower().endswith((".nam", *IMPULSE_RESPONSE_ENDINGS * is_stage)) else []


def model_named(client: Client, name: str, is_stage: bool = False) -> str:
    """Return the name as it is, or for such a file the id of the model that the lab then stores."""
    path = Path(name)
    if not files_named(name, is_stage) or (
        not path.exists() and name in (row.device for row in client.results(kind="model"))
    ):
        return name
    # With its ending, so that it never stands for a device that was measured.
    request = ImportModel(device=printable(path.name)[-200:], input=client.upload(path), input_name=file_label(path))
    job = client.wait(client.submit(request))
    if "model" not in job.result:
        raise LabError(job.error or f"The import of {name} was {job.state}. Give the command again.")
    note(" ".join([f"{file_label(path)} is now model {job.result['model']}.", *job.result["warnings"]]))
    return job.result["model"]
