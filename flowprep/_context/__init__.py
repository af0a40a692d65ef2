"""Weather, holidays, points of interest and graphs."""
