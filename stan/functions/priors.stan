// Priors of positive and bounded quantities, as densities of their logarithms and logits, up to constants.

// inv_logit(y) is Beta(a, b).
real logit_beta_lpdf(vector y, real a, real b) {
  return sum(a * log_inv_logit(y) + b * log1m_inv_logit(y));
}

// inv_logit(y) is Beta(a, b).
real logit_beta_lpdf(real y, real a, real b) {
  return a * log_inv_logit(y) + b * log1m_inv_logit(y);
}

// exp(y) is scale * BetaPrime(shape, 1), whose tails are heavy at both ends.
real log_beta_prime_lpdf(vector y, real shape, real scale) {
  return shape * sum(y) - (shape + 1) * sum(log1p_exp(y - log(scale)));
}

// exp(y) is Gamma(shape, rate).
real log_gamma_lpdf(vector y, vector shape, vector rate) {
  return dot_product(shape, y) - dot_product(rate, exp(y));
}
