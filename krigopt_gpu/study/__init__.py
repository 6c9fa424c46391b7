"""The user's side of a run: ask and tell, evaluation, failures, storage and the result."""
