"""One trainer for every network, and forecasts from a trained one."""
