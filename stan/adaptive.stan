// The adaptive structure, for "y".
// The inputs are "x", "w".
// Factor 1 is "grade".
// Factor 2 is "kind".
functions {
  // The number of pairs among n things.
  int pairs_in(int n) {
    return (n * (n - 1)) %/% 2;
  }

  // start + 1, ..., start + count.
  array[] int counting(int start, int count) {
    return linspaced_int_array(count, start + 1, start + count);
  }

  // For each pair, its i, and then its j.
  array[,] int pairs_of(int n) {
    array[2, pairs_in(n)] int member;
    for (j in 2 : n) {
      member[1, (pairs_in(j - 1) + 1) : pairs_in(j)] = counting(0, j - 1);
      member[2, (pairs_in(j - 1) + 1) : pairs_in(j)] = rep_array(j, j - 1);
    }
    return member;
  }

  // For each pair, the place of (level[i], level[j]) in a flattened m by m matrix.
  array[] int level_pairs(array[] int level, int m) {
    array[pairs_in(size(level))] int place;
    for (j in 2 : size(level)) {
      array[m] int column = counting(m * (level[j] - 1), m);
      place[(pairs_in(j - 1) + 1) : pairs_in(j)] = column[level[1 : (j - 1)]];
    }
    return place;
  }

  // For each pair, the entry of T between its levels.
  vector between(matrix T, array[] int places) {
    return to_vector(T)[places];
  }

  // Where each entry of [K, Y; Y', corner] lies in [0, corner, to_vector(Y), diagonal of K, pairs of K].
  // K is n by n, Y is n by `width`, and the corner is a multiple of the identity.
  array[] int unpacking(int n, int width) {
    array[n + width, n + width] int position = rep_array(1, n + width, n + width);
    for (k in 1 : width) {
      position[n + k, 1 : n] = counting(2 + n * (k - 1), n);
      position[1 : n, n + k] = counting(2 + n * (k - 1), n);
      position[n + k, n + k] = 2;
    }
    for (j in 1 : n) {
      position[j, j] = 2 + n * width + j;
      if (j > 1) {
        array[j - 1] int packed = counting(2 + n * (width + 1) + pairs_in(j - 1), j - 1);
        position[j, 1 : (j - 1)] = packed;
        position[1 : (j - 1), j] = packed;
      }
    }
    return to_array_1d(position);
  }

  // The angles in (0, pi) whose cosines are tanh(raw). A tiny angle stays accurate.
  vector to_angles(vector raw) {
    return 2 * atan(exp(-raw));
  }

  // A correlation that all levels have in common, and `rest` for what that leaves.
  matrix blended(real common, matrix rest) {
    return common + (1 - common) * rest;
  }

  // The strict lower triangle of an m by m matrix, filled column by column.
  matrix strict_lower(vector values, int m) {
    matrix[m, m] lower_part = rep_matrix(0, m, m);
    for (s in 1 : (m - 1)) {
      lower_part[(s + 1) : m, s] = segment(values, (s - 1) * m - pairs_in(s) + 1, m - s);
    }
    return lower_part;
  }

  // L L', where row r of L is the unit vector with r - 1 of the angles (Zhou 2011, equation 7).
  matrix hypersphere(vector angles, int m) {
    matrix[m, m] earlier_columns = strict_lower(rep_vector(1, pairs_in(m)), m)';
    matrix[m, m] sines = exp(strict_lower(log(sin(angles)), m) * earlier_columns);
    return tcrossprod(sines .* add_diag(strict_lower(cos(angles), m), 1));
  }

  // For each pair, the row x[i] - x[j].
  matrix differences(matrix x, array[,] int pairs) {
    return x[pairs[1]] - x[pairs[2]];
  }

  // Each column of x, stretched toward 1 by a positive warp and toward 0 by a negative one.
  matrix warped(matrix x, vector warp) {
    return diag_post_multiply(expm1(diag_post_multiply(x, warp)), inv(expm1(warp)));
  }

  // With the power 2 this is the Gaussian kernel (Zhou 2011, equation 3; Chen 2013, equation 3).
  vector power_exponential(vector distance) {
    return exp(-distance);
  }

  // Box and Cox's power transform, which nears log(y) as the power nears zero.
  vector box_cox(vector y, vector power) {
    return expm1(power .* log(y)) ./ power;
  }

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

  // inv_logit(y) is Beta(a, b).
  real logit_beta_lpdf(vector y, real a, real b) {
    return sum(a * log_inv_logit(y) + b * log1m_inv_logit(y));
  }

  // inv_logit(y) is Beta(a, b).
  real logit_beta_lpdf(real y, real a, real b) {
    return a * log_inv_logit(y) + b * log1m_inv_logit(y);
  }

  // LKJ(eta), as a density of the raw angles: the cosines of column s are Beta(shape[s], shape[s]) on (-1, 1).
  // That density's mode would change with the order of the levels, so `for_mode` takes it with respect to
  // det(T)^(-m / 2) dT instead.
  real lkj_angles_lpdf(vector raw, real eta, int m, int for_mode) {
    vector[m - 1] count = m - linspaced_vector(m - 1, 1, m - 1);
    vector[m - 1] shape = eta + (for_mode ? rep_vector(m - 2, m - 1) : count - 1) / 2;
    vector[m] log_sines = -strict_lower(log(cosh(raw)), m)' * rep_vector(1, m);
    return dot_product(count, lgamma(shape + 0.5) - lgamma(shape)) + 2 * dot_product(shape, log_sines[1 : (m - 1)]);
  }

  vector box_cox_log_slope(vector y, vector power) {
    return (power - 1) .* log(y);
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
}
data {
  int<lower=0, upper=1> use_priors; // 0 leaves the likelihood, whose maximum is the MLE
  int<lower=0, upper=1> for_mode; // 1 gives the density whose mode is the MAP fit
  int n; // distinct points
  int n_inputs;
  matrix[n, n_inputs] x; // from 0 to 1
  int n_levels_1, n_angles_1;
  real eta_1;
  array[n] int level_1;
  int n_levels_2, n_angles_2;
  real eta_2;
  array[n] int level_2;
  int n_factors;
  real variance_shape, variance_scale;
  vector[n] response;
  vector[n] y_shift; // with y_scale, takes out its least-squares trend
  vector[n] y_scale;
  int n_transforms;
  array[n] int transform_of;
  real jitter;
  int n_responses;
  array[n] int response_of;
  int n_terms;
  matrix[n, n_terms] trend; // an orthogonal basis
  real rounding; // a variance that even exact runs have
  real y_unit;
  vector[n_terms] beta_origin;
  matrix[n_terms, n_terms] to_beta;
}
transformed data {
  int n_pairs = pairs_in(n);
  array[2, n_pairs] int pairs = pairs_of(n);
  array[n_pairs] int pairs_1 = level_pairs(level_1, n_levels_1);
  array[n_pairs] int pairs_2 = level_pairs(level_2, n_levels_2);
  matrix[n_pairs, n_factors] same; // level
  same[ : , 1] = between(identity_matrix(n_levels_1), pairs_1);
  same[ : , 2] = between(identity_matrix(n_levels_2), pairs_2);
  array[(n + n_terms + 1) * (n + n_terms + 1)] int layout = unpacking(n, n_terms + 1);
}
parameters {
  real logit_common_1;
  vector[n_angles_1] raw_angles_1;
  real logit_common_2;
  vector[n_angles_2] raw_angles_2;
  vector[n_inputs] warp, log_roughness;
  real logit_shared;
  vector[n_factors] log_by_factor;
  vector[n_inputs] log_roughness_1, log_roughness_2;
  vector[n_factors] log_level_offset;
  vector[n_inputs] log_main_effect, log_roughness_main;
  real log_fine_scale, log_finer;
  vector[n_factors] log_apart;
  vector[n_transforms] raw_transform;
  vector[n_responses] log_detail;
}
transformed parameters {
  vector[n_angles_1] angles_1 = to_angles(raw_angles_1);
  matrix[n_levels_1, n_levels_1] correlation_1 = blended(inv_logit(logit_common_1), hypersphere(angles_1, n_levels_1));
  vector[n_angles_2] angles_2 = to_angles(raw_angles_2);
  matrix[n_levels_2, n_levels_2] correlation_2 = blended(inv_logit(logit_common_2), hypersphere(angles_2, n_levels_2));
  vector[n_inputs] roughness = exp(log_roughness);
  real shared = inv_logit(logit_shared); // the part of the product that all levels have alike
  vector[n_factors] by_factor = exp(log_by_factor);
  vector[n_inputs] roughness_1 = exp(log_roughness_1);
  vector[n_inputs] roughness_2 = exp(log_roughness_2);
  vector[n_factors] level_offset = exp(log_level_offset);
  vector[n_inputs] main_effect = exp(log_main_effect);
  vector[n_inputs] roughness_main = exp(log_roughness_main);
  real fine_scale = exp(log_fine_scale);
  vector[n_inputs] roughness_fine = exp(log_finer) * roughness;
  vector[n_factors] apart = exp(log_apart);
  real total = 1 + sum(by_factor) + sum(level_offset) + sum(main_effect) + fine_scale;
  vector[n_transforms] transform_power = 2 * inv_logit(raw_transform);
  vector[n_responses] detail = exp(log_detail); // finer than the runs can show
  vector[1 + (n_terms + 1) * (n_terms + 1)] gls;
  real dof = n - use_priors * n_terms + use_priors * 2 * variance_shape;
  real squares;
  {
    matrix[n_pairs, n_inputs] separation = square(differences(warped(x, warp), pairs));
    vector[n_pairs] levels_1 = between(correlation_1, pairs_1);
    vector[n_pairs] levels_2 = between(correlation_2, pairs_2);
    // Zhou 2011, equation 13
    vector[n_pairs] R = power_exponential(separation * roughness) .* (shared + (1 - shared) * levels_1 .* levels_2);
    R += by_factor[1] * power_exponential(separation * roughness_1) .* levels_1; // Deng 2017, equation 7
    R += by_factor[2] * power_exponential(separation * roughness_2) .* levels_2; // Deng 2017, equation 7
    R += same * level_offset;
    R += to_matrix(power_exponential(to_vector(diag_post_multiply(separation, roughness_main))),
                   n_pairs, n_inputs) * main_effect; // a kernel in each input alone
    R += fine_scale * power_exponential(separation * roughness_fine) .* exp((same - 1) * apart); // Deng 2017, 3.3
    R = R / total;
    vector[n] y = y_shift + y_scale .* box_cox(response, transform_power[transform_of]);
    vector[n] nugget = rep_vector(jitter, n);
    nugget += detail[response_of];
    gls = least_squares(R, 1 + nugget, append_col(trend, y), layout);
    squares = residual_squares(gls, n_terms) + use_priors * 2 * variance_scale;
    squares += use_priors * rounding * sum(inv(nugget)); // keeps the nugget's variance above it
  }
}
model {
  if (use_priors) {
    logit_common_1 ~ logit_beta(1, 1);
    raw_angles_1 ~ lkj_angles(eta_1, n_levels_1, for_mode);
    logit_common_2 ~ logit_beta(1, 1);
    raw_angles_2 ~ lkj_angles(eta_2, n_levels_2, for_mode);
    warp ~ normal(0, 1);
    log_roughness ~ student_t(4, log(3.0 / n_inputs), 2.5);
    logit_shared ~ logit_beta(0.5, 0.5);
    log_by_factor ~ student_t(4, -3, 4);
    log_roughness_1 ~ student_t(4, log(1.0 / n_inputs), 2.5);
    log_roughness_2 ~ student_t(4, log(1.0 / n_inputs), 2.5);
    log_level_offset ~ student_t(4, -3, 4);
    log_main_effect ~ student_t(4, -3, 4);
    log_roughness_main ~ normal(0.5, 1.5);
    log_fine_scale ~ student_t(4, -4, 3);
    log_finer ~ normal(1.5, 1.5);
    log_apart ~ normal(-1, 1.5);
    raw_transform ~ logit_beta(1, 1);
    log_detail ~ logit_beta(0.2, 1); // nearly flat, up to the process's variance
  }
  target += sum(box_cox_log_slope(response, transform_power[transform_of])); // the Jacobian
  // Zhou 2011, equations 14 to 16. With priors, what they maximise out is integrated out instead.
  target += -0.5 * (log_determinants(gls, n_terms, use_priors) + dof * log(squares));
}
generated quantities {
  real variance = square(y_unit) * squares / chi_square_rng(dof); // in the response's units
  vector[n_terms] beta = beta_origin + to_beta * trend_rng(gls, n_terms, sqrt(variance) / y_unit);
}
