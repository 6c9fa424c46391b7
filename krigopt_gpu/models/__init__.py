"""Kriging models, response surfaces and variograms.

Import from the modules: the plain tensor functions need no BoTorch, which is slow to import.
"""
