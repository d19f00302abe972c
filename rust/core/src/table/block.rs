//! Low-precision copies of a run of rows, and true upper bounds on their scores.
//!
//! A block is screened in three stages, each a bound by Cauchy–Schwarz: each tile of rows from
//! lengths alone, then its rows roughly, then closely in the few tiles that remain.

use std::{
    hint::black_box,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use super::{
    codes::{Codes, Lanes},
    floats::{self, Floats},
    frame::{Focus, Frame},
    nibbles::{self, Nibbles},
    offsets::Offsets,
    pair::Entry,
    search::{Scan, Sink},
    simd::{Kernel, TILE},
};
use crate::{
    Result,
    numerics::{
        memory::Grow,
        vector::{from_fn, larger, max_abs},
    },
};

/// Rows in a full block. A `u32` has one bit for each of its tiles.
pub const BLOCK: usize = 512;
const TILES: usize = BLOCK / TILE;
/// A residual with an entry above this many units is not coded, so that f32 cannot overflow.
const FARTHEST: f64 = 1e20;
/// Rough costs, in refinements of one tile: of deciding a row, and of coding one.
const DECIDING: usize = 2;
const CODING: usize = 6;

enum Coding {
    Floats(Floats),
    Nibbles(Nibbles),
}

/// Space that one thread reuses between blocks.
#[derive(Default)]
pub struct Scratch {
    residual: Vec<f64>,
    /// The offsets and the indices of rows that are about to be coded.
    fresh: Vec<(f64, usize)>,
    rough: [Lanes; TILES],
    floats: floats::Query,
    nibbles: nibbles::Query,
}

impl Scratch {
    pub(super) fn prepare(&mut self, dimension: usize) -> Result<()> {
        if self.residual.len() != dimension {
            Floats::prepare(&mut self.floats, TILES, dimension)?;
            Nibbles::prepare(&mut self.nibbles, TILES, dimension)?;
            self.residual.try_resize(dimension, 0.0)?;
        }
        Ok(())
    }
}

pub struct Block {
    frame: Frame,
    coding: Coding,
    /// The table's index of the first row.
    start: usize,
    /// How many rows the frame was fitted to.
    fitted: usize,
    /// Heights are stored relative to this, so that near ties keep their digits.
    base: f64,
    /// The row in each slot, from `start`. The rows that the block opened with are sorted by
    /// offset, so that the low ones share tiles, which their lengths alone then rule out.
    slots: Vec<u16>,
    /// Each slot's number and signed height, less the base.
    offsets: Offsets<TILES>,
    /// The greatest length of a residual in each tile.
    radii: [f64; TILES],
    /// The work spent on rows that the first bounds did not rule out.
    waste: AtomicUsize,
    /// How many times over the waste must pay for a new frame. Doubles with each one.
    pub patience: usize,
}

/// The greatest of a tile's bounds, by halves so that it vectorises.
#[inline(always)]
fn highest<T: Copy + Default + PartialOrd>(bounds: &[T; TILE]) -> T {
    let eight: [T; 8] = from_fn(|at| larger(bounds[at], bounds[at + 8]));
    let [a, b, c, d] = from_fn(|at| larger(eight[at], eight[at + 4]));
    larger(larger(a, c), larger(b, d))
}

/// The set bits of `mask`, from the highest.
#[inline(always)]
fn bits(mut mask: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = mask.checked_ilog2()?;
        mask ^= 1 << bit;
        Some(bit as usize)
    })
}

/// A bit for each of `bounds` that reaches `need`.
#[inline(always)]
fn reaching<const N: usize>(bounds: &[f64; N], need: f64) -> u32 {
    let bits: [u32; N] = from_fn(|at| u32::from(bounds[at] >= need) << at);
    bits.iter().fold(0, |mask, bit| mask | bit)
}

