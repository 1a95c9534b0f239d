// Coordinates for a roughness whose prior has a point mass at zero, where the input is idle.
//
// Above its knee, `raw` is the log roughness. Over the next two units down the roughness falls to zero as a square,
// which makes the density of BetaPrime(1/2, 1) level. Further down, the point mass is spread out as a logistic density
// that joins on without a step. A knee changes how easily chains move, and never the prior.

// The trace that is left of an idle input keeps its logarithm finite, and is far below any jitter.
vector log_roughness_or_idle(vector raw, vector knee) {
  return log(exp(fmax(raw, knee)) .* square(fdim(1, fdim(knee, raw) / 2)) + 1e-20 * exp(raw));
}

// What to add to the log density of the log roughness. `depth` is that of the logistic's centre, below where it starts.
real idle_log_adjustment(vector raw, vector log_roughness, vector knee, vector depth) {
  vector[rows(raw)] score = depth - fdim(knee - 2, raw);
  return sum(0.5 * (fmax(raw, knee) - log_roughness) + log_inv_logit(score) + log1m_inv_logit(score));
}
