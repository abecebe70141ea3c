"""Fits, loads, renders and exports models with no daemon. What this module exports is the public interface."""

from labd.errors import LabError
from labd.standalone.fitting import fit
from labd.standalone.model_file import FittedModel, chain, load

__all__ = ["FittedModel", "LabError", "chain", "fit", "load"]
