"""What happened in a study, as plain data in memory and in a file."""
