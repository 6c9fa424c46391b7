"""Measurements of how good the answers are."""
