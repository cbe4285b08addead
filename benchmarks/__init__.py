"""What measures the manual's figures. The Makefile runs each module with `python -m`."""
