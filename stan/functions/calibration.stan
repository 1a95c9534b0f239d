// Kennedy and O'Hagan's calibration, with the emulator's own parameters held at their fit to the runs.

// The parameters as the emulator's kernel sees them, from scores that are standard normal under the priors.
// Each quantile function is a sum of small smooth steps, so that one program takes any prior.
vector from_scores(vector score, vector lowest, matrix rises, vector knots, real width) {
  vector[rows(score)] theta;
  for (k in 1 : rows(score)) {
    theta[k] = lowest[k] + rises[k] * Phi((score[k] - knots) / width);
  }
  return theta;
}

// The covariance of the emulator's errors, from the prior covariances `cross` of the settings with the runs.
// It includes the uncertainty of the trend's coefficients (Chen 2013, equation 4).
matrix emulator_covariance(matrix prior, matrix cross, matrix whitening, matrix trend, matrix trend_of_runs) {
  matrix[rows(cross), cols(cross)] explained = cross * whitening;
  return prior - tcrossprod(explained) + tcrossprod(trend - explained * trend_of_runs);
}

// The discrepancy's covariance. `separation` has a row for each entry, and a column for each roughness.
matrix discrepancy_covariance(vector sd, vector roughness, matrix separation, matrix same_response) {
  return sd * sd' .* same_response .* to_matrix(power_exponential(separation * roughness), rows(sd), rows(sd));
}

// The logarithm of a normal density, up to a constant.
real normal_density(vector residual, matrix covariance) {
  matrix[rows(residual), rows(residual)] root = cholesky_decompose(0.5 * (covariance + covariance'));
  return -sum(log(diagonal(root))) - 0.5 * dot_self(mdivide_left_tri_low(root, residual));
}
