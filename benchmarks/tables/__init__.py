"""Warnings and adjustments, on tables that break the model."""
