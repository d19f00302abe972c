//! The one home of every stored vector. Tables and the history refer to rows of it.

use std::ops::{Index, Range};

use super::{
    memory::Grow,
    pages::{append, prefer_huge},
    workers::Workers,
};
use crate::Result;

/// Entries in a small chunk and in a large one, at most, unless one row has more.
/// A chunk is reserved whole if it can be, so that growing copies nothing. Large ones get huge pages.
const SMALL: usize = 1 << 17;
const LARGE: usize = 1 << 22;
/// Entries in a cache line.
const LINE: usize = 8;

/// The name of a vector in an [`Arena`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Row(usize);

/// Consecutive rows, from the start of a cache line.
struct Chunk {
    entries: Vec<f64>,
    /// Where in `entries` row 0 of the arena would start, modulo the size of a `usize`.
    origin: usize,
}

/// Vectors of one dimension, appended and never changed. The oldest can be forgotten.
#[derive(Default)]
pub struct Arena {
    chunks: Vec<Chunk>,
    /// Whether all chunks are small. Otherwise only the first is.
    sliding: bool,
    /// How many chunks before the first have been forgotten.
    forgotten: usize,
    /// Forgotten chunks. Using one again spares the system's zeroing of new pages.
    spare: Vec<Vec<f64>>,
    dimension: usize,
    /// log₂ of the rows in a chunk, and how many fewer the first one has.
    shift: u32,
    lacking: usize,
    len: usize,
}

impl Arena {
    /// An arena that will forget its oldest rows as it goes, and so holds few.
    pub fn sliding() -> Self {
        Self { sliding: true, ..Self::default() }
    }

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
        self.room(dimension)?.extend(entries);
        Ok(self.count_in(dimension))
    }

    /// As [`push`](Self::push), on several threads. Also adds up what `inspect` makes of each
    /// piece of the copy, given with its columns.
    #[inline(always)]
    pub fn push_inspected(
        &mut self,
        vector: &[f64],
        workers: &mut impl Workers,
        inspect: impl Fn(Range<usize>, &[f64]) -> [f64; 2] + Sync,
    ) -> Result<(Row, [f64; 2])> {
        let totals = append(self.room(vector.len())?, vector, workers, inspect)?;
        Ok((self.count_in(vector.len()), totals))
    }

    /// The entries that the next row goes after. They have room for it.
    fn room(&mut self, dimension: usize) -> Result<&mut Vec<f64>> {
        if self.len == 0 {
            let shift = |entries: usize| (entries / dimension).max(1).ilog2();
            self.shift = shift(if self.sliding { SMALL } else { LARGE });
            self.lacking = (1 << self.shift) - (1 << shift(SMALL));
        }
        let chunk = self.chunk_of(self.len);
        if chunk == self.chunks.len() {
            self.open_chunk(dimension)?;
        }
        let entries = &mut self.chunks[chunk].entries;
        if entries.capacity() - entries.len() < dimension {
            entries.try_reserve_exact(dimension.max(SMALL))?;
        }
        Ok(entries)
    }

    /// Names the row that has just been written.
    fn count_in(&mut self, dimension: usize) -> Row {
        self.dimension = dimension;
        self.len += 1;
        Row(self.len - 1)
    }

    /// Appends a copy of `vector`.
    pub fn push(&mut self, vector: &[f64]) -> Result<Row> {
        self.room(vector.len())?.extend_from_slice(vector);
        Ok(self.count_in(vector.len()))
    }

    /// Forgets `row` and all after it.
    pub fn rewind(&mut self, Row(row): Row) {
        if row == 0 {
            *self = Self { sliding: self.sliding, ..Self::default() };
            return;
        }
        self.len = row;
        self.chunks.truncate(((row - 1 + self.lacking) >> self.shift) + 1 - self.forgotten);
        if let Some(chunk) = self.chunks.last_mut() {
            chunk.entries.truncate(chunk.start(row, self.dimension));
        }
    }

    /// Gives up the rows before `row`, which must never be read again.
    pub fn forget_before(&mut self, Row(row): Row) {
        let gone = self.chunk_of(row);
        for chunk in self.chunks.drain(..gone) {
            // Without room to keep it, it is simply freed.
            let _ = self.spare.try_push(chunk.entries);
        }
        self.forgotten += gone;
    }

    #[inline(always)]
    fn chunk_of(&self, row: usize) -> usize {
        ((row + self.lacking) >> self.shift) - self.forgotten
    }

    /// Adds an empty chunk, which starts with the next row.
    fn open_chunk(&mut self, dimension: usize) -> Result<()> {
        let rows = (1 << self.shift) - if self.len == 0 { self.lacking } else { 0 };
        let mut entries = self.spare.pop().unwrap_or_default();
        entries.clear();
        if entries.try_reserve_exact(rows * dimension + LINE).is_err() {
            // It will grow a little at a time, for as long as there is memory.
            entries.try_reserve_exact(dimension + LINE)?;
        }
        self.chunks.try_reserve(1)?;
        prefer_huge(entries.spare_capacity_mut());
        entries.resize(entries.as_ptr().addr().wrapping_neg() / size_of::<f64>() % LINE, 0.0);
        let origin = entries.len().wrapping_sub(self.len.wrapping_mul(dimension));
        self.chunks.push(Chunk { entries, origin });
        Ok(())
    }
}

impl Chunk {
    #[inline(always)]
    fn start(&self, row: usize, dimension: usize) -> usize {
        self.origin.wrapping_add(row.wrapping_mul(dimension))
    }
}

impl Index<Row> for Arena {
    type Output = [f64];

    #[inline(always)]
    fn index(&self, Row(row): Row) -> &[f64] {
        let chunk = &self.chunks[self.chunk_of(row)];
        &chunk.entries[chunk.start(row, self.dimension)..][..self.dimension]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_survive_rewinding_and_forgetting_across_chunks() {
        for (sliding, dimension) in [(false, 30_001), (true, 30_001), (false, SMALL + 1)] {
            let mut arena = if sliding { Arena::sliding() } else { Arena::default() };
            for row in 0..300 {
                let mark = arena.next();
                arena.push_from(std::iter::repeat_n(-1.0, dimension)).unwrap();
                arena.rewind(mark);
                let entries = std::iter::repeat_n(row as f64, dimension);
                assert_eq!(arena.push_from(entries).unwrap(), Row(row));
                let oldest = row.saturating_sub(5);
                arena.forget_before(Row(oldest));
                for held in oldest..=row {
                    let ends = [0, dimension - 1].map(|at| arena[Row(held)][at]);
                    assert_eq!(ends, [held as f64; 2]);
                }
            }
            assert!(arena.chunks.len() + arena.spare.len() <= 3);
        }
    }
}
