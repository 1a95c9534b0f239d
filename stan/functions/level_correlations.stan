// The correlation matrix of one factor's levels, in each of its forms.
//
// Each form maps unconstrained numbers `raw` to a matrix that is valid by construction, and to the log prior of
// `raw`. With `for_mode`, the prior is instead on a measure that ignores the order of the levels.
// `settings` holds a form's constants. bayesqq/_options/correlations.py supplies them, and the form's number.

// What every form returns. The two share a vector because the embedded engine has no tuples.
vector with_prior(matrix T, real log_prior) {
  return append_row(to_vector(T), log_prior);
}

matrix with_unit_diagonal(matrix a) {
  return add_diag(a, 1 - diagonal(a));
}

matrix gaps(vector position) {
  return rep_matrix(position, rows(position)) - rep_matrix(position', rows(position));
}

// The log density, up to a constant, of y when inv_logit(y) is Beta(a, b).
real logit_beta(vector y, real a, real b) {
  return sum(a * log_inv_logit(y) + b * log1m_inv_logit(y));
}

// Unrestricted, under LKJ(eta).
vector lkj_levels(vector raw, int m, real eta, int for_mode) {
  matrix[m, m] y = strict_lower(raw, m);
  vector[m - 1] shape = for_mode ? rep_vector(eta - 1 + 0.5 * m, m - 1) : lkj_shapes(eta, m);
  return with_prior(tcrossprod(hypersphere_cholesky(y)), 2 * dot_product(shape, log_sines(y)));
}

// The shrinkage prior on an unrestricted matrix is T = c + (1 - c) Omega, with c ~ Beta(settings[1:2]),
// Omega ~ LKJ(eta) and log(eta - settings[5]) ~ normal(settings[3:4]). A large eta makes T exchangeable.
// The next three forms are that one prior in three sets of coordinates. All end with c and eta.

// The prior's log density over the entries of T and those two numbers, `last`. The first makes c a share of the most
// that T allows: c < 1 / (1 + excess), where 1 + excess = 1' T^-1 1.
real shrinkage_density(real log_det, real excess, vector last, int m, vector settings, int for_mode) {
  real share = last[1];
  real eta = settings[5] + exp(settings[3] + settings[4] * last[2]);
  real log_c = log_inv_logit(share) - log1p(excess);
  real log1m_c = log(excess + inv_logit(-share)) - log1p(excess);
  real log_det_omega = log_det + log1m_inv_logit(share) - m * log1m_c;
  real log_prior = settings[1] * log_c + settings[2] * log1m_c;
  if (for_mode) {
    log_prior += 0.5 * m * log_det_omega;
  } else {
    log_prior += (eta - 1) * log_det_omega - lkj_log_volume(eta, m) - 0.5 * square(last[2]);
    log_prior += log1m_inv_logit(share) - (pairs_in(m) + 1) * log1m_c;
  }
  return log_prior;
}

// The angles of T itself, which suit data that pin T down.
vector shrunk_levels(vector raw, int m, vector settings, int for_mode) {
  matrix[m, m] y = strict_lower(raw, m);
  matrix[m, m] L = hypersphere_cholesky(y);
  real excess = dot_self(mdivide_left_tri_low(L[2 : m, 2 : m], 2 * inv_logit(-2 * y[2 : m, 1])));
  real log_prior = shrinkage_density(2 * sum(log_sines(y)), excess, segment(raw, pairs_in(m) + 1, 2), m, settings, for_mode);
  if (!for_mode) log_prior += 2 * dot_product(lkj_shapes(1, m), log_sines(y));
  return with_prior(tcrossprod(L), log_prior);
}

// The regressions of dependent_levels.stan, which suit data that make T singular. For sampling only.
// `settings` goes on with the log determinant of the components' covariance, and that file's two matrices.
vector dependent_levels(vector raw, int m, vector settings) {
  int pairs = pairs_in(m);
  vector[m * m + 2] built = dependent_root(raw, to_matrix(segment(settings, 7, m * m), m, m),
                                           to_matrix(segment(settings, 7 + m * m, pairs * pairs), pairs, pairs));
  matrix[m, m] H = to_matrix(built[1 : (m * m)], m, m);
  real excess = dot_self(mdivide_left(H, rep_vector(1, m))) - 1;
  real log_prior = shrinkage_density(settings[6] + built[m * m + 1], excess, segment(raw, pairs + m + 1, 2), m, settings, 0);
  return with_prior(tcrossprod(H), log_prior + built[m * m + 2]);
}

// The angles of Omega in units of their prior spread, which suit data that say little. For sampling only.
vector loosely_shrunk_levels(vector raw, int m, vector settings) {
  int pairs = pairs_in(m);
  real c = inv_logit(raw[pairs + 1]);
  real eta = settings[5] + exp(settings[3] + settings[4] * raw[pairs + 2]);
  vector[m - 1] shape = lkj_shapes(eta, m);
  matrix[m, m] y = diag_post_multiply(strict_lower(raw, m), append_row(inv_sqrt(2 * shape), 1));
  real log_prior = settings[1] * log(c) + settings[2] * log1m_inv_logit(raw[pairs + 1]) - 0.5 * square(raw[pairs + 2]);
  log_prior += 2 * dot_product(shape, log_sines(y)) - lkj_log_volume(eta, m);
  log_prior += -0.5 * dot_product(m - linspaced_vector(m - 1, 1, m - 1), log(shape));
  return with_prior(c + (1 - c) * tcrossprod(hypersphere_cholesky(y)), log_prior);
}

// One correlation, uniform on (0, 1), for every pair (Qian 2008, 4.1).
vector exchangeable_levels(vector raw, int m) {
  return with_prior(with_unit_diagonal(rep_matrix(inv_logit(raw[1]), m, m)), logit_beta(raw, 1, 1));
}

// exp(-(theta_r + theta_s)), with exp(-2 theta_r) uniform (Qian 2008, 4.2).
vector multiplicative_levels(vector raw, int m) {
  vector[m] weight = inv_logit(raw);
  return with_prior(with_unit_diagonal(weight * weight'), logit_beta(raw, 2, 1));
}

// One correlation within each group and one between groups (Qian 2008, 4.3).
// `settings` is the levels' membership matrix. The last of `raw` is a share of the largest valid value.
vector grouped_levels(vector raw, int m, vector settings) {
  int groups = rows(raw) - 1;
  matrix[m, groups] member = to_matrix(settings, m, groups);
  vector[groups] within = inv_logit(raw[1 : groups]);
  vector[groups] scale = inv_sqrt(within + (1 - within) ./ (member' * rep_vector(1, m))); // of each group's mean
  vector[groups] spectrum = eigenvalues_sym(add_diag(scale * scale', -square(scale)));
  real between = -inv_logit(raw[groups + 1]) / spectrum[1];
  matrix[m, m] T = between + diag_post_multiply(member, within - between) * member';
  return with_prior(with_unit_diagonal(T), logit_beta(raw, 1, 1));
}

// A correlation for each lag (Qian 2008, equation 9), from partial autocorrelations by Durbin's recursion.
// The prior draws the partial autocorrelations of longer lags toward zero.
vector toeplitz_levels(vector raw, int m) {
  vector[m - 1] partial = 2 * inv_logit(raw) - 1;
  vector[m - 1] coefficients = partial;
  vector[m] by_lag = append_row(1, partial);
  real unexplained = 1 - square(partial[1]);
  real log_prior = logit_beta(raw[1 : 1], 2, 1);
  matrix[m, m] T;
  for (k in 2 : (m - 1)) {
    vector[k - 1] backwards = reverse(coefficients[1 : (k - 1)]);
    by_lag[k + 1] = dot_product(backwards, by_lag[2 : k]) + partial[k] * unexplained;
    coefficients[1 : (k - 1)] = coefficients[1 : (k - 1)] - partial[k] * backwards;
    unexplained *= 1 - square(partial[k]);
    log_prior += logit_beta(raw[k : k], k, k);
  }
  vector[2 * m - 1] mirrored = append_row(reverse(by_lag), by_lag[2 : m]);
  for (s in 1 : m) T[ : , s] = segment(mirrored, m - s + 1, m);
  return with_prior(T, log_prior);
}

// rho^|r - s|, with rho uniform (Qian 2008, 4.4).
vector autoregressive_levels(vector raw, int m) {
  return with_prior(exp(log_inv_logit(raw[1]) * abs(gaps(linspaced_vector(m, 1, m)))), logit_beta(raw, 1, 1));
}

// A Gaussian kernel on positions from 0 to 1 (Qian 2008, 4.4). raw[1] is its log roughness.
// The positions are `settings`, or else their steps are Dirichlet(2), from the rest of `raw`.
vector ordinal_levels(vector raw, int m, vector settings) {
  vector[m] position;
  real log_prior = -0.5 * square(raw[1] / 3);
  if (rows(settings) > 0) {
    position = settings;
  } else {
    vector[m - 1] log_step = log_softmax(append_row(raw, 0)[2 : m]);
    position = append_row(0, cumulative_sum(exp(log_step)));
    log_prior += 2 * sum(log_step);
  }
  return with_prior(exp(-exp(raw[1]) * square(gaps(position))), log_prior);
}

// Rotating a set of points changes no inner product, so point k is given only k coordinates.
matrix unrotated_points(vector raw, int first, int count, int rank) {
  matrix[count, rank] point = rep_matrix(0, count, rank);
  for (k in 1 : rank) point[k : count, k] = segment(raw, first + (k - 1) * count - pairs_in(k - 1), count - k + 1);
  return point;
}

// The volume of those rotations, which leaves the prior the same for every point.
real log_rotations(matrix point) {
  real total = 0;
  for (k in 1 : (cols(point) - 1)) total += 0.5 * (cols(point) - k) * log(square(point[k, k]));
  return total;
}

// The correlations of common + spread^2 W W' + I. `raw` is log common, log spread, then W.
vector low_rank_levels(vector raw, int m, int rank, int for_mode) {
  matrix[m, rank] W = unrotated_points(raw, 3, m, rank);
  matrix[m, m] covariance = add_diag(exp(raw[1]) + exp(2 * raw[2]) * tcrossprod(W), 1);
  vector[m] scale = inv_sqrt(diagonal(covariance));
  real log_prior = -0.5 * (square((raw[1] - 1) / 3) + square(raw[2] / 1.5) + sum(square(W)));
  if (!for_mode) log_prior += log_rotations(W);
  return with_prior(covariance .* (scale * scale'), log_prior);
}

// exp(-squared distance) between latent points. `raw` is their log spread, then the points after the first.
vector latent_levels(vector raw, int m, int rank, int for_mode) {
  matrix[m - 1, rank] point = unrotated_points(raw, 2, m - 1, rank);
  matrix[m, m] distance = rep_matrix(0, m, m);
  for (k in 1 : rank) distance += square(gaps(append_row(0, point[ : , k])));
  real log_prior = -0.5 * (square((raw[1] + 1) / 1.5) + sum(distance) / (2 * m));
  if (!for_mode) log_prior += log_rotations(point);
  return with_prior(exp(-exp(2 * raw[1]) * distance), log_prior);
}

vector level_correlation(int form, vector raw, int m, int rank, vector settings, int for_mode) {
  if (form == 1) return lkj_levels(raw, m, settings[1], for_mode);
  else if (form == 2) return shrunk_levels(raw, m, settings, for_mode);
  else if (form == 3) return loosely_shrunk_levels(raw, m, settings);
  else if (form == 4) return exchangeable_levels(raw, m);
  else if (form == 5) return multiplicative_levels(raw, m);
  else if (form == 6) return grouped_levels(raw, m, settings);
  else if (form == 7) return toeplitz_levels(raw, m);
  else if (form == 8) return autoregressive_levels(raw, m);
  else if (form == 9) return ordinal_levels(raw, m, settings);
  else if (form == 10) return low_rank_levels(raw, m, rank, for_mode);
  else if (form == 11) return latent_levels(raw, m, rank, for_mode);
  else if (form == 12) return dependent_levels(raw, m, settings);
  else return append_row(settings, 0); // form 0: a matrix that is given
}
