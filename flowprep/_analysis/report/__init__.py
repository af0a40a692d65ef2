"""One HTML file to explore flows, a forecast and the quality of the data."""
