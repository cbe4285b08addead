"""Pages, figures and sample files that the manual takes from the code."""
