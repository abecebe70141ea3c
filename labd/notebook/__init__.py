"""Fits, loads, renders and exports models with no daemon. What this module exports is the public interface."""

from labd.errors import LabError
from labd.notebook.fitting import fit
from labd.notebook.model_file import FittedModel, load

__all__ = ["FittedModel", "LabError", "fit", "load"]
