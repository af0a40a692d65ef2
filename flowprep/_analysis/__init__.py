"""Spatial statistics and summaries of a workspace."""
