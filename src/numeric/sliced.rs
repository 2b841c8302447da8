//! A sparse matrix in sorted, sliced ELLPACK form (SELL-C-σ), for products that are repeated many times.
//!
//! In compressed rows, the processor mispredicts the end of nearly every row. Here rows of about one length are padded
//! to the same length and summed side by side. Each row is still summed in its own order, so neither this form nor the
//! number of threads changes a bit.

use rayon::prelude::*;

use super::sparse::Sparse;

/// So many running sums fit in the registers, also for two vectors at once.
const SLICE: usize = 4;
/// Rows are sorted by their length within windows of this size, whose results stay in the first cache.
const WINDOW: usize = 256;
/// Below this many entries, handing windows to other threads costs more than it saves.
const PARALLEL_ENTRIES: usize = 100_000;
const WINDOWS_PER_TASK: usize = 8;

pub struct SlicedMatrix {
    windows: Vec<Window>,
    is_parallel: bool,
}

struct Window {
    /// The places of the rows of each slice in the window, and their padded length.
    slices: Vec<([u8; SLICE], u32)>,
    entries: Vec<([u32; SLICE], [f64; SLICE])>,
}

impl Window {
    fn new(matrix: &Sparse, first: usize) -> Self {
        let mut rows = Vec::from_iter(first..matrix.size().min(first + WINDOW));
        rows.sort_by_key(|&row| matrix.columns(row).len());
        let longest = |slice: &[usize]| matrix.columns(slice[slice.len() - 1]).len();
        let (mut slices, mut entries) = (Vec::new(), Vec::with_capacity(rows.chunks(SLICE).map(longest).sum()));
        for slice in rows.chunks(SLICE) {
            // A short last slice repeats a row.
            let own: [usize; SLICE] = std::array::from_fn(|place| slice[place.min(slice.len() - 1)]);
            let start = entries.len();
            entries.resize(start + longest(slice), (own.map(|row| row as u32), [0.0; SLICE]));
            for (place, row) in own.into_iter().enumerate() {
                for (entry, (column, value)) in entries[start..].iter_mut().zip(matrix.row(row)) {
                    (entry.0[place], entry.1[place]) = (column as u32, value);
                }
            }
            slices.push((own.map(|row| (row - first) as u8), longest(slice) as u32));
        }
        Self { slices, entries }
    }

    #[inline]
    fn multiply<const LANES: usize>(&self, vectors: &[[f64; LANES]], products: &mut [[f64; LANES]]) {
        let mut rest = &self.entries[..];
        for &(rows, length) in &self.slices {
            let (own, later) = rest.split_at(length as usize);
            let mut sums = [[0.0; LANES]; SLICE];
            for (columns, values) in own {
                for place in 0..SLICE {
                    let entry = vectors[columns[place] as usize];
                    (0..LANES).for_each(|lane| sums[place][lane] += values[place] * entry[lane]);
                }
            }
            (0..SLICE).for_each(|place| products[rows[place] as usize] = sums[place]);
            rest = later;
        }
    }
}

impl SlicedMatrix {
    pub fn new(matrix: &Sparse) -> Self {
        let (count, is_parallel) = (matrix.size().div_ceil(WINDOW), matrix.entries() >= PARALLEL_ENTRIES);
        let window = |number: usize| Window::new(matrix, number * WINDOW);
        let windows = if is_parallel {
            (0..count).into_par_iter().map(window).collect()
        } else {
            (0..count).map(window).collect()
        };
        Self { windows, is_parallel }
    }

    /// The products with `LANES` finite vectors, which are stored side by side. `finish` gets each stretch of them with
    /// its first row, while that is still in the cache.
    pub fn multiply<const LANES: usize>(
        &self,
        vectors: &[[f64; LANES]],
        products: &mut [[f64; LANES]],
        finish: impl Fn(usize, &mut [[f64; LANES]]) + Sync,
    ) {
        let of_window = |(number, products): (usize, &mut [[f64; LANES]])| {
            self.windows[number].multiply(vectors, products);
            finish(number * WINDOW, products);
        };
        if self.is_parallel {
            products.par_chunks_mut(WINDOW).enumerate().with_min_len(WINDOWS_PER_TASK).for_each(of_window);
        } else {
            products.chunks_mut(WINDOW).enumerate().for_each(of_window);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn it_gives_the_bits_of_the_compressed_rows() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for size in [1, 7, 257, 20_001] {
            let mut row = || {
                Vec::from_iter((0..random.random_range(0..14)).map(|_| (random.random_range(0..size), random.random())))
            };
            let matrix = Sparse::from_rows((0..size).map(|_| row()));
            let vectors: Vec<[f64; 2]> = (0..size).map(|_| random.random()).collect();
            let mut products = vec![[f64::NAN; 2]; size];
            SlicedMatrix::new(&matrix).multiply(&vectors, &mut products, |_, _| ());
            assert!((0..size).all(|row| products[row] == matrix.row_times(row, &vectors)));
        }
    }
}
