"""A run as it is stored in the workspace."""
