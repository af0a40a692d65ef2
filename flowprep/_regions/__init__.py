"""Regions, their geometry, and which one a point falls in."""
