"""An experiment on spectral elements: a system of ODEs, its solution and the error of both.

All of it is NumPy and SciPy. These systems are small, and a few large array operations solve them
far quicker than many small ones on tensors.
"""
