// Transforms of the response. Each has the logarithm of its slope beside it, for the likelihood's Jacobian.

// Box and Cox's power transform, which nears log(y) as the power nears zero.
vector box_cox(vector y, vector power) {
  return expm1(power .* log(y)) ./ power;
}

vector box_cox_log_slope(vector y, vector power) {
  return (power - 1) .* log(y);
}

// Jones and Pewsey's transform, for a response of either sign. A positive skew draws in the upper tail.
vector sinh_arcsinh(vector y, vector skew) {
  return sinh(asinh(y) - skew);
}

vector sinh_arcsinh_log_slope(vector y, vector skew) {
  return log(cosh(asinh(y) - skew)) - 0.5 * log1p(square(y));
}

// The sums of consecutive stretches of the values, which end at `last`.
vector stretch_sums(vector values, array[] int last) {
  vector[size(last)] so_far = cumulative_sum(values)[last];
  return so_far - append_row(0, so_far)[1 : size(last)];
}
