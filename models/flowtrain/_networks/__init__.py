"""The networks, one file each, and the contract between them and the trainer."""
