//! Format 1 of journals and pickles. `docs/long-runs.md` is its specification.
//!
//! A file is a header, the dimension, and records of one size. Each of these frames is a run
//! of little-endian 64-bit words, the last of which is a CRC-32 that continues the one before.

use crate::{
    Accuracy, Conflict, Error, Method, Result, Schedule, Settings, Smoothing, history::Record,
};

pub const WORD: usize = 8;
const MAGIC: u64 = u64::from_le_bytes(*b"EXACTIFY");
const VERSION: u64 = 1;
/// The sizes of the first two frames in bytes.
pub const HEADER: usize = 14 * WORD;
pub const DIMENSION: usize = 2 * WORD;
const SCALARS: usize = 10;
const NONE: u64 = u64::MAX;

/// The size in bytes of a record, unless it is absurd.
pub fn record_size(dimension: usize) -> Option<usize> {
    dimension.checked_mul(3 * WORD)?.checked_add((SCALARS + 1) * WORD)
}

/// Writes frames, carrying the checksum from each to the next.
#[derive(Default)]
pub struct Writer {
    pub bytes: Vec<u8>,
    pub checksum: u32,
}

impl Writer {
    fn frame(&mut self, words: &[u64], vectors: &[&[f64]]) -> Result<()> {
        let start = self.bytes.len();
        let entries: usize = vectors.iter().map(|vector| vector.len()).sum();
        self.bytes.try_reserve((words.len() + entries + 1) * WORD)?;
        self.bytes.extend(words.iter().flat_map(|word| word.to_le_bytes()));
        for vector in vectors {
            self.bytes.extend(vector.iter().flat_map(|entry| entry.to_le_bytes()));
        }
        self.checksum = continued(self.checksum, &self.bytes[start..]);
        self.bytes.extend(u64::from(self.checksum).to_le_bytes());
        Ok(())
    }

    pub fn header(&mut self, settings: &Settings, accuracy: Accuracy) -> Result<()> {
        let [kind, variant, constant, eta, horizon, samples, seed] = match settings.method {
            Method::Lipschitz { keep_inactive } => [1, keep_inactive.into(), 0, 0, 0, 0, 0],
            Method::Smooth { smoothness, keep_inactive } => {
                [2, keep_inactive.into(), smoothness.to_bits(), 0, 0, 0, 0]
            }
            Method::MonteCarlo(Smoothing { alpha, eta, horizon, schedule, samples, seed }) => {
                let minimal = (schedule == Schedule::Minimal).into();
                [3, minimal, alpha.to_bits(), eta.to_bits(), horizon, samples, seed]
            }
            Method::Set => [4, 0, 0, 0, 0, 0, 0],
        };
        let (form, a, c) = accuracy.parts();
        let [m, a, c] = [settings.strong_convexity, a, c].map(f64::to_bits);
        let words =
            [MAGIC, VERSION, kind, variant, constant, eta, horizon, samples, seed, m, form, a, c];
        self.frame(&words, &[])
    }

    /// Writes a record, after the dimension if it is the `first`.
    pub fn record(&mut self, record: &Record, first: bool) -> Result<()> {
        if first {
            self.frame(&[record.point.len() as u64], &[])?;
        }
        let (form, a, c) = record.accuracy.parts();
        let (conflict, partner) = match record.conflict {
            None => (0, NONE),
            Some(Conflict::Accuracy(query)) => (1, query as u64),
            Some(Conflict::Protection(query)) => (2, query as u64),
        };
        let [raw, a, c, height, value] =
            [record.raw_value, a, c, record.height.unwrap_or(0.0), record.value].map(f64::to_bits);
        let (kept, source) =
            (record.height.is_some().into(), record.source.map_or(NONE, |q| q as u64));
        let words: [_; SCALARS] = [raw, form, a, c, kept, height, value, source, conflict, partner];
        self.frame(&words, &[record.point, record.raw_slope, record.slope])
    }
}

fn continued(checksum: u32, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(checksum);
    hasher.update(bytes);
    hasher.finalize()
}

/// The first `N` words of a frame that has at least so many.
pub fn words<const N: usize>(frame: &[u8]) -> [u64; N] {
    std::array::from_fn(|at| u64::from_le_bytes(frame.as_chunks().0[at]))
}

fn damaged<T>(cause: &str) -> Result<T> {
    Err(Error::Journal(cause.into()))
}

/// Checks a whole frame against the checksum of the one before, and returns its own.
pub fn verify(frame: &[u8], previous: u32) -> Result<u32> {
    let (body, stored) = frame.split_at(frame.len() - WORD);
    let checksum = continued(previous, body);
    if words(stored) == [u64::from(checksum)] {
        Ok(checksum)
    } else {
        damaged("its checksum is wrong")
    }
}

/// Reads a header: the settings, the declared accuracy and the checksum.
pub fn read_header(frame: &[u8]) -> Result<(Settings, Accuracy, u32)> {
    if frame.len() < 2 * WORD || words(frame) != [MAGIC] {
        return damaged("it was not written by exactify");
    }
    let [_, version] = words(frame);
    if version > VERSION {
        return damaged(&format!(
            "its format version, {version}, is newer than this release: upgrade exactify"
        ));
    }
    if frame.len() < HEADER || version != VERSION {
        return damaged("its header is damaged, or is part of one made with other settings");
    }
    let Ok(checksum) = verify(frame, 0) else { return damaged("its header is damaged") };
    let [_, _, kind, variant, constant, eta, horizon, samples, seed, m, form, a, c] = words(frame);
    let [constant, eta, strong_convexity, a, c] = [constant, eta, m, a, c].map(f64::from_bits);
    let schedule = if variant == 1 { Schedule::Minimal } else { Schedule::Paper };
    let method = match (kind, variant) {
        (1, 0 | 1) => Method::Lipschitz { keep_inactive: variant == 1 },
        (2, 0 | 1) => Method::Smooth { smoothness: constant, keep_inactive: variant == 1 },
        (3, 0 | 1) => {
            Method::MonteCarlo(Smoothing { alpha: constant, eta, horizon, schedule, samples, seed })
        }
        (4, 0) => Method::Set,
        _ => return damaged("its header names an unknown extension"),
    };
    Ok((Settings { method, strong_convexity }, Accuracy::from_parts(form, a, c)?, checksum))
}

impl<'a> Record<'a> {
    /// Reads the verified frame of record number `query`. `vectors` has room for three.
    pub fn read(frame: &[u8], query: usize, vectors: &'a mut [f64]) -> Result<Self> {
        let [raw, form, a, c, kept, height, value, source, conflict, partner] = words(frame);
        let [raw_value, a, c, height, value] = [raw, a, c, height, value].map(f64::from_bits);
        for (entry, bytes) in vectors.iter_mut().zip(&frame.as_chunks().0[SCALARS..]) {
            *entry = f64::from_le_bytes(*bytes);
        }
        let (point, slopes) = vectors.split_at(vectors.len() / 3);
        let (raw_slope, slope) = slopes.split_at(point.len());
        let conflict = match conflict {
            0 => None,
            1 if partner < query as u64 => Some(Conflict::Accuracy(partner as usize)),
            2 if partner < query as u64 => Some(Conflict::Protection(partner as usize)),
            _ => return damaged("it cites an unknown conflict"),
        };
        let accuracy = Accuracy::from_parts(form, a, c)?;
        let height = (kept != 0).then_some(height);
        let source = (source != NONE).then(|| usize::try_from(source).unwrap_or(usize::MAX));
        Ok(Self { point, raw_value, raw_slope, accuracy, height, value, slope, source, conflict })
    }
}
