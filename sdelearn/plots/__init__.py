"""Figures from arrays, shared by TensorBoard, the report and `sdelearn inspect`.

`records`, `views` and `archive` need NumPy only; the other modules import matplotlib.
"""
