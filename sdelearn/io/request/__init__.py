"""The user's request to the reader: hints about the file, and the part to keep."""
