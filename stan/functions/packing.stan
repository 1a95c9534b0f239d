// A symmetric matrix is held as its diagonal and its strict upper triangle, packed column by column.
// The indices are built a column at a time, since the embedded engine is slow at loops over single entries.

array[] int counting(int start, int count) {
  return linspaced_int_array(count, start + 1, start + count);
}

// The number of packed entries in the first `columns` columns.
int pairs_in(int columns) {
  return (columns * (columns - 1)) %/% 2;
}

// For each packed entry (i, j), the row x[i] - x[j].
matrix packed_differences(matrix x) {
  matrix[pairs_in(rows(x)), cols(x)] difference;
  for (j in 2 : rows(x)) {
    difference[(pairs_in(j - 1) + 1) : pairs_in(j)] = x[1 : (j - 1)] - rep_matrix(x[j], j - 1);
  }
  return difference;
}

// For each packed entry (i, j), the place of (label[i], label[j]) in a flattened m by m matrix.
array[] int packed_places(array[] int label, int m) {
  array[pairs_in(size(label))] int place;
  for (j in 2 : size(label)) {
    array[m] int column = counting(m * (label[j] - 1), m);
    place[(pairs_in(j - 1) + 1) : pairs_in(j)] = column[label[1 : (j - 1)]];
  }
  return place;
}

// Where each entry of [K, Y; Y', corner] lies in [0, corner, to_vector(Y), diagonal of K, packed entries of K].
// K is n by n, Y is n by `width`, and the corner is a multiple of the identity.
array[] int unpacking(int n, int width) {
  array[n + width, n + width] int position = rep_array(1, n + width, n + width);
  for (k in 1 : width) {
    position[n + k, 1 : n] = counting(2 + n * (k - 1), n);
    position[1 : n, n + k] = counting(2 + n * (k - 1), n);
    position[n + k, n + k] = 2;
  }
  for (j in 1 : n) {
    position[j, j] = 2 + n * width + j;
    if (j > 1) {
      array[j - 1] int packed = counting(2 + n * (width + 1) + pairs_in(j - 1), j - 1);
      position[j, 1 : (j - 1)] = packed;
      position[1 : (j - 1), j] = packed;
    }
  }
  return to_array_1d(position);
}
