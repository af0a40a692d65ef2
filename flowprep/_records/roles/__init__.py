"""Which column plays which role, found from headers and values."""
