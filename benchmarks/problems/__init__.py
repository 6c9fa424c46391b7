"""The problems that the measurements use."""
