"""What is wrong with a table: the refusals and warnings, each with its remedy."""
