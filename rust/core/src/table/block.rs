//! Low-precision copies of a run of rows, and true upper bounds on their scores.
//!
//! A row's residual is rounded to 8-bit codes on its own scale. The high and low halves of
//! the codes are stored apart. A block is screened in three stages, each a bound by
//! Cauchy–Schwarz: as a whole, row by row from the high halves, and, in the few tiles that
//! remain, from both halves. Most rows therefore cost half a byte per column.

use super::{
    frame::Frame,
    pair::{Entry, Pairing, Probe, Role},
    simd::{GROUP, Kernel, Line, TILE},
};
use crate::{
    Result,
    arena::Arena,
    memory::Grow,
    vector::{larger, max_abs},
};

/// Rows in a full block.
pub const BLOCK: usize = 512;
/// Beyond this dimension the integer dot products could overflow, and nothing is screened.
pub const MOST_COLUMNS: usize = 1 << 20;
/// Row scales stay in this range, far from the ends of f32.
const SCALES: std::ops::RangeInclusive<f64> = 1e-20..=1e20;
/// Half a step of a code, with room for every f32 and f64 rounding in the screen.
const HALF_STEP: f64 = 0.51;

/// Space that one thread reuses between blocks.
#[derive(Default)]
pub struct Scratch {
    residual: Vec<f64>,
    codes: Vec<[u8; GROUP]>,
    query: Vec<[i8; GROUP]>,
    dots: Vec<[i32; TILE]>,
    survivors: Vec<(usize, f64)>,
}

impl Scratch {
    pub(super) fn prepare(&mut self, dimension: usize) -> Result<()> {
        if self.residual.len() != dimension {
            self.codes.clear();
            self.query.clear();
            self.codes.try_resize(dimension.div_ceil(GROUP), [0; GROUP])?;
            self.query.try_resize(dimension.div_ceil(GROUP), [0; GROUP])?;
            self.dots.try_resize(BLOCK / TILE, [0; TILE])?;
            self.survivors.try_reserve(BLOCK)?;
            self.residual.try_resize(dimension, 0.0)?;
        }
        Ok(())
    }
}

/// Receives the rows that a screen cannot rule out.
pub trait Sink {
    /// Rows up to `row` matter only if their unrounded score reaches the sum of these two.
    /// The second is small, and kept apart so that it is not rounded away.
    fn bar(&self, row: usize) -> (f64, f64);
    /// Decides one row. Returns whether to go on.
    fn offer(&mut self, row: usize) -> Result<bool>;
}

/// What the screen knows of each row of a tile, besides its codes.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Tile {
    /// The row's number and signed height, less the block's base.
    offset: [f64; TILE],
    /// The size of one step of its codes.
    scale: [f32; TILE],
    /// The length of what the high halves miss of its residual.
    error: [f32; TILE],
}

const EMPTY_TILE: Tile =
    Tile { offset: [f64::NEG_INFINITY; TILE], scale: [0.0; TILE], error: [0.0; TILE] };

pub struct Block {
    frame: Frame,
    /// The table's index of the first row.
    start: usize,
    pub len: usize,
    /// How many of the block's rows existed when its frame was fitted.
    pub fitted: usize,
    /// Heights are stored relative to this, so that near ties keep their digits.
    base: f64,
    high: Vec<Line>,
    low: Vec<Line>,
    tiles: Vec<Tile>,
    /// Over the rows: the greatest offset, residual length, and residual length in steps.
    peak: f64,
    radius: f64,
    steps: f64,
}

/// The nearest integer's low byte, by an addition that vectorises where a cast does not.
#[inline(always)]
fn low_byte(value: f64) -> u8 {
    (value + 6_755_399_441_055_744.0).to_bits() as u8
}

/// The Euclidean length of a vector of integers below 256 in magnitude.
#[inline(always)]
fn integer_length<T: Copy>(items: &[T], entry: impl Fn(T) -> i16) -> f64 {
    let mut total = 0.0;
    for part in items.chunks(1 << 14) {
        let square = |item: &T| i32::from(entry(*item)) * i32::from(entry(*item));
        total += f64::from(part.iter().map(square).sum::<i32>());
    }
    total.sqrt()
}

impl Block {
    /// An empty block at `start`, in a frame fitted to the newest of `rows`.
    #[inline(always)]
    pub fn open(pairing: &Pairing, arena: &Arena, rows: &[Entry], start: usize) -> Result<Self> {
        let recent = &rows[start.min(rows.len().saturating_sub(2 * TILE))..];
        Ok(Self {
            frame: Frame::fit(pairing, arena, recent)?,
            start,
            len: 0,
            fitted: recent.len(),
            base: pairing.signed_height(&recent[recent.len() - 1]),
            high: Vec::new(),
            low: Vec::new(),
            tiles: Vec::new(),
            peak: f64::NEG_INFINITY,
            radius: 0.0,
            steps: 0.0,
        })
    }

    /// Makes room for `rows` rows in all.
    pub fn reserve(&mut self, rows: usize, dimension: usize) -> Result<()> {
        let tiles = rows.div_ceil(TILE);
        self.high.try_resize(tiles * dimension.div_ceil(GROUP), Line::default())?;
        self.low.try_resize(self.high.len(), Line::default())?;
        self.tiles.try_resize(tiles, EMPTY_TILE)
    }

