"""The flowprep and flowtrain commands."""
