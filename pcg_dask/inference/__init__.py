"""From a correlation matrix to tests and graphs, on arrays alone, so that workers can run it."""
