// Correlation functions of the inputs. `distance` is the sum over inputs of roughness * |difference|^power.

// With the power 2 this is the Gaussian kernel (Zhou 2011, equation 3; Chen 2013, equation 3).
vector power_exponential(vector distance) {
  return exp(-distance);
}

// variance * exp(-distance) with the power 2, for the pairs of the rows of x that lie at `places` in an n by n matrix.
// Since |a - b|^2 = |a|^2 - 2 a . b + |b|^2, one matrix product gives every exponent.
vector gaussian(matrix x, vector roughness, real variance, array[] int places) {
  vector[rows(x)] half = 0.5 * log(variance) - square(x) * roughness;
  vector[rows(x)] one = rep_vector(1, rows(x));
  return exp(between(append_col(diag_post_multiply(x, 2 * roughness), append_col(half, one))
                     * append_col(x, append_col(one, half))', places));
}

// The tiny offset keeps the gradient of the root finite where two runs share their inputs.
vector matern32(vector distance) {
  vector[rows(distance)] r = sqrt(3 * distance + 1e-40);
  return (1 + r) .* exp(-r);
}

// The tiny offset keeps the gradient of the root finite where two runs share their inputs.
vector matern52(vector distance) {
  vector[rows(distance)] r = sqrt(5 * distance + 1e-40);
  return (1 + r + square(r) / 3) .* exp(-r);
}

// |difference|^power, with a finite gradient at zero.
matrix powers(matrix difference, real power) {
  return exp(power * log(abs(difference) + 1e-300));
}

// Each column of x, stretched toward 1 by a positive warp and toward 0 by a negative one.
// A warp within 1e-8 of zero is moved just past that, where the ratio and its gradient are near their limits.
matrix warped(matrix x, vector warp) {
  vector[rows(warp)] nudge = 2e-8 * (1 - fmin(floor(1e8 * abs(warp)), 1));
  return diag_post_multiply(expm1(diag_post_multiply(x, warp + nudge)), inv(expm1(warp + nudge)));
}
