"""The transform engine for contracts that look at the price on equally spaced dates.

The latent state, be it a variance, an intensity or a chain, is reduced to a few basis functions
(`_basis`). One period is then a small matrix at each frequency (`_kernel`), and each contract is
a recursion with that matrix, refined until it converges (`_refine`).

It is tested against reference prices, closed forms, quadrature and simulation.
"""
