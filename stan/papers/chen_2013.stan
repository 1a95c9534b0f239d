// Chen, Wang and Yang (2013), Winter Simulation Conference: stochastic kriging with qualitative factors.
// The symbols and the equation numbers are the paper's. The priors are not: it maximises the likelihood.
functions {
  // Steps 1 and 2 of section 3.1, for each factor. T[j] is padded with zeros beyond its m[j] levels.
  array[] matrix hypersphere(vector phi, array[] int m, int m_max) {
    array[size(m)] matrix[m_max, m_max] T;
    int used = 0;
    for (j in 1 : size(m)) {
      matrix[m_max, m_max] L = rep_matrix(0, m_max, m_max);
      for (r in 1 : m[j]) {
        real sines = 1;
        for (s in 1 : (r - 1)) {
          used += 1;
          L[r, s] = sines * cos(phi[used]);
          sines *= sin(phi[used]);
        }
        L[r, r] = sines; // each angle's sine once, as in Zhou 2011, equation 7: this paper misprints it
      }
      T[j] = L * L';
    }
    return T;
  }

  // Equation 9, between two sets of points. The likelihood and the predictions both use it, so edit it here.
  matrix cor(matrix x1, array[,] int z1, matrix x2, array[,] int z2, vector theta, array[] matrix T) {
    matrix[rows(x1), rows(x2)] D = rep_matrix(0, rows(x1), rows(x2));
    for (l in 1 : cols(x1))
      D += theta[l] * square(rep_matrix(x1[:, l], rows(x2)) - rep_matrix(x2[:, l]', rows(x1)));
    matrix[rows(x1), rows(x2)] R = exp(-D); // the Gaussian kernel: equation 3, with the power 2
    for (j in 1 : size(T)) R = R .* T[j][z1[:, j], z2[:, j]];
    return R;
  }
}
data {
  int<lower=1> k; // design points
  int<lower=0> d; // quantitative inputs
  int<lower=0> J; // qualitative factors
  array[J] int<lower=1> m; // each factor's number of levels
  int<lower=1> p; // terms of the trend
  matrix[k, d] x; // the design points' inputs, best scaled to run from 0 to 1
  array[k, J] int<lower=1> z; // their levels, counted from 1
  matrix[k, p] F; // their terms of the trend: a column of ones for a constant
  vector<lower=1>[k] n; // their numbers of replicates
  vector[k] y_bar; // their sample means
  vector<lower=0>[k] s2; // their sample variances, with the divisor n - 1
  int<lower=0> n0; // points to predict at
  matrix[n0, d] x0; // their inputs, scaled as x is
  array[n0, J] int<lower=1> z0; // their levels
  matrix[n0, p] F0; // their terms of the trend
  real<lower=0> roughness_shape, roughness_rate; // of the gamma prior of each theta
  real<lower=0> variance_shape, variance_scale; // of the inverse-gamma prior of tau2
  vector[p] beta_mean; // of the normal prior of beta
  real<lower=0> beta_ratio; // that prior's variance, over tau2
  real<lower=0> eta; // of the LKJ prior of each T[j]: 1 is uniform, and more favours unrelated levels
  real<lower=0> jitter; // added to the diagonal of R
}
transformed data {
  matrix[k, k] Sigma_eps = diag_matrix(s2 ./ n); // equation 5, which is plugged in as if it were known
  int m_max = J > 0 ? max(m) : 0;
  int n_angles = 0;
  for (j in 1 : J) n_angles += choose(m[j], 2);
}
parameters {
  vector[p] beta; // the trend's coefficients, equation 6
  real<lower=0> tau2; // the extrinsic variance, equation 2
  vector<lower=0>[d] theta; // the roughness along each input
  vector<lower=0, upper=pi()>[n_angles] phi; // the angles of each factor in turn: (2, 1), (3, 1), (3, 2), ...
}
transformed parameters {
  array[J] matrix[m_max, m_max] T = hypersphere(phi, m, m_max); // the levels' correlations
}
model {
  beta ~ normal(beta_mean, sqrt(beta_ratio * tau2));
  tau2 ~ inv_gamma(variance_shape, variance_scale);
  theta ~ gamma(roughness_shape, roughness_rate);
  int used = 0; // T[j] ~ LKJ(eta), as a density of its angles
  for (j in 1 : J) for (r in 2 : m[j]) for (s in 1 : (r - 1)) {
    used += 1;
    target += (2 * eta + m[j] - s - 2) * log(sin(phi[used]));
  }
  matrix[k, k] R = add_diag(cor(x, z, x, z, theta, T), jitter);
  y_bar ~ multi_normal_cholesky(F * beta, cholesky_decompose(tau2 * R + Sigma_eps)); // section 3.2
}
generated quantities {
  vector[n0] y0_mean, y0_sd, y0_draw; // of Y, which has no simulation error, at each new point on its own
  {
    matrix[k, k] L = cholesky_decompose(tau2 * add_diag(cor(x, z, x, z, theta, T), jitter) + Sigma_eps);
    vector[k] residual = mdivide_left_tri_low(L, y_bar - F * beta);
    for (i in 1 : n0) {
      vector[k] cross = mdivide_left_tri_low(L, tau2 * cor(x, z, x0[i : i], z0[i : i], theta, T)[:, 1]);
      real own = tau2 * (cor(x0[i : i], z0[i : i], x0[i : i], z0[i : i], theta, T)[1, 1] + jitter);
      y0_mean[i] = F0[i] * beta + dot_product(cross, residual); // section 2.2
      y0_sd[i] = sqrt(fmax(own - dot_self(cross), 0)); // equation 4, whose last term comes from the draws of beta
      y0_draw[i] = y0_mean[i] + y0_sd[i] * std_normal_rng();
    }
  }
}
