"""Families of operators with exact answers, for measuring how often the search is right.

A family takes a seed and a number of sites, and gives a `Draw`. No answer comes from quimb_svd, and
the tests hold each against a dense solver at a small size.
"""