impl Block {
    /// An empty block for the rows from `start` to `end`, in a frame that suits them and `focus`.
    #[inline(always)]
    pub fn open(
        scan: &Scan,
        focus: &Focus,
        start: usize,
        end: usize,
        patience: usize,
    ) -> Result<Self> {
        let recent = &scan.rows[start.min(end.saturating_sub(2 * TILE))..end];
        let few = scan.arena.dimension() <= floats::MOST_COLUMNS;
        Ok(Self {
            frame: Frame::fit(scan.pairing, scan.arena, recent, focus)?,
            coding: if few {
                Coding::Floats(Floats::default())
            } else {
                Coding::Nibbles(Nibbles::default())
            },
            start,
            fitted: recent.len(),
            base: scan.pairing.signed_height(&scan.rows[end - 1]),
            slots: Vec::new(),
            offsets: Offsets::new(),
            radii: [0.0; TILES],
            waste: AtomicUsize::new(0),
            patience,
        })
    }

    /// How many rows are coded.
    #[inline(always)]
    fn len(&self) -> usize {
        self.slots.len()
    }

    /// Whether the block has just filled, in a frame that was fitted to its first few rows.
    pub fn outgrows_frame(&self, end: usize) -> bool {
        end - self.start == BLOCK && self.fitted < BLOCK
    }

    /// Whether loose bounds have cost more by now than coding the block afresh would.
    pub fn is_wasteful(&self) -> bool {
        self.waste.load(Relaxed) > self.patience * CODING * (self.len() + TILE)
    }

    /// Codes the table's rows up to `end`.
    #[inline(always)]
    pub fn extend(&mut self, scan: &Scan, end: usize, scratch: &mut Scratch) -> Result<()> {
        let (tiles, columns) = ((end - self.start).div_ceil(TILE), scan.arena.dimension());
        match &mut self.coding {
            Coding::Floats(codes) => codes.reserve(tiles, columns),
            Coding::Nibbles(codes) => codes.reserve(tiles, columns),
        }?;
        self.offsets.reserve(tiles)?;
        self.slots.try_reserve(end - self.start - self.len())?;
        let mut fresh = std::mem::take(&mut scratch.fresh);
        fresh.clear();
        fresh.try_reserve(end - self.start - self.len())?;
        for row in self.start + self.len()..end {
            fresh.push((self.offset(scan, &scan.rows[row]), row));
        }
        fresh.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        for &(offset, row) in &fresh {
            let offset =
                if self.code(scan, &scan.rows[row], scratch) { offset } else { f64::INFINITY };
            self.offsets.set(self.len(), offset);
            self.slots.push((row - self.start) as u16);
        }
        scratch.fresh = fresh;
        self.offsets.sound(self.len());
        Ok(())
    }

    #[inline(always)]
    fn offset(&self, Scan { pairing, arena, .. }: &Scan, row: &Entry) -> f64 {
        let height = pairing.signed_height(row) - self.base;
        let number = self.frame.number(pairing, pairing.rows, row.probe(arena));
        height + number + 4.0 * f64::EPSILON * height.abs()
    }

    /// Stores a row's residual in the next slot, unless it is too far out. Returns whether it did.
    #[inline(always)]
    fn code(&mut self, scan: &Scan, row: &Entry, scratch: &mut Scratch) -> bool {
        let (pairing, side, residual) =
            (scan.pairing, row.probe(scan.arena), &mut scratch.residual);
        self.frame.residual(pairing, pairing.rows, side, &self.frame.per_unit, residual);
        let largest = max_abs(residual);
        if largest > FARTHEST {
            return false;
        }
        let slot = self.len();
        let length = match &mut self.coding {
            Coding::Floats(codes) => codes.store(slot, residual, largest, &mut scratch.floats),
            Coding::Nibbles(codes) => codes.store(slot, residual, largest, &mut scratch.nibbles),
        };
        self.radii[slot / TILE] = larger(self.radii[slot / TILE], (1.0 + 1e-9) * length);
        true
    }

