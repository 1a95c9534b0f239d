// The product structure, for "y".
// Its covariance is sigma^2 K_phi(x, x') prod_j T_j[z_j, z'_j] (Zhou 2011, equation 13).
// The inputs are "x", "w".
// Factor 1 is "grade".
functions {
  #include functions/pairs.stan
  #include functions/hypersphere.stan
  #include functions/noise.stan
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
  real variance_shape, variance_scale;
  vector[n] y; // less its least-squares trend, at unit scale
  real jitter;
  vector[n] count; // of the runs at each point
  int n_groups; // of points whose noise is alike
  array[n] int group;
  vector[n] sample_variance, anchor;
  real noise_mu;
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
  matrix[n_pairs, n_inputs] separation = square(differences(x, pairs));
  array[(n + n_terms + 1) * (n + n_terms + 1)] int layout = unpacking(n, n_terms + 1);
}
parameters {
  real logit_common_1, log_eta_1; // logit c, common to all tau_rs; log eta, of the angles' prior
  vector[n_angles_1] scaled_angles_1; // theta_rs (Zhou 2011, equation 7)
  vector[n_inputs] log_roughness; // log phi (Zhou 2011, equation 3; theta in Chen 2013)
  real log_variance; // log sigma^2 (tau^2 in Chen 2013)
  vector[n_groups] noise_centre; // of the points' log variances
  real log_tau; // their spread
  vector[n] noise_score; // log sigma_i^2 (Chen 2013, equation 5), standardised
}
transformed parameters {
  real eta_1 = 0.25 + exp(log_eta_1); // a large one makes the levels exchangeable
  vector[n_angles_1] angles_1 = to_angles(unscaled(scaled_angles_1, eta_1, n_levels_1));
  matrix[n_levels_1, n_levels_1] correlation_1 = blended(inv_logit(logit_common_1), hypersphere(angles_1, n_levels_1));
  vector[n_inputs] roughness = exp(log_roughness);
  real process_variance = exp(log_variance);
  real tau = exp(log_tau);
  vector[n] log_noise = pooled_log_noise(noise_score, noise_centre[group], tau, count - 1, anchor);
  vector[1 + (n_terms + 1) * (n_terms + 1)] gls;
  real dof = n - use_priors * n_terms;
  real squares;
  {
    // Zhou 2011, equations 5 and 13
    vector[n_pairs] R = power_exponential(separation * roughness)
        .* between(correlation_1, pairs_1);
    vector[n] ridge = rep_vector(jitter, n);
    ridge += exp(log_noise) ./ count / process_variance; // intrinsic (Chen 2013, equation 6)
    gls = least_squares(R, 1 + ridge, append_col(trend, y), layout);
    squares = residual_squares(gls, n_terms);
  }
}
model {
  if (use_priors) {
    logit_common_1 ~ logit_beta(0.5, 1);
    log_eta_1 ~ normal(2 * log(fmax(n_levels_1 - 2, 0.5)), 1.5);
    scaled_angles_1 ~ scaled_lkj(eta_1, n_levels_1, for_mode);
    log_roughness ~ log_beta_prime(0.5, 20.0 / n_inputs);
    process_variance ~ inv_gamma(variance_shape, variance_scale);
    target += log_variance; // the Jacobian
    noise_centre ~ normal(noise_mu, 3);
    log_tau ~ normal(-0.7, 1);
    log_noise ~ pooled(noise_centre[group], tau, count - 1);
  }
  sample_variance ~ sampling(log_noise, count - 1);
  // Zhou 2011, equations 14 to 16. With priors, what they maximise out is integrated out instead.
  target += -0.5 * (log_determinants(gls, n_terms, use_priors) + dof * log_variance + squares / process_variance);
}
generated quantities {
  real variance = square(y_unit) * process_variance; // in the response's units
  vector[n_terms] beta = beta_origin + to_beta * trend_rng(gls, n_terms, sqrt(variance) / y_unit);
  vector[n] noise_variance = square(y_unit) * exp(log_noise);
}
