"""From rows to a correlation matrix, and how precise that estimate is."""
