"""The fitting engine that all families share: solver, costs, multi-start search, regularisation and stopping."""
