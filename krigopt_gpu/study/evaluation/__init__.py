"""Calling the objective: here, in worker processes, on an executor, or as a program."""
