"""Fits, loads, renders and exports models with no daemon. What this module exports is the public interface."""

from labd.errors import LabError
from labd.notebook.fitting import fit
from labd.notebook.model_file import FittedModel, chain, load

__all__ = ["FittedModel", "LabError", "chain", "fit", "load"]
