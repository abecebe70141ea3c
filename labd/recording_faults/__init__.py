"""Finds what went wrong: in the takes of a session, in an imported pair, or in the residual of a poor fit."""
