"""The one reader of users' tables: CSV files as people save them, and tables in memory."""
