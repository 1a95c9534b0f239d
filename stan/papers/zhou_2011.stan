// Zhou, Qian and Zhou (2011), Technometrics 53(3): a Gaussian process of qualitative and quantitative factors.
// The symbols and the equation numbers are the paper's. The priors are not: it maximises the likelihood.
functions {
  // Equations 6 and 7, for each factor. T[j] is padded with zeros beyond its m[j] levels.
  array[] matrix hypersphere(vector theta, array[] int m, int m_max) {
    array[size(m)] matrix[m_max, m_max] T;
    int used = 0;
    for (j in 1 : size(m)) {
      matrix[m_max, m_max] L = rep_matrix(0, m_max, m_max);
      for (r in 1 : m[j]) {
        real sines = 1;
        for (s in 1 : (r - 1)) {
          used += 1;
          L[r, s] = sines * cos(theta[used]);
          sines *= sin(theta[used]);
        }
        L[r, r] = sines;
      }
      T[j] = L * L';
    }
    return T;
  }

  // Equation 13, between two sets of points. The likelihood and the predictions both use it, so edit it here.
  matrix cor(matrix x1, array[,] int z1, matrix x2, array[,] int z2, vector phi, array[] matrix T) {
    matrix[rows(x1), rows(x2)] D = rep_matrix(0, rows(x1), rows(x2));
    for (i in 1 : cols(x1))
      D += phi[i] * square(rep_matrix(x1[:, i], rows(x2)) - rep_matrix(x2[:, i]', rows(x1)));
    matrix[rows(x1), rows(x2)] R = exp(-D); // the Gaussian kernel, equation 3
    for (j in 1 : size(T)) R = R .* T[j][z1[:, j], z2[:, j]];
    return R;
  }
}
data {
  int<lower=1> n; // runs
  int<lower=0> I; // quantitative inputs
  int<lower=0> J; // qualitative factors
  array[J] int<lower=1> m; // each factor's number of levels
  int<lower=1> p; // terms of the trend
  matrix[n, I] x; // the runs' inputs, best scaled to run from 0 to 1
  array[n, J] int<lower=1> z; // their levels, counted from 1
  matrix[n, p] F; // their terms of the trend: a column of ones for a constant
  vector[n] y; // their responses
  int<lower=0> n0; // points to predict at
  matrix[n0, I] x0; // their inputs, scaled as x is
  array[n0, J] int<lower=1> z0; // their levels
  matrix[n0, p] F0; // their terms of the trend
  real<lower=0> roughness_shape, roughness_rate; // of the gamma prior of each phi
  real<lower=0> variance_shape, variance_scale; // of the inverse-gamma prior of sigma2
  vector[p] beta_mean; // of the normal prior of beta
  real<lower=0> beta_ratio; // that prior's variance, over sigma2
  real<lower=0> eta; // of the LKJ prior of each T[j]: 1 is uniform, and more favours unrelated levels
  real<lower=0> jitter; // added to the diagonal of R, as in section 4
}
transformed data {
  int m_max = J > 0 ? max(m) : 0;
  int n_angles = 0;
  for (j in 1 : J) n_angles += choose(m[j], 2);
}
parameters {
  vector[p] beta; // the trend's coefficients, equation 1
  real<lower=0> sigma2; // the process's variance
  vector<lower=0>[I] phi; // the roughness along each input
  vector<lower=0, upper=pi()>[n_angles] theta; // the angles of each factor in turn: (2, 1), (3, 1), (3, 2), ...
}
transformed parameters {
  array[J] matrix[m_max, m_max] T = hypersphere(theta, m, m_max); // the levels' correlations, tau
}
model {
  beta ~ normal(beta_mean, sqrt(beta_ratio * sigma2));
  sigma2 ~ inv_gamma(variance_shape, variance_scale);
  phi ~ gamma(roughness_shape, roughness_rate);
  int used = 0; // T[j] ~ LKJ(eta), as a density of its angles
  for (j in 1 : J) for (r in 2 : m[j]) for (s in 1 : (r - 1)) {
    used += 1;
    target += (2 * eta + m[j] - s - 2) * log(sin(theta[used]));
  }
  matrix[n, n] R = add_diag(cor(x, z, x, z, phi, T), jitter);
  y ~ multi_normal_cholesky(F * beta, sqrt(sigma2) * cholesky_decompose(R)); // equation 14
}
generated quantities {
  vector[n0] y0_mean, y0_sd, y0_draw; // at each new point on its own, given the runs and this draw's parameters
  {
    matrix[n, n] L = cholesky_decompose(add_diag(cor(x, z, x, z, phi, T), jitter));
    vector[n] residual = mdivide_left_tri_low(L, y - F * beta);
    for (i in 1 : n0) {
      vector[n] r0 = mdivide_left_tri_low(L, cor(x, z, x0[i : i], z0[i : i], phi, T)[:, 1]); // L^-1 times the paper's
      real own = cor(x0[i : i], z0[i : i], x0[i : i], z0[i : i], phi, T)[1, 1] + jitter;
      y0_mean[i] = F0[i] * beta + dot_product(r0, residual); // equation 17
      y0_sd[i] = sqrt(sigma2 * fmax(own - dot_self(r0), 0));
      y0_draw[i] = y0_mean[i] + y0_sd[i] * std_normal_rng();
    }
  }
}
