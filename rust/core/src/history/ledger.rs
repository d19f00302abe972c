//! The history of a run: every raw and reported answer, and the memory of points asked.

use std::hash::{BuildHasher, Hasher};

use hashbrown::HashTable;

use crate::{
    Accuracy, Error, Result, Settings,
    history::{Conflict, Record, journal::Journal},
    numerics::{
        arena::{Arena, Row},
        limits::check_vector,
    },
};

/// What became of a query. Each extension's module says how it uses the fields.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    /// The height of the query's cut at its own point, if the model kept it.
    pub height: Option<f64>,
    /// The reported value; +∞ for an answer that was passed on outside the model.
    pub value: f64,
    /// The reported slope.
    pub slope: Row,
    /// The query whose cut has that slope; `None` if it blends several.
    pub source: Option<usize>,
    pub conflict: Option<Conflict>,
    /// e: the greatest contradiction between raw answers so far. 0 for a set.
    pub error: f64,
    /// The reported depth, if the answer is a set's cut and has one.
    pub depth: Option<f64>,
}

/// One line of the history.
#[derive(Clone, Copy, Debug)]
pub struct Query {
    pub point: Row,
    pub raw_value: f64,
    pub raw_slope: Row,
    /// The depth that a separation oracle gave with its normal.
    pub raw_depth: Option<f64>,
    pub accuracy: Accuracy,
    /// The slope of the query's own cut: the raw one, normalised or less a quadratic's.
    pub cut_slope: Row,
    pub outcome: Outcome,
}

impl Query {
    /// Whether a function's answer entered the model. If not, its numbers may be out of range.
    pub fn is_modelled(&self) -> bool {
        self.outcome.value != f64::INFINITY
    }

    /// This line with its vectors.
    pub(super) fn record<'a>(&self, arena: &'a Arena, mixed: bool) -> Record<'a> {
        let Self { raw_value, raw_depth, accuracy, outcome, .. } = *self;
        let Outcome { height, value, source, conflict, error, depth, .. } = outcome;
        let [point, raw_slope, slope] =
            [self.point, self.raw_slope, outcome.slope].map(|row| &arena[row]);
        Record {
            point,
            raw_value,
            raw_slope,
            raw_depth,
            accuracy,
            height,
            value,
            slope,
            depth,
            source,
            conflict,
            error: Some(error),
            mixed,
        }
    }
}

/// The history of an extension, kept in step with its journal.
pub struct Ledger {
    pub(crate) settings: Settings,
    pub(crate) arena: Arena,
    pub(crate) queries: Vec<Query>,
    /// The hash and the first query of each distinct point among the first `indexed` queries.
    index: HashTable<(u64, usize)>,
    indexed: usize,
    pub(crate) journal: Option<Journal>,
    /// Whether some answers were given for other arguments of the oracle than others.
    pub(crate) mixed: bool,
}

fn hash(point: &[f64]) -> u64 {
    let mut hasher = foldhash::fast::FixedState::default().build_hasher();
    // Adding 0.0 turns −0.0 into 0.0.
    point.iter().for_each(|entry| hasher.write_u64((entry + 0.0).to_bits()));
    hasher.finish()
}

impl Ledger {
    pub(crate) fn new(settings: Settings) -> Result<Self> {
        settings.check()?;
        let (arena, queries, index) = Default::default();
        Ok(Self { settings, arena, queries, index, indexed: 0, journal: None, mixed: false })
    }

    /// The settings that the answers were made with.
    pub fn settings(&self) -> Settings {
        self.settings
    }

    /// How many queries have been answered.
    pub fn len(&self) -> usize {
        self.queries.len()
    }

    /// Whether none has.
    pub fn is_empty(&self) -> bool {
        self.queries.is_empty()
    }

    /// The dimension, or 0 before the first query.
    pub fn dimension(&self) -> usize {
        self.arena.dimension()
    }

    /// The queries whose vectors are still held.
    pub fn held(&self) -> std::ops::Range<usize> {
        0..self.len()
    }

    /// The point of a query.
    pub fn point(&self, query: usize) -> &[f64] {
        &self.arena[self.queries[query].point]
    }

    /// The oracle's own value and gradient at a query.
    pub fn raw(&self, query: usize) -> (f64, &[f64]) {
        let query = &self.queries[query];
        (query.raw_value, &self.arena[query.raw_slope])
    }

    /// The first query at `point`, if there was one. Refuses a point that could not be asked.
    pub fn find(&mut self, point: &[f64]) -> Result<Option<usize>> {
        self.require(check_vector("point", point, self.dimension()))?;
        self.distinct()?;
        Ok(self.look_up(hash(point), point))
    }

    /// How many distinct points have been asked.
    pub fn distinct(&mut self) -> Result<usize> {
        for query in self.indexed..self.len() {
            let hash = hash(self.point(query));
            if self.look_up(hash, self.point(query)).is_none() {
                self.index.try_reserve(1, |(hash, _)| *hash).map_err(|_| Error::Memory)?;
                self.index.insert_unique(hash, (hash, query), |(hash, _)| *hash);
            }
            self.indexed += 1;
        }
        Ok(self.index.len())
    }

    fn look_up(&self, hash: u64, point: &[f64]) -> Option<usize> {
        let same = |&(other, query): &(u64, usize)| other == hash && self.point(query) == point;
        self.index.find(hash, same).map(|(_, query)| *query)
    }

    /// Turns a failed check into an error about the next query.
    pub(crate) fn require<T>(&self, check: std::result::Result<T, String>) -> Result<T> {
        check.map_err(|cause| Error::Oracle { query: self.len(), cause })
    }

    /// Appends to the journal and to memory, or to neither. Nothing may fail after this.
    pub(crate) fn commit(&mut self, query: Query) -> Result<()> {
        self.queries.try_reserve(1)?;
        if let Some(journal) = &mut self.journal {
            journal.append(&query.record(&self.arena, self.mixed))?;
        }
        self.queries.push(query);
        Ok(())
    }

    /// The outcome that a stored record describes, for a query whose cut has `cut_slope`.
    pub(crate) fn stored_outcome(&mut self, record: &Record, cut_slope: Row) -> Result<Outcome> {
        let damaged = |cause: &str| Error::Journal(cause.into());
        let slope = match record.source {
            None => self.arena.push(record.slope)?,
            Some(own) if own == self.len() => cut_slope,
            Some(other) => {
                self.queries.get(other).ok_or_else(|| damaged("it cites a later cut"))?.cut_slope
            }
        };
        if !self.arena[slope].iter().zip(record.slope).all(|(a, b)| a.to_bits() == b.to_bits()) {
            return Err(damaged("its slope is not that of the cut it cites"));
        }
        let Record { height, value, source, conflict, depth, .. } = *record;
        Ok(Outcome { height, value, slope, source, conflict, error: 0.0, depth })
    }
}
