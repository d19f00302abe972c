//! The instruction sets, and the integer dot products that differ between them.
//!
//! All of the crate's `unsafe` is in this file.
#![allow(unsafe_code)]

use crate::{Error, Result};

/// Rows in a tile: one 32-bit lane each.
pub const TILE: usize = 16;
/// Columns in a [`Line`].
pub const GROUP: usize = 8;

/// Eight 4-bit codes for each row of a tile: one cache line.
///
/// Byte `k` of a row holds column `k` in its low half and column `k + 4` in its high half.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub struct Line(pub [[u8; 4]; TILE]);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Level {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512Vnni,
}

/// An instruction set that this processor has. There is no way to name one that it lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernel(Level);

impl Kernel {
    /// The kernels that can run here, slowest first.
    pub fn available() -> impl Iterator<Item = Self> {
        #[cfg(target_arch = "x86_64")]
        let wider = {
            use std::is_x86_feature_detected as has;
            let vnni = has!("avx512f") && has!("avx512vnni");
            [
                has!("avx2").then_some(Level::Avx2),
                (has!("avx2") && vnni).then_some(Level::Avx512Vnni),
            ]
        };
        #[cfg(not(target_arch = "x86_64"))]
        let wider: [Option<Level>; 0] = [];
        let portable = std::iter::once(Level::Portable);
        portable.chain(wider.into_iter().flatten()).map(Self)
    }

    /// The fastest kernel that can run here.
    pub fn fastest() -> Self {
        Self::available().last().unwrap_or(Self(Level::Portable))
    }

    /// The kernel of this [`name`](Self::name).
    pub fn named(name: &str) -> Result<Self> {
        Self::available().find(|k| k.name() == name).ok_or_else(|| {
            let names: Vec<_> = Self::available().map(Self::name).collect();
            Error::Argument(format!("no kernel {name:?} on this processor, only {names:?}"))
        })
    }

    /// `portable`, `avx2` or `avx512vnni`.
    pub fn name(self) -> &'static str {
        match self.0 {
            Level::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512Vnni => "avx512vnni",
        }
    }

    /// Runs `body`, compiled for wide vectors if it is marked `#[inline(always)]`.
    #[inline(always)]
    pub(crate) fn run<T>(self, body: impl FnOnce() -> T) -> T {
        match self.0 {
            Level::Portable => body(),
            // SAFETY: `available` made this level, and only after detecting AVX2.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 | Level::Avx512Vnni => unsafe { x86::with_avx2(body) },
        }
    }

    /// For each row of each tile, the dot product of its codes with `query`.
    ///
    /// A tile is `query.len()` consecutive lines. The products are exact.
    #[inline(always)]
    pub(super) fn dots(self, lines: &[Line], query: &[[i8; GROUP]], out: &mut [[i32; TILE]]) {
        match self.0 {
            Level::Portable => portable(lines, query, out),
            // SAFETY: `available` made this level, and only after detecting AVX2.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { x86::avx2(lines, query, out) },
            // SAFETY: `available` made this level, and only after detecting both features.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512Vnni => unsafe { x86::avx512_vnni(lines, query, out) },
        }
    }
}

