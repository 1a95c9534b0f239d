// Least squares on a cross-array, where K = kronecker(T, H) + ridge I (Zhou 2011, equations 18 to 20).

// The same values with no gradient: rounding has none, and at this scale it changes nothing.
matrix constant(matrix a) {
  return round(a * 2.0 ^ 200) / 2.0 ^ 200;
}

// The correlation matrix whose pairs are R.
matrix unpacked(vector R, int n, array[] int layout) {
  return to_matrix(append_row(rep_vector(1, 2 + n), R)[layout], n, n);
}

// log det K, and then Y' K^-1 Y, flattened. Each column of Y holds the sites of each level combination in turn.
//
// Gradients through eigenvectors are wrong at repeated eigenvalues, so none is taken. The spectrum is written in a
// form that is stationary in them. Y' K^-1 Y takes its value from the spectrum, which keeps it positive definite,
// and its gradient from A' Y + Y' A - A' K A, with A = K^-1 Y held constant.
vector crossed_least_squares(matrix T, matrix H, real ridge, matrix Y) {
  int sites = rows(H);
  int levels = rows(T);
  matrix[levels, levels] U = constant(eigenvectors_sym(constant(T)));
  matrix[sites, sites] V = constant(eigenvectors_sym(constant(H)));
  vector[sites] of_sites = (V .* (H * V))' * rep_vector(1, sites);
  matrix[sites, levels] spectrum = of_sites * (rep_row_vector(1, levels) * (U .* (T * U))) + ridge;
  matrix[rows(Y), cols(Y)] whitened;
  matrix[rows(Y), cols(Y)] solved;
  matrix[rows(Y), cols(Y)] restored;
  for (k in 1 : cols(Y)) {
    matrix[sites, levels] rotated = V' * to_matrix(Y[ : , k], sites, levels) * U;
    matrix[sites, levels] A = constant(V * (rotated ./ spectrum) * U');
    whitened[ : , k] = to_vector(constant(rotated ./ sqrt(spectrum)));
    solved[ : , k] = to_vector(A);
    restored[ : , k] = to_vector(H * A * T + ridge * A);
  }
  matrix[cols(Y), cols(Y)] slope = solved' * (restored - 2 * Y);
  matrix[cols(Y), cols(Y)] gram = crossprod(whitened) + (constant(slope) - slope);
  return append_row(sum(log(spectrum)), to_vector(gram + gram') / 2);
}
