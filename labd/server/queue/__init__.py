"""The durable queue: its jobs, why they wait, whose turn it is, and what recurs."""
