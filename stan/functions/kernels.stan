// Correlation functions of the quantitative inputs. Family 1 is the power exponential, 2 is Matern 3/2
// and 3 is Matern 5/2. bayesqq/_options/kernels.py holds the same formulas for prediction.

// `distance` is the sum over inputs of roughness * |difference|^power.
vector kernel_correlation(int family, vector distance) {
  if (family == 1) {
    return exp(-distance);
  } else {
    // The tiny offset keeps the gradient of the root finite where two runs share their inputs.
    vector[rows(distance)] r = sqrt((2 * family - 1) * distance + 1e-40);
    if (family == 2) return (1 + r) .* exp(-r);
    else return (1 + r + square(r) / 3) .* exp(-r);
  }
}
