"""What is special to generators of Markov or Lindblad type, which conserve a sum or a trace.

`simple.py` finds their null vectors of small bond, and `known_zeros.py` the value that follows
those. `iteration.py` finds the steady states, by the sweeps of `../steady_state.py` or by the steps
of `newton.py`.
"""
