"""What the user gets back: networks, comparisons, their tables and their files."""
