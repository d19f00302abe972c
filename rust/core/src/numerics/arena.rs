//! The one home of every stored vector. Tables and the history refer to rows of it.

use std::ops::Index;

use crate::{Result, numerics::memory::Grow};

/// Entries in a chunk, roughly. Chunks never move, so growing copies nothing.
const CHUNK: usize = 1 << 17;

/// The name of a vector in an [`Arena`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Row(usize);

/// Vectors of one dimension, appended and never changed. The oldest can be forgotten.
#[derive(Default)]
pub struct Arena {
    chunks: Vec<Vec<f64>>,
    /// How many chunks before the first have been forgotten.
    forgotten: usize,
    /// Forgotten chunks, emptied. Using one again spares the system's zeroing of new pages.
    spare: Vec<Vec<f64>>,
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
        let chunk = (self.len >> self.shift) - self.forgotten;
        if chunk == self.chunks.len() {
            let mut fresh = self.spare.pop().unwrap_or_default();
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
        self.chunks.truncate(last + 1 - self.forgotten);
        if let Some(chunk) = self.chunks.last_mut() {
            chunk.truncate((self.len - (last << self.shift)) * self.dimension);
        }
    }

    /// Gives up the rows before `row`, which must never be read again.
    pub fn forget_before(&mut self, Row(row): Row) {
        for mut chunk in self.chunks.drain(..(row >> self.shift) - self.forgotten) {
            chunk.clear();
            // Without room to keep it, it is simply freed.
            let _ = self.spare.try_push(chunk);
        }
        self.forgotten = row >> self.shift;
    }
}

impl Index<Row> for Arena {
    type Output = [f64];

    #[inline(always)]
    fn index(&self, Row(row): Row) -> &[f64] {
        let start = (row & ((1 << self.shift) - 1)) * self.dimension;
        &self.chunks[(row >> self.shift) - self.forgotten][start..start + self.dimension]
    }
}
