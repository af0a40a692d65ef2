"""The subcommands of flowprep, one file each."""
