"""A filter for any affine process with up to three factors that stay at or above zero.

It follows Bates, "Maximum Likelihood Estimation of Latent Affine Processes". Over one period, the
return X and the next state Y' have the joint transform

    E exp(sX + ψ'Y') = E exp(A(s, ψ) + B(s, ψ)'Y),

where the last expectation is over the law of the state Y given the past. Inverting that in s, at
the return, gives its density, and the Taylor terms in ψ give the moments of Y' given the return
too. The one approximation is to go on with a mixture of gamma laws that has those moments.

    _coefficients   the numbers that the dynamics come to, with their derivatives
    _long_run       the law that the filter starts from
    _equations      A and B, the inversion's integrand, and the mixture, as formulas
    _contours       where the inversion puts its nodes
    _accuracy       how many nodes it takes
    _saddle         the contour for a crash
    _table          A and B at the nodes
    _kernels        the loops that run the formulas, and their adjoints
    _update         how series beside the returns update the state
    _filter         one pass over the returns, and its gradient
    _checked        passes that are refined until two agree
    _continuation   those passes, continued over later returns
    _smoother       the states and the jumps given all the returns
    _latent         states, jumps and residuals
    _moment_filter  the filter as other layers see it
"""
