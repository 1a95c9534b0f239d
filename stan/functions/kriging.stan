// Generalised least squares, for a correlation matrix K and the columns Y = [trend, response].
// All that the likelihood needs is one vector, `gls`: log det K, and then Y' K^-1 Y, flattened.

// `gls`, for K with the off-diagonal entries R. The last rows of the Cholesky factor of [K, Y; Y', huge I] are
// (L^-1 Y)', so one factorisation does the triangular solve as well.
vector least_squares(vector R, vector diagonal_of_K, matrix Y, array[] int layout) {
  int n = rows(Y);
  int size = n + cols(Y);
  vector[2 + n * (cols(Y) + 1)] others = append_row([0, 1e100]', append_row(to_vector(Y), diagonal_of_K));
  matrix[size, size] L = cholesky_decompose(to_matrix(append_row(others, R)[layout], size, size));
  matrix[cols(Y), n] whitened = L[(n + 1) : size, 1 : n];
  return append_row(2 * sum(log(diagonal(L)[1 : n])), to_vector(whitened * whitened'));
}

// The Cholesky factor of Y' K^-1 Y.
matrix gram_root(vector gls, int n_terms) {
  return cholesky_decompose(to_matrix(gls[2 : ], n_terms + 1, n_terms + 1));
}

// The residual sum of squares at the best coefficients (Zhou 2011, equation 15).
real residual_squares(vector gls, int n_terms) {
  return square(gram_root(gls, n_terms)[n_terms + 1, n_terms + 1]);
}

// log det K. Integrating the trend's coefficients out, rather than maximising over them, adds log det F' K^-1 F.
real log_determinants(vector gls, int n_terms, int integrated) {
  vector[n_terms + 1] logs = log(diagonal(gram_root(gls, n_terms)));
  return gls[1] + 2 * integrated * (sum(logs) - logs[n_terms + 1]);
}

// The trend's coefficients, given the rest.
vector trend_rng(vector gls, int n_terms, real sd) {
  matrix[n_terms + 1, n_terms + 1] root = gram_root(gls, n_terms);
  row_vector[n_terms] whitened = to_row_vector(normal_rng(root[n_terms + 1, 1 : n_terms], sd));
  return mdivide_right_tri_low(whitened, root[1 : n_terms, 1 : n_terms])';
}
