// The correlations of m levels, each of which is a copy, or the negative, of one of some distinct processes.
//
// `signs` holds the matrix of those signs, with a row for each level.
vector tied_levels(matrix distinct, vector signs, int m) {
  matrix[m, rows(distinct)] copies = to_matrix(signs, m, rows(distinct));
  matrix[m, m] T = copies * with_unit_diagonal(distinct) * copies';
  // A hair short of exact, so that the matrix is still positive definite.
  return to_vector(with_unit_diagonal((1 - 1e-14) * T));
}
