"""Many networks in one run: one for each subject, window or file."""
