"""The ten largest singular triplets of the 2^50 × 2^49 Hilbert matrix."""

import time

import quimb_svd as qs

A = qs.operators.hilbert(50, col_bits=49)
began = time.perf_counter()
result = qs.svds(A, k=10, tol=1e-8)
print(result)
print(f"Time: {time.perf_counter() - began:.2f} s")
