"""The table for a paper as a file. `formats.py` chooses the writer, and each of the others writes one format."""
