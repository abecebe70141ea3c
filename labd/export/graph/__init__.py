"""A block model as a graph of per-sample arithmetic: the one description from which Faust and C are written."""
