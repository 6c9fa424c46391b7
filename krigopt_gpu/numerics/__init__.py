"""Batched numerical tools that know no statistics."""
