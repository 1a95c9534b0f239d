// Correlation matrices from hypersphere angles (Zhou 2011, equation 7).
//
// An angle theta in (0, pi) is held as the real number y = atanh(cos(theta)). Its cosine is tanh(y) and its
// sine is 1 / cosh(y), so both stay accurate when the angle is tiny.

// The strict lower triangle of an m by m matrix, filled column by column.
matrix strict_lower(vector values, int m) {
  matrix[m, m] lower_part = rep_matrix(0, m, m);
  for (s in 1 : (m - 1)) {
    lower_part[(s + 1) : m, s] = segment(values, (s - 1) * m - (s * (s - 1)) %/% 2 + 1, m - s);
  }
  return lower_part;
}

// The Cholesky factor whose rows are the unit vectors with the angles y.
matrix hypersphere_cholesky(matrix y) {
  int m = rows(y);
  matrix[m, m] earlier_columns = strict_lower(rep_vector(1, pairs_in(m)), m)';
  return exp(-log(cosh(y)) * earlier_columns) .* (tanh(y) + identity_matrix(m));
}

// The sum of the log sines of the angles y, for each column but the last, which has none.
vector log_sines(matrix y) {
  return -(log(cosh(y[ : , 1 : (cols(y) - 1)]))' * rep_vector(1, rows(y)));
}

// Under LKJ(eta) the cosines are independent, and those of column s are Beta(shape[s], shape[s]) on (-1, 1).
vector lkj_shapes(real eta, int m) {
  return eta + (m - 1 - linspaced_vector(m - 1, 1, m - 1)) / 2;
}

// The log of the integral of det(T)^(eta - 1) over all m by m correlation matrices.
real lkj_log_volume(real eta, int m) {
  vector[m - 1] shape = lkj_shapes(eta, m);
  vector[m - 1] one_cosine = 0.5 * log(pi()) + lgamma(shape) - lgamma(shape + 0.5);
  return dot_product(m - linspaced_vector(m - 1, 1, m - 1), one_cosine);
}
