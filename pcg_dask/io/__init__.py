"""Files and objects in memory, read into columns of numbers."""
