// The block Vecchia likelihood: the density of each block of points, given only its nearest earlier neighbours.
// A row of `members` has those neighbours, and from `first_new` on the block's own points.

// The pairs within each row, row after row, as in pairs_of.
array[,] int pairs_in_blocks(array[,] int members) {
  int each = pairs_in(size(members[1]));
  array[2, each] int inner = pairs_of(size(members[1]));
  array[2, size(members) * each] int joined;
  for (b in 1 : size(members)) {
    array[size(members[1])] int own = members[b];
    joined[1, ((b - 1) * each + 1) : (b * each)] = own[inner[1]];
    joined[2, ((b - 1) * each + 1) : (b * each)] = own[inner[2]];
  }
  return joined;
}

// level_pairs within each row, row after row.
array[] int level_pairs_in_blocks(array[] int level, array[,] int members, int m) {
  int each = pairs_in(size(members[1]));
  array[size(members) * each] int places;
  for (b in 1 : size(members)) places[((b - 1) * each + 1) : (b * each)] = level_pairs(level[members[b]], m);
  return places;
}

// The sum over some blocks, for reduce_sum. `z` has the correlations R, and the variances `diagonal_of_K`.
real blocks_log_density(array[] int first_new, int start, int end, array[,] int members, vector R,
                        vector diagonal_of_K, vector z, array[] int layout) {
  int s = size(members[1]);
  int each = (s * (s - 1)) %/% 2;
  real log_density = 0;
  for (b in start : end) {
    int first = first_new[b - start + 1];
    vector[2 + 2 * s] others = append_row([0, 1e100]', append_row(z[members[b]], diagonal_of_K[members[b]]));
    matrix[s + 1, s + 1] L = cholesky_decompose(
        to_matrix(append_row(others, segment(R, (b - 1) * each + 1, each))[layout], s + 1, s + 1));
    log_density += -sum(log(diagonal(L)[first : s])) - 0.5 * dot_self(L[s + 1, first : s]);
  }
  return log_density;
}
