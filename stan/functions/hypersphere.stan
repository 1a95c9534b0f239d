// Unrestricted correlation matrices, from hypersphere angles. The angles are listed column by column.

// The strict lower triangle of an m by m matrix, filled column by column.
matrix strict_lower(vector values, int m) {
  matrix[m, m] lower_part = rep_matrix(0, m, m);
  for (s in 1 : (m - 1)) {
    lower_part[(s + 1) : m, s] = segment(values, (s - 1) * m - pairs_in(s) + 1, m - s);
  }
  return lower_part;
}

// The angles in (0, pi) whose cosines are tanh(raw). A tiny angle stays accurate.
vector to_angles(vector raw) {
  return 2 * atan(exp(-raw));
}

// L L', where row r of L is the unit vector with r - 1 of the angles (Zhou 2011, equation 7).
matrix hypersphere(vector angles, int m) {
  matrix[m, m] earlier_columns = strict_lower(rep_vector(1, pairs_in(m)), m)';
  matrix[m, m] sines = exp(strict_lower(log(sin(angles)), m) * earlier_columns);
  return tcrossprod(sines .* add_diag(strict_lower(cos(angles), m), 1));
}

// LKJ(eta), as a density of the raw angles: the cosines of column s are Beta(shape[s], shape[s]) on (-1, 1).
// That density's mode would change with the order of the levels, so `for_mode` takes it with respect to
// det(T)^(-m / 2) dT instead.
real lkj_angles_lpdf(vector raw, real eta, int m, int for_mode) {
  vector[m - 1] count = m - linspaced_vector(m - 1, 1, m - 1);
  vector[m - 1] shape = eta + (for_mode ? rep_vector(m - 2, m - 1) : count - 1) / 2;
  vector[m] log_sines = -strict_lower(log(cosh(raw)), m)' * rep_vector(1, m);
  return dot_product(count, lgamma(shape + 0.5) - lgamma(shape)) + 2 * dot_product(shape, log_sines[1 : (m - 1)]);
}

// Raw angles, from ones whose spread under LKJ(eta) is about the same for every large eta. That suits the sampler.
// Under a small eta the data fix the angles, and a scale that moved with eta would bend the posterior.
vector unscaled(vector scaled, real eta, int m) {
  vector[rows(scaled)] later_columns;
  for (s in 1 : (m - 1)) {
    later_columns[((s - 1) * m - pairs_in(s) + 1) : (s * m - pairs_in(s + 1))] = rep_vector(m - 1 - s, m - s);
  }
  return scaled .* sqrt((12 + later_columns) ./ (10 + 2 * eta + later_columns));
}

// LKJ(eta), as a density of those scaled angles.
real scaled_lkj_lpdf(vector scaled, real eta, int m, int for_mode) {
  real log_jacobian = sum(log(unscaled(rep_vector(1, rows(scaled)), eta, m)));
  return lkj_angles_lpdf(unscaled(scaled, eta, m) | eta, m, for_mode) + log_jacobian;
}

// A correlation that all levels have in common, and `rest` for what that leaves.
matrix blended(real common, matrix rest) {
  return common + (1 - common) * rest;
}

// The same, after `rest` is lifted just enough to have no negative entry (as in Qian 2008).
matrix positively_blended(real common, matrix rest) {
  real deficit = log_sum_exp(append_row(0, -500 * to_vector(rest))) / 500; // a smooth max(0, -min(rest))
  return blended(common, (rest + deficit) / (1 + deficit));
}
