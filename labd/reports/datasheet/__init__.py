"""A datasheet as sections of facts and curves, and those as files."""
