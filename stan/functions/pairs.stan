// A symmetric matrix is held as its diagonal, and a vector with an entry for each pair i < j, column by column.
// Indices are built a column at a time, since the embedded engine is slow at loops over single entries.

// start + 1, ..., start + count.
array[] int counting(int start, int count) {
  return linspaced_int_array(count, start + 1, start + count);
}

// The number of pairs among n things.
int pairs_in(int n) {
  return (n * (n - 1)) %/% 2;
}

// For each pair, its i, and then its j.
array[,] int pairs_of(int n) {
  array[2, pairs_in(n)] int member;
  for (j in 2 : n) {
    member[1, (pairs_in(j - 1) + 1) : pairs_in(j)] = counting(0, j - 1);
    member[2, (pairs_in(j - 1) + 1) : pairs_in(j)] = rep_array(j, j - 1);
  }
  return member;
}

// For each pair, the row x[i] - x[j].
matrix differences(matrix x, array[,] int pairs) {
  return x[pairs[1]] - x[pairs[2]];
}

// For each pair, the place of (level[i], level[j]) in a flattened m by m matrix.
array[] int level_pairs(array[] int level, int m) {
  array[pairs_in(size(level))] int place;
  int done = 0;
  for (j in 2 : size(level)) {
    array[m] int column = linspaced_int_array(m, m * (level[j] - 1) + 1, m * level[j]);
    place[(done + 1) : (done + j - 1)] = column[level[1 : (j - 1)]];
    done += j - 1;
  }
  return place;
}

// For each pair, the entry of T between its levels.
vector between(matrix T, array[] int places) {
  return to_vector(T)[places];
}

// Where each entry of [K, Y; Y', corner] lies in [0, corner, to_vector(Y), diagonal of K, pairs of K].
// K is n by n, Y is n by `width`, and the corner is a multiple of the identity.
array[] int unpacking(int n, int width) {
  array[n + width, n + width] int position = rep_array(1, n + width, n + width);
  for (k in 1 : width) {
    position[n + k, 1 : n] = counting(2 + n * (k - 1), n);
    position[1 : n, n + k] = counting(2 + n * (k - 1), n);
    position[n + k, n + k] = 2;
  }
  int done = 2 + n * (width + 1);
  for (j in 1 : n) {
    position[j, j] = 2 + n * width + j;
    if (j > 1) {
      array[j - 1] int packed = linspaced_int_array(j - 1, done + 1, done + j - 1);
      done += j - 1;
      position[j, 1 : (j - 1)] = packed;
      position[1 : (j - 1), j] = packed;
    }
  }
  return to_array_1d(position);
}
