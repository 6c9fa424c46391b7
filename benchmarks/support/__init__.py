"""What the measurements share: the peers, worker processes and tables."""
