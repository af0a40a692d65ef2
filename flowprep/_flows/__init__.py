"""Records counted by region and slot."""
