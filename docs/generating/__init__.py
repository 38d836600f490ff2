"""What `docs/generate.py` writes into the marked regions of the manual, one module for each kind of region."""
