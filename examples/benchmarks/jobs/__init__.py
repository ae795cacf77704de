"""Work that people choose an SVD for. Each job takes a seed, and knows its true values.

The jobs in `tuned.py` have shaped the solver. Those in `further.py` set none of its numbers,
but their profiles have shown faults that were then mended.
"""
