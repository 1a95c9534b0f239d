// The product structure, for "y".
// Its covariance is sigma^2 K_phi(x, x') prod_j T_j[z_j, z'_j] (Zhou 2011, equation 13).
// The inputs are "x", "w".
// Factor 1 is "grade".
// Factor 2 is "kind".
functions {
  #include functions/pairs.stan
  #include functions/hypersphere.stan
  #include functions/kernels.stan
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
  array[n] int level_1;
  int n_levels_2, n_angles_2;
  array[n] int level_2;
  real variance_shape, variance_scale;
  vector[n] y; // less its least-squares trend, at unit scale
  real jitter;
  int n_terms;
  matrix[n, n_terms] trend; // an orthogonal basis
  real y_unit;
  vector[n_terms] beta_origin;
  matrix[n_terms, n_terms] to_beta;
}
transformed data {
  int n_pairs = pairs_in(n);
  array[2, n_pairs] int pairs = pairs_of(n);
  array[n_pairs] int pairs_1 = level_pairs(level_1, n_levels_1);
  array[n_pairs] int pairs_2 = level_pairs(level_2, n_levels_2);
  matrix[n_pairs, n_inputs] separation = square(differences(x, pairs));
  array[(n + n_terms + 1) * (n + n_terms + 1)] int layout = unpacking(n, n_terms + 1);
}
parameters {
  real logit_common_1, log_eta_1; // logit c, common to all tau_rs; log eta, of the angles' prior
  vector[n_angles_1] scaled_angles_1; // theta_rs (Zhou 2011, equation 7)
  real logit_common_2, log_eta_2; // logit c, common to all tau_rs; log eta, of the angles' prior
  vector[n_angles_2] scaled_angles_2; // theta_rs (Zhou 2011, equation 7)
  vector[n_inputs] log_roughness; // log phi (Zhou 2011, equation 3; theta in Chen 2013)
}
transformed parameters {
  real eta_1 = 0.25 + exp(log_eta_1); // a large one makes the levels exchangeable
  vector[n_angles_1] angles_1 = to_angles(unscaled(scaled_angles_1, eta_1, n_levels_1));
  matrix[n_levels_1, n_levels_1] correlation_1 = blended(inv_logit(logit_common_1), hypersphere(angles_1, n_levels_1));
  real eta_2 = 0.25 + exp(log_eta_2); // a large one makes the levels exchangeable
  vector[n_angles_2] angles_2 = to_angles(unscaled(scaled_angles_2, eta_2, n_levels_2));
  matrix[n_levels_2, n_levels_2] correlation_2 = blended(inv_logit(logit_common_2), hypersphere(angles_2, n_levels_2));
  vector[n_inputs] roughness = exp(log_roughness);
  vector[1 + (n_terms + 1) * (n_terms + 1)] gls;
  real dof = n - use_priors * n_terms + use_priors * 2 * variance_shape;
  real squares;
  {
    // Zhou 2011, equations 5 and 13
    vector[n_pairs] R = power_exponential(separation * roughness)
        .* between(correlation_1, pairs_1)
        .* between(correlation_2, pairs_2);
    vector[n] ridge = rep_vector(jitter, n);
    gls = least_squares(R, 1 + ridge, append_col(trend, y), layout);
    squares = residual_squares(gls, n_terms) + use_priors * 2 * variance_scale;
  }
}
model {
  if (use_priors) {
    logit_common_1 ~ logit_beta(0.5, 1);
    log_eta_1 ~ normal(2 * log(fmax(n_levels_1 - 2, 0.5)), 1.5);
    scaled_angles_1 ~ scaled_lkj(eta_1, n_levels_1, for_mode);
    logit_common_2 ~ logit_beta(0.5, 1);
    log_eta_2 ~ normal(2 * log(fmax(n_levels_2 - 2, 0.5)), 1.5);
    scaled_angles_2 ~ scaled_lkj(eta_2, n_levels_2, for_mode);
    log_roughness ~ log_beta_prime(0.2, 20.0 / n_inputs);
  }
  // Zhou 2011, equations 14 to 16. With priors, what they maximise out is integrated out instead.
  target += -0.5 * (log_determinants(gls, n_terms, use_priors) + dof * log(squares));
}
generated quantities {
  real variance = square(y_unit) * squares / chi_square_rng(dof); // in the response's units
  vector[n_terms] beta = beta_origin + to_beta * trend_rng(gls, n_terms, sqrt(variance) / y_unit);
}
