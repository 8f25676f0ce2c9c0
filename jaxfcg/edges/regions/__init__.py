"""Piecewise smooth functions in 2D, as sums of polynomials that each live inside a closed curve.

All of it runs on the host, in the box [−½, ½]², where a point is the complex number x + iy.
"""
