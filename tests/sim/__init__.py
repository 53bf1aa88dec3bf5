"""Whole flows in virtual time."""
