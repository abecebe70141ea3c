"""The interface by which a long fit keeps its state, so that another process can go on with it."""

from typing import Any


class Checkpoint:
    """A place for a fit's state. This base class keeps nothing."""

    def load(self) -> Any:
        """Return the state that was last kept, or None if there is none."""

    def keep(self, state: object) -> None:
        """Replace the kept state with a copy of this one, if that is due."""
