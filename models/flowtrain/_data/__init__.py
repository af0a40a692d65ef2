"""From a partition to windows: splits, gaps, factors and graphs, with nothing from the future."""
