"""The worker processes, and handing steps to them."""
