// The correlations of m levels, each of which is a copy, or the negative, of one of k distinct processes.
//
// `distinct` starts with those processes' matrix, and `signs` holds the m by k matrix of the signs.
vector tied_levels(vector distinct, vector signs, int m, int k) {
  matrix[m, k] copies = to_matrix(signs, m, k);
  matrix[m, m] T = copies * with_unit_diagonal(to_matrix(distinct[1 : (k * k)], k, k)) * copies';
  // A hair short of exact, so that the matrix is still positive definite.
  return to_vector(with_unit_diagonal((1 - 1e-14) * T));
}
