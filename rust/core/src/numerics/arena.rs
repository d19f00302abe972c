//! The one home of every stored vector. Tables and the history refer to rows of it.

use std::ops::Index;

use crate::Result;

/// Entries in a chunk, roughly. Chunks never move, so growing copies nothing.
const CHUNK: usize = 1 << 17;

/// The name of a vector in an [`Arena`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Row(usize);

/// Vectors of one dimension, appended and never changed.
#[derive(Default)]
pub struct Arena {
    chunks: Vec<Vec<f64>>,
    dimension: usize,
    /// log₂ of the rows in a chunk.
    shift: u32,
    len: usize,
}

impl Arena {
    /// The length of every row, or 0 while there is none.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The row that the next push will return.
    pub fn next(&self) -> Row {
        Row(self.len)
    }

    /// Appends a row. The first one fixes the dimension, which must not be 0.
    pub fn push_from(&mut self, entries: impl ExactSizeIterator<Item = f64>) -> Result<Row> {
        let dimension = entries.len();
        if self.len == 0 {
            self.shift = (CHUNK / dimension).max(1).ilog2();
        }
        let chunk = self.len >> self.shift;
        if chunk == self.chunks.len() {
            let mut fresh = Vec::new();
            fresh.try_reserve_exact(dimension << self.shift)?;
            self.chunks.try_reserve(1)?;
            self.chunks.push(fresh);
        }
        self.chunks[chunk].extend(entries);
        self.dimension = dimension;
        self.len += 1;
        Ok(Row(self.len - 1))
    }

    /// Appends a copy of `vector`.
    pub fn push(&mut self, vector: &[f64]) -> Result<Row> {
        self.push_from(vector.iter().copied())
    }

    /// Forgets `row` and all after it.
    pub fn rewind(&mut self, row: Row) {
        if row.0 == 0 {
            *self = Self::default();
            return;
        }
        self.len = row.0;
        let last = (self.len - 1) >> self.shift;
        self.chunks.truncate(last + 1);
        self.chunks[last].truncate((self.len - (last << self.shift)) * self.dimension);
    }
}

impl Index<Row> for Arena {
    type Output = [f64];

    #[inline(always)]
    fn index(&self, Row(row): Row) -> &[f64] {
        let start = (row & ((1 << self.shift) - 1)) * self.dimension;
        &self.chunks[row >> self.shift][start..start + self.dimension]
    }
}
