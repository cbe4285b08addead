"""Figures from arrays, shared by TensorBoard, the report and `sdelearn inspect`.

`records`, `views`, `samples` and `archive` need NumPy only; the other modules import matplotlib.
"""
