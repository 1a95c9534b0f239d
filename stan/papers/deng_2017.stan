// Deng, Lin, Liu and Rowe (2017), Technometrics 59(3): a sum of Gaussian processes, one for each qualitative factor.
// The symbols and the equation numbers are the paper's, but its constant mu is widened to a trend, F * beta.
// The priors are not the paper's: it maximises the likelihood.
functions {
  // Section 2.2, for each factor. T[j] is padded with zeros beyond its m[j] levels.
  array[] matrix hypersphere(vector varphi, array[] int m) {
    array[size(m)] matrix[max(m), max(m)] T;
    int used = 0;
    for (j in 1 : size(m)) {
      matrix[max(m), max(m)] L = rep_matrix(0, max(m), max(m));
      for (r in 1 : m[j]) {
        real sines = 1;
        for (s in 1 : (r - 1)) {
          used += 1;
          L[r, s] = sines * cos(varphi[used]);
          sines *= sin(varphi[used]);
        }
        L[r, r] = sines;
      }
      T[j] = L * L';
    }
    return T;
  }

  // Equation 7, between two sets of points. The likelihood and the predictions both use it, so edit it here.
  matrix cov(matrix x1, array[,] int z1, matrix x2, array[,] int z2, vector sigma2, matrix theta, array[] matrix T) {
    matrix[rows(x1), rows(x2)] total = rep_matrix(0, rows(x1), rows(x2));
    for (j in 1 : size(T)) {
      matrix[rows(x1), rows(x2)] D = rep_matrix(0, rows(x1), rows(x2));
      for (k in 1 : cols(x1))
        D += theta[j, k] * square(rep_matrix(x1[:, k], rows(x2)) - rep_matrix(x2[:, k]', rows(x1)));
      matrix[rows(x1), rows(x2)] R = exp(-D); // the Gaussian kernel, equation 2
      total += sigma2[j] * T[j][z1[:, j], z2[:, j]] .* R; // equation 6
    }
    return total;
  }
}
data {
  int<lower=1> n; // runs
  int<lower=0> p; // quantitative inputs
  int<lower=1> q; // qualitative factors
  array[q] int<lower=1> m; // each factor's number of levels
  int<lower=1> n_terms; // of the trend
  matrix[n, p] x; // the runs' inputs, best scaled to run from 0 to 1
  array[n, q] int<lower=1> z; // their levels, counted from 1
  matrix[n, n_terms] F; // their terms of the trend: a column of ones for the paper's mu
  vector[n] y; // their responses
  int<lower=0> n0; // points to predict at
  matrix[n0, p] x0; // their inputs, scaled as x is
  array[n0, q] int<lower=1> z0; // their levels
  matrix[n0, n_terms] F0; // their terms of the trend
  real<lower=0> roughness_shape, roughness_rate; // of the gamma prior of each theta
  real<lower=0> variance_shape, variance_scale; // of the inverse-gamma prior of sum(sigma2)
  vector[n_terms] beta_mean; // of the normal prior of beta
  real<lower=0> beta_ratio; // that prior's variance, over sum(sigma2)
  real<lower=0> eta; // of the LKJ prior of each T[j]: 1 is uniform, and more favours unrelated levels
  real<lower=0> jitter; // added to the diagonal of Phi, as a share of sum(sigma2)
}
transformed data {
  int n_angles = 0;
  for (j in 1 : q) n_angles += choose(m[j], 2);
}
parameters {
  vector[n_terms] beta; // the trend's coefficients: mu in equation 5
  vector<lower=0>[q] sigma2; // the variance of each factor's process
  matrix<lower=0>[q, p] theta; // that process's roughness along each input
  vector<lower=0, upper=pi()>[n_angles] varphi; // the angles of each factor in turn: (2, 1), (3, 1), (3, 2), ...
}
transformed parameters {
  array[q] matrix[max(m), max(m)] T = hypersphere(varphi, m); // the levels' correlations, tau
}
model {
  beta ~ normal(beta_mean, sqrt(beta_ratio * sum(sigma2)));
  // The total is inverse gamma and its shares are uniform. The last term is the Jacobian from those to sigma2.
  target += inv_gamma_lpdf(sum(sigma2) | variance_shape, variance_scale) - (q - 1) * log(sum(sigma2));
  to_vector(theta) ~ gamma(roughness_shape, roughness_rate);
  int used = 0; // T[j] ~ LKJ(eta), as a density of its angles
  for (j in 1 : q) for (r in 2 : m[j]) for (s in 1 : (r - 1)) {
    used += 1;
    target += (2 * eta + m[j] - s - 2) * log(sin(varphi[used]));
  }
  matrix[n, n] Phi = add_diag(cov(x, z, x, z, sigma2, theta, T), jitter * sum(sigma2));
  y ~ multi_normal_cholesky(F * beta, cholesky_decompose(Phi)); // equation 8
}
generated quantities {
  vector[n0] y0_mean, y0_sd, y0_draw; // at each new point on its own, given the runs and this draw's parameters
  {
    matrix[n, n] L = cholesky_decompose(add_diag(cov(x, z, x, z, sigma2, theta, T), jitter * sum(sigma2)));
    vector[n] residual = mdivide_left_tri_low(L, y - F * beta);
    for (i in 1 : n0) {
      vector[n] cross = mdivide_left_tri_low(L, cov(x, z, x0[i : i], z0[i : i], sigma2, theta, T)[:, 1]);
      real own = cov(x0[i : i], z0[i : i], x0[i : i], z0[i : i], sigma2, theta, T)[1, 1] + jitter * sum(sigma2);
      y0_mean[i] = F0[i] * beta + dot_product(cross, residual); // equation 11
      y0_sd[i] = sqrt(fmax(own - dot_self(cross), 0));
      y0_draw[i] = y0_mean[i] + y0_sd[i] * std_normal_rng();
    }
  }
}
