"""Finds faults in the takes of a live session, such as dropouts, clipping and changes of level."""
