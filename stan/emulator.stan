// A Gaussian process over quantitative inputs and qualitative factors:
//
//   y = trend + process + noise,
//   covariance = variance * (sum over components of share * kernel * product of level correlations + nugget).
//
// The product and joint structures have one component, and the additive structure has one for each factor.
// The trend's coefficients are always integrated or profiled out, and so is the variance unless the noise is
// on a scale of its own. Every other parameter comes from one unconstrained vector, so that `density` alone
// chooses between the likelihood, the density whose mode is the MAP fit, and the posterior.
functions {
  #include functions/packing.stan
  #include functions/bend.stan
  #include functions/hypersphere.stan
  #include functions/dependent_levels.stan
  #include functions/level_correlations.stan
  #include functions/ties.stan
  #include functions/kernels.stan
  #include functions/idle.stan
  #include functions/noise.stan
  #include functions/dense.stan
  #include functions/kronecker.stan
}
data {
  int<lower=0, upper=2> density; // 0 likelihood, 1 mode, 2 posterior
  int<lower=0, upper=1> use_data; // 0 leaves the prior alone

  // The distinct points. On a cross-array, `x` holds the sites that every level combination shares.
  int n;
  int n_sites;
  int n_inputs;
  int width;
  matrix[n_sites, n_inputs] x;
  matrix[n, width] Y; // the trend's columns, then the response

  // The qualitative factors.
  int n_factors;
  array[n_factors] int form;
  array[n_factors] int n_levels;
  array[n_factors] int n_distinct; // fewer than the levels if some are tied
  array[n_factors] int rank;
  array[n_factors + 1] int raw_start;
  array[n_factors + 1] int settings_start;
  vector[settings_start[n_factors + 1] - 1] settings;

  // The components, the factors that each one has, and the combinations of those factors' levels.
  int n_components;
  array[n_components, n_factors] int has_factor;
  int n_combinations; // the most in any component
  array[n_components, n_sites] int combination;
  array[n_components, n_factors, n_combinations] int level;
  int family;
  real given_power; // 0 estimates it

  // The noise of one run: 0 known, 1 a ratio to the variance for each group, 2 pooled from replicates.
  int noise_form;
  int n_groups;
  array[n] int group;
  vector[n] count;
  vector[n] known_noise;
  vector[n] within_dof;
  vector[n] sample_variance;
  vector[n] anchor;
  real jitter;

  // Priors.
  // A row of `roughness_prior` is a log-normal, a gamma or a beta prime, by which of these are not zero:
  // the log of the scale, the precision, the (first) shape, the rate, and the sum of the two shapes.
  matrix[n_inputs, 5] roughness_prior;
  int n_knees; // one for each roughness if the prior has a point mass at zero, or else none
  vector[n_knees] knee;
  vector[n_knees] idle_depth;
  vector[2] noise_prior; // normal mean and sd of the log
  vector[2] variance_prior; // inverse gamma shape and scale
  matrix[width, width] trend_prior; // pseudo-observations' Y' Y
  int lost_dof; // the degrees of freedom that a flat prior on the trend, and redundant runs, take
  int<lower=0, upper=1> explicit_variance;

  int n_raw;
  vector[n_raw] wall; // far out, to stop a search from running away along a flat direction

  // raw = bend(centre + axes' * whitened), which shapes the sampler's steps and holds fixed parameters.
  // With no axes, raw = whitened.
  int n_axes;
  vector[n_raw] centre;
  matrix[n_axes, n_raw] axes;
  int n_monomials;
  vector[n_raw] bend_origin;
  vector[n_raw] bend_inverse_sd;
  array[4, n_monomials] int bend_factors;
  matrix[n_monomials, n_raw] bend_coefficients;
}
transformed data {
  int is_crossed = n_sites < n;
  int n_pairs = pairs_in(n_sites);
  int order = is_crossed ? n_sites : n + width;
  int n_noise = noise_form == 2 ? n : n_groups;
  array[n_factors + 1] int matrix_start = rep_array(1, n_factors + 1);
  for (f in 1 : n_factors) matrix_start[f + 1] = matrix_start[f] + n_levels[f] * n_levels[f];

  // `raw` holds the factors' parameters, then these, in order.
  int at_roughness = raw_start[n_factors + 1];
  int at_shares = at_roughness + n_inputs * n_components;
  int at_power = at_shares + n_components - 1;
  int at_variance = at_power + (given_power == 0);
  int at_noise = at_variance + explicit_variance;
  int at_spare = at_noise + n_groups + (noise_form == 2) * (1 + n); // stands in when all else is fixed

  matrix[n_pairs, n_inputs] separation; // |difference|^power, or its log when the power is estimated
  if (n_inputs > 0) {
    if (given_power == 2) separation = square(packed_differences(x));
    else if (given_power == 0) separation = log(abs(packed_differences(x)) + 1e-300);
    else separation = pow(abs(packed_differences(x)), given_power);
  }
  array[n_components * n_pairs] int pair_combination;
  for (c in 1 : n_components) {
    pair_combination[((c - 1) * n_pairs + 1) : (c * n_pairs)] = packed_places(combination[c], n_combinations);
  }
  array[order * order] int position = unpacking(n_sites, order - n_sites);
  vector[2 + n * width] border = append_row([0, 1e100]', to_vector(Y));
}
parameters {
  vector[n_axes > 0 ? n_axes : n_raw] whitened;
}
transformed parameters {
  vector[n_raw] raw;
  vector[matrix_start[n_factors + 1] - 1] correlations;
  vector[n_inputs * n_components] log_roughness;
  vector[n_inputs * n_components] roughness;
  vector[n_components] share;
  real power = given_power;
  real variance = 1;
  vector[n_noise] noise = rep_vector(0, n_noise);
  real log_prior = 0; // of the correlations, idle inputs and the pooled noise
  real log_det = 0;
  matrix[width, width] gram_root; // the Cholesky factor of Y' K^-1 Y + trend_prior
  // The density is variance^(-dof / 2) exp(-squares / (2 variance)), times determinants and the other priors.
  real dof = density > 0 ? 2 * variance_prior[1] : 0;
  real squares = density > 0 ? 2 * variance_prior[2] : 0;

  if (n_monomials > 0) {
    raw = bent(centre + axes' * whitened, bend_origin, bend_inverse_sd, bend_factors, bend_coefficients);
  } else if (n_axes > 0) {
    raw = centre + axes' * whitened;
  } else {
    raw = whitened;
  }
  for (f in 1 : n_factors) {
    int k = n_distinct[f];
    int n_signs = (k < n_levels[f]) * k * n_levels[f]; // which lead the settings of tied levels
    // The embedded engine compiles a function afresh for each call, so this large one has only one.
    vector[k * k + 1] built = level_correlation(form[f], raw[raw_start[f] : (raw_start[f + 1] - 1)], k, rank[f],
                                                settings[(settings_start[f] + n_signs) : (settings_start[f + 1] - 1)],
                                                density < 2);
    vector[n_levels[f] * n_levels[f]] entries;
    if (n_signs > 0) entries = tied_levels(built, segment(settings, settings_start[f], n_signs), n_levels[f], k);
    else entries = built[1 : (k * k)];
    correlations[matrix_start[f] : (matrix_start[f + 1] - 1)] = entries;
    if (density > 0) log_prior += built[k * k + 1];
  }
  if (n_knees > 0) {
    log_roughness = log_roughness_or_idle(segment(raw, at_roughness, n_knees), knee);
    log_prior += idle_log_adjustment(segment(raw, at_roughness, n_knees), log_roughness, knee, idle_depth);
  } else {
    log_roughness = raw[at_roughness : (at_shares - 1)];
  }
  roughness = exp(log_roughness);
  share = softmax(append_row(raw[at_shares : (at_power - 1)], 0));
  if (given_power == 0) power = 2 * inv_logit(raw[at_power]);
  if (explicit_variance) variance = exp(raw[at_variance]);
  if (noise_form == 1) {
    noise = jitter + exp(segment(raw, at_noise, n_groups));
  } else if (noise_form == 2) {
    vector[n] group_mean = segment(raw, at_noise, n_groups)[group];
    real tau = exp(raw[at_noise + n_groups]);
    vector[n] score = segment(raw, at_noise + n_groups + 1, n);
    vector[n] log_noise = pooled_log_noise(group_mean, tau, score, within_dof, anchor);
    noise = exp(log_noise);
    log_prior += pooled_log_density(log_noise, group_mean, tau, within_dof, sample_variance);
  }

  if (use_data) {
    vector[n] nugget;
    vector[n_pairs] packed;
    matrix[n_combinations, n_combinations] T;
    vector[1 + width * width] terms;

    if (noise_form == 0) nugget = jitter + known_noise ./ count / variance;
    else if (noise_form == 1) nugget = jitter + noise[group] ./ count;
    else nugget = jitter + noise ./ count / variance;

    for (c in 1 : n_components) {
      vector[n_pairs] component;
      T = rep_matrix(share[c], n_combinations, n_combinations);
      for (f in 1 : n_factors) {
        if (has_factor[c, f]) {
          T = T .* to_matrix(correlations[matrix_start[f] : (matrix_start[f + 1] - 1)],
                             n_levels[f], n_levels[f])[level[c, f], level[c, f]];
        }
      }
      if (n_inputs == 0) {
        component = rep_vector(1, n_pairs);
      } else {
        vector[n_inputs] phi = segment(roughness, (c - 1) * n_inputs + 1, n_inputs);
        if (given_power == 0) component = kernel_correlation(family, exp(power * separation) * phi);
        else component = kernel_correlation(family, separation * phi);
      }
      if (!is_crossed) component = component .* to_vector(T)[segment(pair_combination, (c - 1) * n_pairs + 1, n_pairs)];
      if (c == 1) packed = component;
      else packed = packed + component;
    }

    if (is_crossed) {
      terms = kronecker_terms(T, to_matrix(append_row(rep_vector(1, 2 + n_sites), packed)[position], order, order),
                              nugget[1], Y);
    } else {
      terms = dense_terms(to_matrix(append_row(append_row(border, 1 + nugget), packed)[position], order, order), n);
    }
    log_det = terms[1];
    gram_root = cholesky_decompose(to_matrix(terms[2 : ], width, width) + trend_prior);
    dof += n - lost_dof;
    squares += square(gram_root[width, width]);
    if (noise_form == 1) {
      dof += sum(within_dof);
      squares += sum(within_dof .* sample_variance ./ noise[group]);
    }
  } else {
    gram_root = cholesky_decompose(trend_prior);
  }
}
model {
  if (use_data) {
    target += -0.5 * log_det;
    if (density > 0 && width > 1) target += -sum(log(diagonal(gram_root)[1 : (width - 1)]));
    if (noise_form == 1) target += -0.5 * dot_product(within_dof, log(noise)[group]);
  }

  if (density > 0) {
    target += log_prior;
    if (n_inputs > 0) {
      for (c in 1 : n_components) {
        vector[n_inputs] log_phi = segment(log_roughness, (c - 1) * n_inputs + 1, n_inputs);
        vector[n_inputs] offset_phi = log_phi - roughness_prior[ : , 1];
        target += -0.5 * dot_product(roughness_prior[ : , 2], square(offset_phi));
        target += -dot_product(roughness_prior[ : , 5], log1p_exp(offset_phi));
        target += dot_product(roughness_prior[ : , 3], log_phi) - dot_product(roughness_prior[ : , 4], exp(log_phi));
      }
    }
    target += sum(log(share));
    if (given_power == 0) target += logit_beta(segment(raw, at_power, 1), 4, 1);
    if (noise_form > 0) target += -0.5 * dot_self((segment(raw, at_noise, n_groups) - noise_prior[1]) / noise_prior[2]);
    if (noise_form == 2) target += -0.5 * square(raw[at_noise + n_groups] + 0.7);
  }

  if (explicit_variance) target += -0.5 * (dof * log(variance) + squares / variance);
  else target += -0.5 * dof * log(squares);

  if (at_spare == n_raw) target += -0.5 * square(raw[n_raw]);
  target += -dot_self(fdim(abs(raw), wall));
}
