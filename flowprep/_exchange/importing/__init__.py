"""Flows that were counted elsewhere, read into a partition."""
