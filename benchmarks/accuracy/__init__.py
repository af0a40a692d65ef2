"""Forecast accuracy on public data. See docs/accuracy.md."""
