"""The extreme singular values by sweeps on AᴴA, where that has few channels and enough digits.

`choice.py` decides whether to square, and `sweeps.py` has the method. `largest.py` and
`smallest.py` differ in how they find U, which the second does by `fit.py`.
"""
