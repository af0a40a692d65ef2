"""Errors, baselines and intervals. Nothing here needs torch."""
