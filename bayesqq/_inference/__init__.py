"""From a Stan density to parameter draws: the search for modes, the sampler and the Laplace approximation."""
