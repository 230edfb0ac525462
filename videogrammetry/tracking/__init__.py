"""Referencing dots across cameras, and their identities through time."""
