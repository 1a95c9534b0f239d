// The adaptive structure, for "y".
// Its covariance is sigma^2 times a sum of components of the warped inputs, in the symbols of docs/adaptive.md.
// The inputs are "x", "w".
// Factor 1 is "grade".
// Factor 2 is "kind".
functions {
  #include functions/pairs.stan
  #include functions/hypersphere.stan
  #include functions/kernels.stan
  #include functions/transforms.stan
  #include functions/kriging.stan
  #include functions/priors.stan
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
  int n_powers;
  vector[n] response_power;
  array[n] int power_of;
  vector[n] y_shift; // with y_scale, takes out its least-squares trend
  vector[n] y_scale;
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
  array[n_pairs] int pairs_1 = level_pairs(level_1, n_levels_1);
  array[n_pairs] int pairs_2 = level_pairs(level_2, n_levels_2);
  array[n_pairs] int above = level_pairs(counting(0, n), n); // the pairs, in an n by n matrix
  matrix[n_pairs, n_factors] same; // level
  same[ : , 1] = between(identity_matrix(n_levels_1), pairs_1);
  same[ : , 2] = between(identity_matrix(n_levels_2), pairs_2);
  array[(n + n_terms + 1) * (n + n_terms + 1)] int layout = unpacking(n, n_terms + 1);
}
parameters {
  real logit_common_1; // logit c, common to all tau_rs
  vector[n_angles_1] raw_angles_1; // atanh cos theta_rs (Zhou 2011)
  real logit_common_2; // logit c, common to all tau_rs
  vector[n_angles_2] raw_angles_2; // atanh cos theta_rs (Zhou 2011)
  vector[n_inputs] warp, log_roughness; // omega_i; log phi
  real logit_shared; // logit s
  vector[n_factors] log_by_factor; // log a_j
  vector[n_inputs] log_roughness_1, log_roughness_2; // log phi_j
  vector[n_factors] log_level_offset; // log c_j
  vector[n_inputs] log_main_effect, log_roughness_main; // log b_i; log psi_i
  real log_fine_scale, log_finer; // log(g / (1 - g)); log(kappa - 1)
  vector[n_factors] log_apart; // log(-log rho_j)
  vector[n_powers] raw_transform; // logit(lambda / 2)
  vector[n_responses] log_nugget; // over sigma^2
}
transformed parameters {
  vector[n_angles_1] angles_1 = to_angles(raw_angles_1);
  matrix[n_levels_1, n_levels_1] correlation_1 = blended(inv_logit(logit_common_1), hypersphere(angles_1, n_levels_1));
  vector[n_angles_2] angles_2 = to_angles(raw_angles_2);
  matrix[n_levels_2, n_levels_2] correlation_2 = blended(inv_logit(logit_common_2), hypersphere(angles_2, n_levels_2));
  vector[n_inputs] roughness = exp(log_roughness);
  real shared = inv_logit(logit_shared); // of the product, what all levels have alike
  vector[n_factors] by_factor = exp(log_by_factor);
  vector[n_inputs] roughness_1 = exp(log_roughness_1);
  vector[n_inputs] roughness_2 = exp(log_roughness_2);
  vector[n_factors] level_offset = exp(log_level_offset);
  vector[n_inputs] main_effect = exp(log_main_effect);
  vector[n_inputs] roughness_main = exp(log_roughness_main);
  real fine_scale = inv_logit(log_fine_scale);
  vector[n_inputs] roughness_fine = (1 + exp(log_finer)) * roughness;
  vector[n_factors] apart = exp(log_apart);
  real total = 1 + sum(by_factor) + sum(level_offset) + sum(main_effect) + fine_scale;
  vector[n_powers] transform_power = 2 * inv_logit(raw_transform);
  vector[n_responses] nugget = exp(log_nugget); // finer than the runs can show
  vector[1 + (n_terms + 1) * (n_terms + 1)] gls;
  real dof = n - use_priors * n_terms + use_priors * 2 * variance_shape;
  real squares;
  {
    matrix[n, n_inputs] centred = warped(x, warp) - 0.5;
    vector[n_pairs] levels_1 = between(correlation_1, pairs_1);
    vector[n_pairs] levels_2 = between(correlation_2, pairs_2);
    // Zhou 2011, equation 13
    vector[n_pairs] R = gaussian(centred, roughness, 1, above) .* (shared + (1 - shared) * levels_1 .* levels_2);
    R += by_factor[1] * gaussian(centred, roughness_1, 1, above) .* levels_1; // Deng 2017, equation 7
    R += by_factor[2] * gaussian(centred, roughness_2, 1, above) .* levels_2; // Deng 2017, equation 7
    R += same * level_offset;
    for (i in 1 : n_inputs) // a kernel in each input alone
      R += gaussian(centred[ : , i : i], roughness_main[i : i], main_effect[i], above);
    R += fine_scale * gaussian(centred, roughness_fine, 1, above) .* exp((same - 1) * apart); // Deng 2017, 3.3
    R = R / total;
    vector[n] y = y_shift + y_scale .* box_cox(response_power, transform_power[power_of]);
    vector[n] ridge = rep_vector(jitter, n);
    ridge += nugget[response_of];
    gls = least_squares(R, 1 + ridge, append_col(trend, y), layout);
    squares = residual_squares(gls, n_terms) + use_priors * 2 * variance_scale;
    squares += use_priors * rounding * sum(inv(ridge)); // keeps the nugget's variance above it
  }
}
model {
  if (use_priors) {
    logit_common_1 ~ logit_beta(1, 1);
    raw_angles_1 ~ lkj_angles(eta_1, n_levels_1, for_mode);
    logit_common_2 ~ logit_beta(1, 1);
    raw_angles_2 ~ lkj_angles(eta_2, n_levels_2, for_mode);
    warp ~ normal(0, 1);
    log_roughness ~ student_t(8, log(3.0 / n_inputs), 2.8);
    logit_shared ~ logit_beta(0.5, 0.5);
    log_by_factor ~ student_t(8, -3, 4.5);
    (log_roughness_1 - log_roughness) ~ student_t(4, -1, 1.5);
    (log_roughness_2 - log_roughness) ~ student_t(4, -1, 1.5);
    log_level_offset ~ student_t(8, -3, 4.5);
    log_main_effect ~ student_t(8, -3, 4.5);
    log_roughness_main ~ normal(0.5, 1.5);
    log_fine_scale ~ student_t(8, -4, 3.3);
    log_finer ~ normal(1.5, 1.5);
    log_apart ~ normal(-1, 1.5);
    raw_transform ~ logit_beta(1, 1);
    log_nugget ~ logit_beta(0.2, 1); // nearly flat, up to the process's variance
  }
  target += sum(box_cox_log_slope(response_power, transform_power[power_of])); // the Jacobian
  // Zhou 2011, equations 14 to 16. With priors, what they maximise out is integrated out instead.
  target += -0.5 * (log_determinants(gls, n_terms, use_priors) + dof * log(squares));
}
generated quantities {
  real variance = square(y_unit) * squares / chi_square_rng(dof); // in the response's units
  vector[n_terms] beta = beta_origin + to_beta * trend_rng(gls, n_terms, sqrt(variance) / y_unit);
}