    /// Offers `sink` every row that might reach its bar. Returns whether to go on.
    #[inline(always)]
    pub fn screen(
        &self,
        kernel: Kernel,
        scan: &Scan,
        scratch: &mut Scratch,
        sink: &mut impl Sink,
    ) -> Result<bool> {
        let Scratch { residual, rough, floats, nibbles, .. } = scratch;
        let role = scan.pairing.rows.other();
        self.frame.residual(scan.pairing, role, scan.probe, &self.frame.unit, residual);
        let number = self.frame.number(scan.pairing, role, scan.probe);
        match &self.coding {
            Coding::Floats(codes) => {
                self.sift(kernel, codes, floats, (residual, number), rough, sink)
            }
            Coding::Nibbles(codes) => {
                self.sift(kernel, codes, nibbles, (residual, number), rough, sink)
            }
        }
    }

    /// The three stages, for a probe with this `residual` and `number`.
    #[inline(always)]
    fn sift<C: Codes, S: Sink>(
        &self,
        kernel: Kernel,
        codes: &C,
        query: &mut C::Query,
        (residual, number): (&[f64], f64),
        rough: &mut [Lanes; TILES],
        sink: &mut S,
    ) -> Result<bool> {
        // What the bound of a row up to `row` must reach.
        let needed = |sink: &S, row: usize| {
            let (level, margin) = sink.bar(self.start + row);
            let level = level - self.base;
            level + margin - number - 4.0 * f64::EPSILON * level.abs()
        };
        let (step, length) = codes.aim(residual, query);
        let mut need = needed(sink, self.len() - 1);
        let loose: [f64; TILES] =
            from_fn(|tile| self.offsets.peaks[tile] + step * (self.radii[tile] * length));
        let mut tiles = reaching(&loose, need) & u32::MAX >> (TILES - self.len().div_ceil(TILE));
        if tiles == 0 {
            return Ok(true);
        }

        let (gauge, mut overall) = (self.offsets.gauge(step), [f32::NEG_INFINITY; TILE]);
        for tile in bits(tiles.reverse_bits()).map(|bit| TILES - 1 - bit) {
            rough[tile] = self.offsets.rough(tile, &gauge, codes.rough(kernel, tile, query));
            overall = from_fn(|lane| larger(overall[lane], rough[tile][lane]));
        }
        let (overall, mut rough_need) = (highest(&black_box(overall)), gauge.level(need));
        if overall < rough_need {
            return Ok(true);
        }

        // The likeliest tile and row go first, since their scores rule out most of the others.
        let (mut waste, mut going) = (0, true);
        'tiles: for least in [overall, f32::NEG_INFINITY] {
            for tile in bits(tiles) {
                let bar = larger(least, rough_need);
                if !rough[tile].iter().fold(false, |any, bound| any | (*bound >= bar)) {
                    continue;
                }
                tiles ^= 1 << tile;
                let bounds = self.offsets.close(tile, step, codes.close(kernel, tile, query));
                let bounds = black_box(bounds);
                waste += C::REFINEMENT;
                let top = highest(&bounds);
                if top < need {
                    continue;
                }
                let used = u32::MAX >> (32 - TILE.min(self.len() - tile * TILE));
                let first = used & reaching(&bounds, top);
                for lane in bits(first).chain(bits(used & !first & reaching(&bounds, need))) {
                    let row = usize::from(self.slots[tile * TILE + lane]);
                    if bounds[lane] >= need && bounds[lane] >= needed(sink, row) {
                        waste += DECIDING;
                        going = sink.offer(self.start + row)?;
                        if !going {
                            break 'tiles;
                        }
                        need = needed(sink, self.len() - 1);
                        rough_need = gauge.level(need);
                    }
                }
            }
        }
        if waste > C::REFINEMENT + DECIDING {
            self.waste.fetch_add(waste, Relaxed);
        }
        Ok(going)
    }
}
