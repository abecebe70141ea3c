"""The measurements of a datasheet, and what follows from several of them: comparisons, tapers and matches."""
