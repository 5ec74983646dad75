"""Speed and reliability of single fits and paths."""
