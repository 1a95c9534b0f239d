// Coordinates for a correlation matrix that is nearly singular, because exact data show a linear relation among the
// levels. In the angles that relation is a thin, curved ridge. In the coefficients of a regression it is straight.
//
// A covariance Sigma comes from regressing each of the levels' principal components on those before it. The
// correlation matrix T then differs from it only in the diagonal of the inverse: T^-1 = Sigma^-1 + diag(lambda).
// The m extra numbers `lambda` get a normalised density given T, so they leave the distribution of T alone.

// A root H of T = H H', flattened, then log det T less a constant, then the log density of the change of variables.
//
// `raw` holds the coefficients, then the log of each regression's residual sd. A row of the coefficients is confined
// in proportion to that sd, in the directions onto which `confined` projects, so there it is scaled to match.
vector dependent_root(vector raw, matrix components, matrix confined) {
  int m = rows(components);
  vector[m] log_sd = segment(raw, pairs_in(m) + 1, m);
  vector[m] width = sqrt(exp(2 * log_sd) + 0.1);
  matrix[m, m] scaled = diag_pre_multiply(width - 1, strict_lower(confined * raw[1 : pairs_in(m)], m));
  matrix[m, m] H = components * mdivide_left_tri_low(add_diag(-strict_lower(raw, m) - scaled, 1), diag_matrix(exp(log_sd)));
  vector[m] lambda = rep_vector(0, m);
  real log_det_gain = 0;
  real log_density = sum(log(width)' * strict_lower(diagonal(confined), m));
  matrix[m, m] update;
  matrix[m, m] metric_root;

  // Newton's method. Each step squares the error, which starts at a size of about 0.15 in each direction.
  for (step in 1 : 6) {
    matrix[m, m] T = tcrossprod(H);
    vector[m] change = mdivide_left_spd(square(T), diagonal(T) - 1);
    matrix[m, m] root;
    update = H' * diag_pre_multiply(change, H);
    root = cholesky_decompose(add_diag(0.5 * (update + update'), 1));
    H = mdivide_left_tri_low(root, H')';
    lambda += change;
    log_det_gain -= 2 * sum(log(diagonal(root)));
  }
  // Six steps fall short only beyond six of lambda's standard deviations. This rejects such points.
  log_density += log1m(100 * dot_self(to_vector(update)));
  H = diag_pre_multiply(inv_sqrt(rows_dot_self(H)), H);

  // lambda is normal, with the precision (T .* T) / 0.15^2. Sigma exists within 1 / 0.15 of those standard deviations.
  metric_root = cholesky_decompose(square(tcrossprod(H)));
  log_density += 2 * dot_product(m + 1 - linspaced_vector(m, 1, m), log_sd) + (m + 1) * log_det_gain;
  log_density += -sum(log(diagonal(metric_root))) - 0.5 * dot_self(metric_root' * lambda / 0.15);
  return append_row(to_vector(H), [2 * sum(log_sd) + log_det_gain, log_density]');
}
