// Structured correlation matrices of a factor's levels. Each is valid by construction.

matrix with_unit_diagonal(matrix a) {
  return add_diag(a, 1 - diagonal(a));
}

// The difference between every two positions.
matrix gaps(vector position) {
  return rep_matrix(position, rows(position)) - rep_matrix(position', rows(position));
}

// One correlation for every pair (Qian 2008, 4.1).
matrix exchangeable(real common, int m) {
  return with_unit_diagonal(rep_matrix(common, m, m));
}

// exp(-(theta_r + theta_s)), where `weight` is exp(-theta) (Qian 2008, 4.2).
matrix multiplicative(vector weight) {
  return with_unit_diagonal(weight * weight');
}

// One correlation within each group, and between groups a share of the largest that is valid (Qian 2008, 4.3).
matrix grouped(vector within, real share, matrix member) {
  vector[rows(within)] scale = inv_sqrt(within + (1 - within) ./ (member' * rep_vector(1, rows(member))));
  real across = -share / eigenvalues_sym(add_diag(scale * scale', -square(scale)))[1];
  return with_unit_diagonal(across + diag_post_multiply(member, within - across) * member');
}

// A correlation for each lag (Qian 2008, equation 9), from partial autocorrelations by Durbin's recursion.
matrix toeplitz(vector partial) {
  int m = rows(partial) + 1;
  vector[m - 1] coefficients = partial;
  vector[m] by_lag = append_row(1, partial);
  real unexplained = 1 - square(partial[1]);
  matrix[m, m] T;
  for (k in 2 : (m - 1)) {
    vector[k - 1] backwards = reverse(coefficients[1 : (k - 1)]);
    by_lag[k + 1] = dot_product(backwards, by_lag[2 : k]) + partial[k] * unexplained;
    coefficients[1 : (k - 1)] = coefficients[1 : (k - 1)] - partial[k] * backwards;
    unexplained *= 1 - square(partial[k]);
  }
  vector[2 * m - 1] mirrored = append_row(reverse(by_lag), by_lag[2 : m]);
  for (s in 1 : m) T[ : , s] = segment(mirrored, m - s + 1, m);
  return T;
}

// rho^|r - s| (Qian 2008, 4.4).
matrix autoregressive(real log_rho, int m) {
  return exp(log_rho * abs(gaps(linspaced_vector(m, 1, m))));
}

// A Gaussian kernel on the levels' positions (Qian 2008, 4.4).
matrix ordinal(real roughness, vector position) {
  return exp(-roughness * square(gaps(position)));
}

// Rotating a set of points changes no inner product, so point k is given only k coordinates.
matrix unrotated(vector coordinates, int count, int rank) {
  matrix[count, rank] point = rep_matrix(0, count, rank);
  for (k in 1 : rank) {
    point[k : count, k] = segment(coordinates, 1 + (k - 1) * count - pairs_in(k - 1), count - k + 1);
  }
  return point;
}

// The volume of those rotations, which leaves the prior the same for every point.
// The tiny offset keeps it finite at the origin, where a sampler may start.
real log_rotations(matrix point) {
  real total = 0;
  for (k in 1 : (cols(point) - 1)) total += 0.5 * (cols(point) - k) * log(square(point[k, k]) + 1e-300);
  return total;
}

// The correlations of a covariance matrix.
matrix normalised(matrix covariance) {
  vector[rows(covariance)] scale = inv_sqrt(diagonal(covariance));
  return covariance .* (scale * scale');
}

// The correlations of common + W W' + I.
matrix low_rank(real common, matrix W) {
  return normalised(add_diag(common + tcrossprod(W), 1));
}

// The squared distances among the origin and some points.
matrix squared_distances(matrix point) {
  matrix[rows(point) + 1, rows(point) + 1] distance = rep_matrix(0, rows(point) + 1, rows(point) + 1);
  for (k in 1 : cols(point)) distance += square(gaps(append_row(0, point[ : , k])));
  return distance;
}

// The variance of each level's position along each axis, once its runs have added `precision` to the population's.
matrix narrowed(vector population, vector precision) {
  return diag_post_multiply(inv(1 + precision * population'), population);
}

// The correlations of exp(-|u_r - u_s|^2) + linear * u_r . u_s, averaged over each u_r ~ normal(place, sqrt(doubt)).
matrix uncertain_latent(matrix place, matrix doubt, real linear) {
  int m = rows(place);
  matrix[m, m] distance = rep_matrix(0, m, m);
  for (k in 1 : cols(place)) {
    matrix[m, m] blur = 2 * (rep_matrix(doubt[ : , k], m) + rep_matrix(doubt[ : , k]', m));
    distance += square(gaps(place[ : , k])) ./ (1 + blur) + 0.5 * log1p(blur);
  }
  return normalised(exp(distance .* (identity_matrix(m) - 1))
                    + linear * add_diag(tcrossprod(place), doubt * rep_vector(1, cols(place))));
}

// The Kullback-Leibler divergence of those normals from the population's, which is centred on the origin.
real divergence(matrix place, matrix doubt, vector population) {
  matrix[rows(place), cols(place)] share = diag_post_multiply(doubt, inv(population));
  return 0.5 * (sum(square(place) * inv(population)) + sum(share - 1 - log(share)));
}

// The correlations of exp(-|u_r - u_s|^2) + linear * u_r . u_s, plus a variance of each level's own.
matrix near_or_aligned(matrix place, real linear, real own) {
  matrix[rows(place), rows(place)] inner = tcrossprod(place);
  matrix[rows(place), rows(place)] half = inner - rep_matrix(rows_dot_self(place), rows(place));
  return normalised(add_diag(exp(half + half') + linear * inner, own));
}
