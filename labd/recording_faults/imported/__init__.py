"""Finds faults in an imported dry and wet file, such as lost samples, clock drift and fades."""
