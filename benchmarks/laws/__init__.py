"""Laws that the search finds, and how far they can be trusted."""
