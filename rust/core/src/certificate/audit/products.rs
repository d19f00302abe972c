//! A matrix product in single precision, for vectors of length at most 1.

use crate::{
    Result,
    numerics::{memory::filled, vector::from_fn},
};

/// Vectors in a panel: one lane each.
pub const LANES: usize = 16;
/// Rows that are multiplied by all panels at a time, and those of them that share registers.
pub const ROWS: usize = 32;
const ABREAST: usize = 4;
/// Columns that are multiplied at a time, so that a panel's share stays in the nearest cache.
const DEPTH: usize = 256;

/// The inner products of many fixed vectors with a few changing rows.
pub struct Products {
    dimension: usize,
    panels: Vec<[f32; LANES]>,
    rows: Vec<f32>,
    sums: Vec<[[f32; LANES]; ROWS]>,
}

impl Products {
    /// Room for this many fixed vectors, all zero.
    pub fn new(vectors: usize, dimension: usize) -> Result<Self> {
        let panels = vectors.div_ceil(LANES);
        Ok(Self {
            dimension,
            panels: filled(panels * dimension, [0.0; LANES])?,
            rows: filled(ROWS * dimension, 0.0)?,
            sums: filled(panels, [[0.0; LANES]; ROWS])?,
        })
    }

    /// Twice the most by which a product can be off: each term is rounded as it is stored, as it
    /// is multiplied, and in the sums within and across stretches of columns.
    pub fn error(&self) -> f64 {
        (self.dimension.min(DEPTH) + self.dimension / DEPTH + 8) as f64 * f64::from(f32::EPSILON)
    }

    #[inline(always)]
    pub fn set_vector(&mut self, at: usize, entries: impl Iterator<Item = f64>) {
        for (lanes, entry) in self.panels[at / LANES * self.dimension..].iter_mut().zip(entries) {
            lanes[at % LANES] = entry as f32;
        }
    }

    #[inline(always)]
    pub fn set_row(&mut self, at: usize, entries: impl Iterator<Item = f64>) {
        for (out, entry) in self.rows[at * self.dimension..].iter_mut().zip(entries) {
            *out = entry as f32;
        }
    }

    /// The products with at least the first `rows` rows, by panel, row and lane.
    #[inline(always)]
    pub fn multiply(&mut self, rows: usize) -> &[[[f32; LANES]; ROWS]] {
        let dimension = self.dimension;
        for start in (0..dimension).step_by(DEPTH) {
            let columns = start..dimension.min(start + DEPTH);
            for (panel, sums) in self.panels.chunks_exact(dimension).zip(&mut self.sums) {
                let groups = sums.as_chunks_mut().0.iter_mut().take(rows.div_ceil(ABREAST));
                for (sums, rows) in groups.zip(self.rows.chunks_exact(ABREAST * dimension)) {
                    let rows = from_fn(|row| &rows[row * dimension..][columns.clone()]);
                    let part = stretch(&panel[columns.clone()], rows);
                    if start == 0 {
                        *sums = part;
                        continue;
                    }
                    for (sums, part) in sums.iter_mut().zip(&part) {
                        *sums = plus(*sums, 1.0, part);
                    }
                }
            }
        }
        &self.sums
    }
}

/// Written out row by row, which keeps the sums in registers.
#[inline(always)]
fn stretch(panel: &[[f32; LANES]], [a, b, c, d]: [&[f32]; ABREAST]) -> [[f32; LANES]; ABREAST] {
    let [mut p, mut q, mut r, mut s] = [[0.0; LANES]; ABREAST];
    let (a, b, c, d) = (&a[..panel.len()], &b[..panel.len()], &c[..panel.len()], &d[..panel.len()]);
    for (column, lanes) in panel.iter().enumerate() {
        p = plus(p, a[column], lanes);
        q = plus(q, b[column], lanes);
        r = plus(r, c[column], lanes);
        s = plus(s, d[column], lanes);
    }
    [p, q, r, s]
}

#[inline(always)]
fn plus(sums: [f32; LANES], weight: f32, lanes: &[f32; LANES]) -> [f32; LANES] {
    from_fn(|lane| sums[lane] + weight * lanes[lane])
}
