// The noise variance of each point, pooled across the points.

// `score` is a log variance in units of its rough conditional posterior, centred by `anchor`, so that the sampler's
// geometry is the same for two replicates or a thousand.
vector pooled_log_noise(vector score, vector centre, real tau, vector dof, vector anchor) {
  vector[rows(score)] variance = inv(inv_square(tau) + dof / 2);
  return centre + variance .* dof / 2 .* (anchor - centre) + sqrt(variance) .* score;
}

// Log variances are normal about `centre`, with the spread tau. This includes the Jacobian of their scores.
real pooled_lpdf(vector log_noise, vector centre, real tau, vector dof) {
  return -0.5 * (dot_self((log_noise - centre) / tau) + sum(log1p(square(tau) * dof / 2)));
}

// A sample variance (Chen 2013, equation 5) is a scaled chi-squared on `dof` degrees of freedom.
real sampling_lpdf(vector sample_variance, vector log_noise, vector dof) {
  vector[rows(dof)] excess = log_noise - log(sample_variance);
  return -0.5 * dot_product(dof, excess + expm1(-excess));
}
