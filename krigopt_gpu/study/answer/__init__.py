"""From the evaluations to the best point, its value and its interval."""
