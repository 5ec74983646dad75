"""Other people's solvers, called through their public functions where they are installed."""