/// Written as 16-bit multiply-adds down the lanes, which SSE2 and NEON both vectorise.
fn portable(lines: &[Line], query: &[[i8; GROUP]], out: &mut [[i32; TILE]]) {
    for (tile, out) in lines.chunks_exact(query.len()).zip(out) {
        *out = [0; TILE];
        // A lane gains four products of at most 15 × 127 per line, so four lines fit in i16.
        for (lines, query) in tile.chunks(4).zip(query.chunks(4)) {
            let mut short = [0_i16; 2 * TILE];
            for (line, q) in lines.iter().zip(query) {
                let pairs = line.0.as_flattened().as_chunks::<2>().0;
                let spread = |k: usize| -> [i16; 2 * TILE] {
                    std::array::from_fn(|lane| i16::from(q[k + 2 * (lane % 2)]))
                };
                let (a, b, c, d) = (spread(0), spread(4), spread(1), spread(5));
                for (lane, (short, pair)) in short.iter_mut().zip(pairs).enumerate() {
                    let code = |at: u32| (i16::from_le_bytes(*pair) >> at) & 15;
                    *short += code(0) * a[lane] + code(4) * b[lane];
                    *short += code(8) * c[lane] + code(12) * d[lane];
                }
            }
            for (out, [a, b]) in out.iter_mut().zip(short.as_chunks::<2>().0) {
                *out += i32::from(*a) + i32::from(*b);
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::{arch::x86_64::*, mem::transmute};

    use super::{GROUP, Line, TILE};

    #[target_feature(enable = "avx2")]
    pub fn with_avx2<T>(body: impl FnOnce() -> T) -> T {
        body()
    }

    /// The query's columns for the low and for the high halves of a line's bytes.
    #[inline(always)]
    fn halves(query: &[i8; GROUP]) -> [i32; 2] {
        // SAFETY: both types are 8 bytes of plain integers.
        unsafe { transmute(*query) }
    }

    #[target_feature(enable = "avx2")]
    pub fn avx2(lines: &[Line], query: &[[i8; GROUP]], out: &mut [[i32; TILE]]) {
        let (mask, ones) = (_mm256_set1_epi8(15), _mm256_set1_epi16(1));
        for (tile, out) in lines.chunks_exact(query.len()).zip(out) {
            let mut totals = [_mm256_setzero_si256(); 2];
            // As in the portable kernel, four lines fit in 16 bits.
            for (lines, query) in tile.chunks(4).zip(query.chunks(4)) {
                let mut short = [_mm256_setzero_si256(); 2];
                for (line, query) in lines.iter().zip(query) {
                    let [low, high] = halves(query);
                    let (low, high) = (_mm256_set1_epi32(low), _mm256_set1_epi32(high));
                    // SAFETY: both types are 64 bytes of plain integers.
                    let codes: [__m256i; 2] = unsafe { transmute(*line) };
                    for (short, codes) in short.iter_mut().zip(codes) {
                        let upper = _mm256_srli_epi16::<4>(codes);
                        let a = _mm256_maddubs_epi16(_mm256_and_si256(codes, mask), low);
                        let b = _mm256_maddubs_epi16(_mm256_and_si256(upper, mask), high);
                        *short = _mm256_add_epi16(*short, _mm256_add_epi16(a, b));
                    }
                }
                for (total, short) in totals.iter_mut().zip(short) {
                    *total = _mm256_add_epi32(*total, _mm256_madd_epi16(short, ones));
                }
            }
            // SAFETY: both types are 64 bytes of plain integers.
            *out = unsafe { transmute::<[__m256i; 2], [i32; TILE]>(totals) };
        }
    }

    #[target_feature(enable = "avx512f,avx512vnni")]
    pub fn avx512_vnni(lines: &[Line], query: &[[i8; GROUP]], out: &mut [[i32; TILE]]) {
        let mask = _mm512_set1_epi8(15);
        for (tile, out) in lines.chunks_exact(query.len()).zip(out) {
            let (mut a, mut b) = (_mm512_setzero_si512(), _mm512_setzero_si512());
            for (line, query) in tile.iter().zip(query) {
                let [low, high] = halves(query);
                // SAFETY: both types are 64 bytes of plain integers.
                let codes: __m512i = unsafe { transmute(*line) };
                let upper = _mm512_srli_epi32::<4>(codes);
                a = _mm512_dpbusd_epi32(a, _mm512_and_si512(codes, mask), _mm512_set1_epi32(low));
                b = _mm512_dpbusd_epi32(b, _mm512_and_si512(upper, mask), _mm512_set1_epi32(high));
            }
            // SAFETY: both types are 64 bytes of plain integers.
            *out = unsafe { transmute::<__m512i, [i32; TILE]>(_mm512_add_epi32(a, b)) };
        }
    }
}