    /// Codes the next row, for which there must be room.
    #[inline(always)]
    pub fn push(&mut self, pairing: &Pairing, arena: &Arena, row: &Entry, scratch: &mut Scratch) {
        let (tile, lane) = (self.len / TILE, self.len % TILE);
        self.len += 1;
        let residual = &mut scratch.residual[..];
        self.frame.residual(pairing, pairing.rows, row.probe(arena), residual);
        residual.iter_mut().zip(&self.frame.per_unit).for_each(|(r, per_unit)| *r *= per_unit);
        let scale = larger(max_abs(residual) / 127.49, *SCALES.start());
        if !SCALES.contains(&scale) {
            // Too far from the frame to code: this row is always decided in f64.
            self.tiles[tile].offset[lane] = f64::INFINITY;
            self.peak = f64::INFINITY;
            return;
        }
        let scale = scale as f32;
        let per_step = 1.0 / f64::from(scale);
        let codes = &mut scratch.codes.as_flattened_mut()[..residual.len()];
        for (code, r) in codes.iter_mut().zip(&*residual) {
            *code = low_byte(r * per_step + 127.5);
        }
        // Code c stands for c − 127.5 steps, and its high half alone for the middle of 16 codes.
        let steps = 0.5 * integer_length(codes, |c| (2 * i16::from(c) - 255).abs() + 1);
        let missed = 0.5 * integer_length(codes, |c| (2 * i16::from(c & 15) - 15).abs() + 1);
        let lines = tile * scratch.codes.len()..;
        let halves = self.high[lines.clone()].iter_mut().zip(&mut self.low[lines]);
        for ((high, low), codes) in halves.zip(&scratch.codes) {
            const LOW: u32 = 0x0f0f_0f0f;
            let both = u64::from_le_bytes(*codes);
            let (first, second) = (both as u32, (both >> 32) as u32);
            high.0[lane] = (first >> 4 & LOW | second & !LOW).to_le_bytes();
            low.0[lane] = (first & LOW | second << 4 & !LOW).to_le_bytes();
        }
        let height = pairing.signed_height(row) - self.base;
        let number = self.frame.number(pairing, pairing.rows, row.probe(arena));
        let offset = height + number + 4.0 * f64::EPSILON * height.abs();
        let tile = &mut self.tiles[tile];
        (tile.offset[lane], tile.scale[lane]) = (offset, scale);
        tile.error[lane] = (1.01 * missed) as f32 * scale;
        self.peak = larger(self.peak, offset);
        self.steps = larger(self.steps, 1.001 * steps);
        self.radius = larger(self.radius, 1.001 * steps * f64::from(scale));
    }

    /// Offers `sink` every row that might reach its bar. Returns whether to go on.
    #[inline(always)]
    pub fn screen(
        &self,
        kernel: Kernel,
        pairing: &Pairing,
        probe: Probe,
        scratch: &mut Scratch,
        sink: &mut impl Sink,
    ) -> Result<bool> {
        let role = if pairing.rows == Role::Plane { Role::Point } else { Role::Plane };
        let number = self.frame.number(pairing, role, probe);
        let needed = |(level, margin): (f64, f64)| {
            let level = level - self.base;
            level + margin - number - 4.0 * f64::EPSILON * level.abs()
        };
        let need = needed(sink.bar(self.start + self.len - 1));

        let Scratch { residual, query, dots, survivors, .. } = scratch;
        self.frame.residual(pairing, role, probe, residual);
        residual.iter_mut().zip(&self.frame.unit).for_each(|(r, unit)| *r *= unit);
        let step = larger(max_abs(residual) / 127.0, 1e-300);
        let per_step = 1.0 / step;
        for (code, r) in query.as_flattened_mut().iter_mut().zip(&*residual) {
            *code = low_byte(r * per_step) as i8;
        }
        let length = integer_length(query.as_flattened(), i16::from);
        let rounded_off = HALF_STEP * (residual.len() as f64).sqrt();
        if self.peak + step * (self.radius * (length + rounded_off)) < need {
            return Ok(true);
        }

        // Codes are stored 127.5 too high, and the probe was rounded too.
        let total = f64::from(query.as_flattened().iter().map(|&q| i32::from(q)).sum::<i32>());
        let coarse = (self.steps * rounded_off - 120.0 * total) as f32;
        let fine = (self.steps + length) * rounded_off - 127.5 * total;
        kernel.dots(&self.high, query, dots);
        survivors.clear();
        for (at, (tile, high)) in self.tiles.iter().zip(&*dots).enumerate() {
            let mut ruled_out = true;
            for (lane, high) in high.iter().enumerate() {
                let dot = tile.scale[lane] * (16.0 * *high as f32 + coarse);
                let dot = f64::from(dot + tile.error[lane] * length as f32);
                ruled_out &= tile.offset[lane] + step * dot < need;
            }
            if ruled_out {
                continue;
            }
            let mut low = [[0; TILE]];
            kernel.dots(&self.low[at * query.len()..], query, &mut low);
            for lane in 0..TILE.min(self.len.saturating_sub(at * TILE)) {
                let dot = 16.0 * f64::from(high[lane]) + f64::from(low[0][lane]) + fine;
                let bound = tile.offset[lane] + step * (f64::from(tile.scale[lane]) * dot);
                if bound >= need {
                    survivors.push((self.start + at * TILE + lane, bound));
                }
            }
        }

        // The likeliest row goes first, since its score rules out most of the others.
        let likeliest =
            (0..survivors.len()).max_by(|&a, &b| survivors[a].1.total_cmp(&survivors[b].1));
        if let Some(likeliest) = likeliest {
            survivors[likeliest..].rotate_left(1);
        }
        for &(row, bound) in survivors.iter().rev() {
            if bound >= needed(sink.bar(row)) && !sink.offer(row)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
