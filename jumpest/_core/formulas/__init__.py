"""Compile a formula, written once in plain arithmetic, together with its gradient.

A formula is a Python function with no branch on a value. It is called once with `Expression`s in
place of numbers, which record what it does. The record gives the adjoint pass by the chain rule,
and both passes become vector instructions inside a numba kernel. A term that is absent from a model
is the constant 0, and costs nothing.
"""
