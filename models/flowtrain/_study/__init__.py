"""`flowtrain study`: how much the choice of regions changes the result."""
