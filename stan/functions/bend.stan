// A bend straightens a curved ridge of the posterior, for the sampler.
//
// It adds a polynomial in the loosely determined parameters to the tightly determined ones. No parameter is in
// both sets, so the Jacobian is one. bayesqq/_engines/frame.py holds the same formula and its inverse.

// Monomial k is the product of the scores factors[ : , k], where the place after the last holds a 1.
vector bent(vector straight, vector origin, vector inverse_sd, array[,] int factors, matrix coefficients) {
  vector[rows(straight) + 1] score = append_row(fmin(fmax((straight - origin) .* inverse_sd, -5), 5), 1);
  return straight + coefficients' * (score[factors[1]] .* score[factors[2]] .* score[factors[3]] .* score[factors[4]]);
}
