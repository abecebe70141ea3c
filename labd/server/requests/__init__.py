"""From a socket to a reply: identity, JSON-RPC, the methods, and admitting jobs."""
