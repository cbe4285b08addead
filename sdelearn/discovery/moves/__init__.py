"""The changes that the search can make to a trial, a kind in each file."""
