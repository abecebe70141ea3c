"""Reads a netlist as LTspice, KiCad or a vendor wrote it, as a circuit that ngspice can run."""
