"""The parts of an import: what the dry file is, how the two files line up, and what went wrong on the way."""
