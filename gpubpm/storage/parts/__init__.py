"""A mesh in parts on disk: a file for each, the file that joins them, and what an unfinished run has left."""
