"""Runs in parts, by one process or by the ranks of an MPI job."""
