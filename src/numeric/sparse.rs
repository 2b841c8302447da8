//! Sparse matrices in compressed sparse row form.

use std::ops::Range;

/// A square matrix. A row may name a column more than once; the entries then add up.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparse {
    row_starts: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl Default for Sparse {
    fn default() -> Self {
        Self { row_starts: vec![0], columns: Vec::new(), values: Vec::new() }
    }
}

impl Sparse {
    pub fn from_rows<Row: IntoIterator<Item = (usize, f64)>>(rows: impl IntoIterator<Item = Row>) -> Self {
        let mut matrix = Self::default();
        for row in rows {
            row.into_iter().for_each(|(column, value)| matrix.push(column, value));
            matrix.end_row();
        }
        matrix
    }

    /// Adds an entry to the row being built.
    #[inline]
    pub fn push(&mut self, column: usize, value: f64) {
        self.columns.push(column as u32);
        self.values.push(value);
    }

    #[inline]
    pub fn end_row(&mut self) {
        self.row_starts.push(self.columns.len());
    }

    #[inline]
    pub fn size(&self) -> usize {
        self.row_starts.len() - 1
    }

    pub fn entries(&self) -> usize {
        self.columns.len()
    }

    /// Where a row's entries stand among all entries.
    #[inline]
    pub fn range(&self, row: usize) -> Range<usize> {
        self.row_starts[row]..self.row_starts[row + 1]
    }

    #[inline]
    pub fn columns(&self, row: usize) -> &[u32] {
        &self.columns[self.range(row)]
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        let range = self.range(row);
        self.columns[range.clone()].iter().zip(&self.values[range]).map(|(&column, &value)| (column as usize, value))
    }

    pub fn row_sums(&self) -> Vec<f64> {
        (0..self.size()).map(|row| self.values[self.range(row)].iter().sum::<f64>() + 0.0).collect()
    }

    /// A row times `LANES` vectors at once, stored side by side so that one pass over the matrix serves them all.
    #[inline(always)]
    pub fn row_times<const LANES: usize>(&self, row: usize, vectors: &[[f64; LANES]]) -> [f64; LANES] {
        let mut sums = [0.0; LANES];
        for (column, value) in self.row(row) {
            let entry = vectors[column];
            for lane in 0..LANES {
                sums[lane] += value * entry[lane];
            }
        }
        sums
    }

    /// The transpose, and for each of its entries where that entry stands in this matrix.
    pub fn transposed(&self) -> (Self, Vec<u32>) {
        let mut row_starts = vec![0; self.size() + 1];
        self.columns.iter().for_each(|&column| row_starts[column as usize + 1] += 1);
        (0..self.size()).for_each(|row| row_starts[row + 1] += row_starts[row]);
        let mut next = row_starts.clone();
        let (mut columns, mut origins) = (vec![0; self.entries()], vec![0; self.entries()]);
        for row in 0..self.size() {
            for entry in self.range(row) {
                let slot = &mut next[self.columns[entry] as usize];
                (columns[*slot], origins[*slot]) = (row as u32, entry as u32);
                *slot += 1;
            }
        }
        let values = origins.iter().map(|&origin| self.values[origin as usize]).collect();
        (Self { row_starts, columns, values }, origins)
    }
}

pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| left * right).sum::<f64>() + 0.0
}

/// The same for arrays, in four running sums, so that the additions need not wait for each other.
#[inline]
pub fn sum_of_products<const COUNT: usize>(left: &[f64; COUNT], right: &[f64; COUNT]) -> f64 {
    let mut sums = [0.0; 4];
    for index in 0..COUNT {
        sums[index % 4] += left[index] * right[index];
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}
