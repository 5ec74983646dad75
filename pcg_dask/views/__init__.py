"""What people look at: plots, the HTML report, and live views of a run."""
