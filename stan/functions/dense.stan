// What the likelihood needs of a covariance K and the columns Y = [trend, response]:
// append_row(log det K, to_vector(Y' K^-1 Y)).

// `bordered` is [K, Y; Y', huge I]. The last rows of its Cholesky factor are (L^-1 Y)', so one
// factorisation does the triangular solve as well, in two thirds of the time.
vector dense_terms(matrix bordered, int n) {
  int size = rows(bordered);
  matrix[size, size] L = cholesky_decompose(bordered);
  matrix[size - n, n] whitened = L[(n + 1) : size, 1 : n];
  return append_row(2 * sum(log(diagonal(L)[1 : n])), to_vector(whitened * whitened'));
}
