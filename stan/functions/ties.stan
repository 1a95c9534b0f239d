// A factor some of whose levels are tied: each is a copy, or the negative, of one of k distinct processes.
//
// `settings` holds the m by k matrix of those signs, then the constants of the distinct processes' `form`.
vector tied_levels(int form, vector raw, int m, int k, vector settings, int for_mode) {
  matrix[m, k] copies = to_matrix(settings[1 : (m * k)], m, k);
  vector[k * k + 1] built = level_correlation(form, raw, k, 0, settings[(m * k + 1) : rows(settings)], for_mode);
  matrix[m, m] T = copies * with_unit_diagonal(to_matrix(built[1 : (k * k)], k, k)) * copies';
  // A hair short of exact, so that the matrix is still positive definite.
  return with_prior(with_unit_diagonal((1 - 1e-14) * T), built[k * k + 1]);
}
