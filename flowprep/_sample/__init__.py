"""A seeded simulator of a synthetic city."""
