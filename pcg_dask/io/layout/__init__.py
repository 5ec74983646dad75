"""Finding the table, its header and its footer among the rows of a text file or a sheet."""
