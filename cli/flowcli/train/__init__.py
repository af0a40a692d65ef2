"""The subcommands of flowtrain, one file each."""
