"""Curved quadratic triangles on a periodic mesh: quadrature, assembly and a direct solver.

This package serves `homogenize`. It has no public names, and anything in it may change.
"""
