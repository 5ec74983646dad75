"""From any input to a checked table: reading, preprocessing and diagnostics, in order."""
