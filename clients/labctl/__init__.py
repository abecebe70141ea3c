"""The Python client for labd. What this module exports is the public interface."""

from labctl.client import Client
from labctl.connection import DaemonAway
from labd.errors import LabError
from labd.protocol.errors import RpcError
from labd.protocol.replies import Artifact, Event, Job, State, Status
from labd.protocol.requests import (
    Calibration,
    Chain,
    Classify,
    Compare,
    Evaluate,
    Explore,
    Export,
    Fit,
    Import,
    ImportModel,
    Join,
    Level,
    Measure,
    Pack,
    Render,
    Report,
    RigCheck,
    Run,
    Stimulus,
    Sweep,
    TimeVariance,
)

__all__ = [
    "Artifact",
    "Calibration",
    "Chain",
    "Classify",
    "Client",
    "Compare",
    "DaemonAway",
    "Evaluate",
    "Event",
    "Explore",
    "Export",
    "Fit",
    "Import",
    "ImportModel",
    "Job",
    "Join",
    "LabError",
    "Level",
    "Measure",
    "Pack",
    "Render",
    "Report",
    "RigCheck",
    "RpcError",
    "Run",
    "State",
    "Status",
    "Stimulus",
    "Sweep",
    "TimeVariance",
]
