// The noise variance of each point, pooled across the points.
//
// Log variances are normal about their group's mean, with spread `tau`, and a point's sample variance is
// chi-squared on `dof` degrees of freedom. `score` is a log variance in units of its rough conditional
// posterior, centred by `anchor`, so that the geometry is the same for two replicates or a thousand.

vector pooled_log_noise(vector group_mean, real tau, vector score, vector dof, vector anchor) {
  vector[rows(score)] variance = inv(inv_square(tau) + dof / 2);
  return group_mean + variance .* dof / 2 .* (anchor - group_mean) + sqrt(variance) .* score;
}

// The log density of the scores and the sample variances.
real pooled_log_density(vector log_noise, vector group_mean, real tau, vector dof, vector sample_variance) {
  vector[rows(dof)] excess = log_noise - log(sample_variance);
  real of_scores = -0.5 * (dot_self((log_noise - group_mean) / tau) + sum(log1p(square(tau) * dof / 2)));
  return of_scores - 0.5 * dot_product(dof, excess + expm1(-excess));
}
