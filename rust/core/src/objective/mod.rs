//! Extensions of a convex function: one query in, one consistent answer out.
//!
//! A step has two phases. The procedure first reaches a [`Verdict`] without changing anything
//! that an answer depends on. Only then is the query committed, which is also how a stored
//! one is loaded. A failure or an interrupt in between leaves no trace.

mod contest;
mod contradiction;
mod lipschitz;
mod model;
mod monte_carlo;
mod smooth;

use lipschitz::Lipschitz;
use model::{Model, Slope, Verdict};
use monte_carlo::MonteCarlo;
use smooth::Smooth;

use crate::{
    Accuracy, Conflict, Engine, Error, Interrupt, Ledger, Method, Result, Settings, Stored,
    history::{Outcome, Query, Record},
    numerics::{
        arena::Row,
        limits::{Check, ENTRY_LIMIT, check_answer, check_step, check_value, check_vector},
        memory::Grow,
        vector::{FORGIVEN, half_square, sum},
    },
    table::{Entry, Goal},
};

/// The share of the largest value so far that may be put down to an oracle's rounding.
/// It is a tenth of what consistency allows.
const NOISE_BUDGET: f64 = 1e-13;

enum Procedure {
    Lipschitz(Lipschitz),
    Smooth(Box<Smooth>),
    MonteCarlo(MonteCarlo),
}

/// Repairs the answers of a first-order oracle, so that one convex function gives them all.
pub struct Extension {
    pub(crate) ledger: Ledger,
    pub(crate) model: Model,
    procedure: Procedure,
    /// x₁, the first point with a finite value: the centre of the strong-convexity quadratic.
    centre: Option<Row>,
    largest_value: f64,
    conflict: Option<(usize, Conflict)>,
    unprotected: Option<(usize, usize)>,
    scratch: Vec<f64>,
}

/// A raw answer whose vectors are in the arena, but which is not part of the history yet.
struct Staged {
    /// With the outcome that a value of +∞ has.
    query: Query,
    /// The unshifted cut, unless the value is +∞.
    cut: Option<Entry>,
}

impl Extension {
    /// Repairs one answer, and returns the query's number, for [`answer`](Self::answer).
    ///
    /// A value of +∞ is recorded and reported as it is, and does not enter the model.
    pub fn update(
        &mut self,
        x: &[f64],
        value: f64,
        gradient: &[f64],
        accuracy: Accuracy,
        interrupt: Interrupt,
    ) -> Result<usize> {
        let mark = self.ledger.arena.next();
        let mut step = || {
            let mut staged = self.stage(x, value, gradient, accuracy)?;
            if let Some(cut) = staged.cut {
                let verdict = self.decide(cut, interrupt)?;
                staged.query.outcome = self.outcome(&staged.query, &verdict);
            }
            self.commit(staged)
        };
        step().inspect_err(|_| self.ledger.arena.rewind(mark))?;
        Ok(self.ledger.len() - 1)
    }

    /// Refuses the first of `answers` that [`update`](Self::update) would, were they given in turn.
    pub fn check_all<'a>(
        &self,
        answers: impl Iterator<Item = (&'a [f64], f64, &'a [f64])>,
    ) -> Result<()> {
        for (query, (x, value, gradient)) in (self.ledger.len()..).zip(answers) {
            let mut check = check_answer(x, value, gradient, self.ledger.dimension());
            if value.is_finite() {
                check =
                    check.and_then(|()| check_step(self.model.cuts.pairing.curvature, gradient));
            }
            check.map_err(|cause| Error::Oracle { query, cause })?;
        }
        Ok(())
    }

    /// The smoothness of the answers, if they have one. Monte Carlo's needs the dimension.
    pub fn smoothness(&self) -> Option<f64> {
        let Settings { method, strong_convexity } = self.ledger.settings;
        match (method, self.ledger.dimension()) {
            (Method::Smooth { smoothness, .. }, _) => Some(smoothness + strong_convexity),
            (Method::MonteCarlo(smoothing), dimension @ 1..) => {
                Some(smoothing.smoothness(dimension) + strong_convexity)
            }
            _ => None,
        }
    }

    /// The value reported for a query. Writes the reported gradient to `gradient`.
    pub fn answer(&self, query: usize, gradient: &mut [f64]) -> f64 {
        let (arena, line) = (&self.ledger.arena, &self.ledger.queries[query]);
        if self.is_untouched(query) {
            gradient.copy_from_slice(&arena[line.raw_slope]);
        } else {
            gradient.copy_from_slice(&arena[line.outcome.slope]);
            self.add_quadratic_slope(&arena[line.point], 1.0, gradient);
        }
        self.value(query)
    }

    /// The value reported for a query.
    pub fn value(&self, query: usize) -> f64 {
        let line = &self.ledger.queries[query];
        if self.is_untouched(query) {
            return line.raw_value;
        }
        line.outcome.value + self.quadratic(self.ledger.point(query))
    }

    /// The value of the model so far at `x`. Writes its gradient to `gradient`. Records nothing.
    pub fn evaluate(
        &mut self,
        x: &[f64],
        gradient: &mut [f64],
        interrupt: Interrupt,
    ) -> Result<f64> {
        self.ledger.require(check_vector("point", x, self.ledger.dimension()))?;
        let empty =
            || Error::Argument("the model is empty: update it with a finite answer first".into());
        if self.cuts() == 0 {
            return Err(empty());
        }
        let (model, arena) = (&mut self.model, &self.ledger.arena);
        let (value, slope) = match &mut self.procedure {
            Procedure::Lipschitz(_) => {
                let (top, value) = model.top(arena, x, Goal::TOP)?.ok_or_else(empty)?;
                (value, &arena[top.slope])
            }
            Procedure::Smooth(smooth) => smooth.evaluate(model, arena, x, interrupt)?,
            Procedure::MonteCarlo(monte_carlo) => {
                monte_carlo.evaluate(model, arena, x, interrupt)?
            }
        };
        gradient.copy_from_slice(slope);
        self.add_quadratic_slope(x, 1.0, gradient);
        Ok(value + self.quadratic(x))
    }

    /// The standard errors of what [`evaluate`](Self::evaluate) gives: 0 but for Monte Carlo.
    pub fn standard_error(
        &mut self,
        x: &[f64],
        gradient: &mut [f64],
        interrupt: Interrupt,
    ) -> Result<f64> {
        self.evaluate(x, gradient, interrupt)?;
        gradient.fill(0.0);
        Ok(match &self.procedure {
            Procedure::MonteCarlo(monte_carlo) => {
                monte_carlo.standard_error(&self.ledger.arena, gradient)
            }
            _ => 0.0,
        })
    }

    /// How many answers had a finite value.
    pub fn finite_answers(&self) -> usize {
        self.model.protected.rows().len()
    }

    /// How many cuts the model has kept.
    pub fn cuts(&self) -> usize {
        self.model.cuts.rows().len()
    }

    /// The first query found to contradict what was declared, and how.
    pub fn conflict(&self) -> Option<(usize, Conflict)> {
        self.conflict
    }

    /// The first query whose cut the paper's shift left above an earlier one's ball, though both
    /// answers can be as accurate as declared. Then η is too small, but no bound depends on that.
    pub fn unprotected(&self) -> Option<(usize, usize)> {
        self.unprotected
    }

    /// Declares the strong convexity, which cannot change once there are answers.
    pub fn set_strong_convexity(&mut self, strong_convexity: f64) -> Result<()> {
        let settings = Settings { strong_convexity, ..self.ledger.settings };
        settings.check()?;
        if settings != self.ledger.settings
            && (!self.ledger.is_empty() || self.ledger.journal.is_some())
        {
            let old = self.ledger.settings.strong_convexity;
            return Err(Error::Argument(format!(
                "the extension is already in use with strong_convexity={old:?}"
            )));
        }
        self.ledger.settings = settings;
        Ok(())
    }

    /// (m/2)‖x − x₁‖².
    pub(crate) fn quadratic(&self, x: &[f64]) -> f64 {
        let m = self.ledger.settings.strong_convexity;
        self.centre
            .filter(|_| m > 0.0)
            .map_or(0.0, |centre| half_square(m, x, &self.ledger.arena[centre]))
    }

    /// slope += sign · m (x − x₁).
    fn add_quadratic_slope(&self, x: &[f64], sign: f64, slope: &mut [f64]) {
        let m = self.ledger.settings.strong_convexity;
        if let Some(centre) = self.centre.filter(|_| m > 0.0) {
            for ((slope, x), centre) in slope.iter_mut().zip(x).zip(&self.ledger.arena[centre]) {
                *slope += sign * m * (x - centre);
            }
        }
    }

    /// Whether the answer is the query's own unshifted cut, and so the oracle's bit for bit.
    fn is_untouched(&self, query: usize) -> bool {
        let line = &self.ledger.queries[query];
        line.outcome.source == Some(query)
            && line.outcome.value == line.raw_value - self.quadratic(self.ledger.point(query))
    }

    /// Checks and stores a raw answer, and takes the quadratic out of it.
    fn stage(
        &mut self,
        x: &[f64],
        raw_value: f64,
        gradient: &[f64],
        accuracy: Accuracy,
    ) -> Result<Staged> {
        let number = self.ledger.len();
        self.ledger.require(check_answer(x, raw_value, gradient, self.ledger.dimension()))?;
        let point = self.ledger.arena.push(x)?;
        let raw_slope = self.ledger.arena.push(gradient)?;
        let outcome = Outcome {
            height: None,
            value: raw_value,
            slope: raw_slope,
            source: Some(number),
            conflict: None,
        };
        let mut query =
            Query { point, raw_value, raw_slope, accuracy, cut_slope: raw_slope, outcome };
        if raw_value == f64::INFINITY {
            return Ok(Staged { query, cut: None });
        }
        // An oracle that computes ⟨g, x⟩ + b rounds by this much, however small the result is.
        let spread = sum([gradient, x], |[g, x]| (g * x).abs());
        let mut noise = f64::min(0.25 * FORGIVEN * spread, NOISE_BUDGET * self.largest_value);
        let quadratic = self.quadratic(x);
        if self.ledger.settings.strong_convexity > 0.0 {
            let mut slope = std::mem::take(&mut self.scratch);
            slope.try_assign(gradient)?;
            self.add_quadratic_slope(x, -1.0, &mut slope);
            self.ledger.require(check_vector(
                "gradient less the strong_convexity term",
                &slope,
                0,
            ))?;
            self.ledger.require(check_value("strong_convexity term", quadratic))?;
            query.cut_slope = self.ledger.arena.push(&slope)?;
            self.scratch = slope;
            noise += FORGIVEN * (4.0 * quadratic + raw_value.abs().min(self.largest_value));
        }
        self.ledger.require(check_step(
            self.model.cuts.pairing.curvature,
            &self.ledger.arena[query.cut_slope],
        ))?;
        let cut = Entry {
            query: number,
            point,
            slope: query.cut_slope,
            height: raw_value - quadratic,
            noise,
        };
        Ok(Staged { query, cut: Some(cut) })
    }

    fn decide(&mut self, cut: Entry, interrupt: Interrupt) -> Result<Verdict> {
        let (model, arena) = (&mut self.model, &mut self.ledger.arena);
        match &mut self.procedure {
            Procedure::Lipschitz(lipschitz) => lipschitz.step(model, arena, cut),
            Procedure::Smooth(smooth) => smooth.step(model, arena, cut, interrupt),
            Procedure::MonteCarlo(monte_carlo) => monte_carlo.step(model, arena, cut, interrupt),
        }
    }

    /// Completes a verdict by testing the query against its predecessor and the suspects.
    fn outcome(&self, query: &Query, verdict: &Verdict) -> Outcome {
        let Ledger { settings, arena, queries, .. } = &self.ledger;
        let previous = self.model.protected.rows().last().map(|row| row.query);
        let noise = NOISE_BUDGET * self.largest_value;
        let contradicts = |other: &usize| {
            contradiction::contradict(settings, arena, &queries[*other], query, noise)
        };
        let find_conflict = || {
            let partner =
                verdict.suspects.into_iter().chain([previous]).flatten().find(contradicts);
            partner.map(Conflict::Accuracy).or(verdict.unprotected.map(Conflict::Protection))
        };
        let conflict = if self.conflict.is_none() { find_conflict() } else { None };
        let (slope, source) = match verdict.slope {
            Slope::Of(cut) => (cut.slope, Some(cut.query)),
            Slope::Blend(row) => (row, None),
        };
        Outcome { height: verdict.height, value: verdict.value, slope, source, conflict }
    }

    fn commit(&mut self, Staged { query, cut }: Staged) -> Result<()> {
        self.model.cuts.reserve()?;
        self.model.protected.reserve()?;
        self.ledger.commit(query)?;
        let Some(cut) = cut else { return Ok(()) };
        let Outcome { height, value, slope, conflict, .. } = query.outcome;
        let kept = height.map(|height| Entry { height, ..cut });
        kept.into_iter().for_each(|kept| self.model.cuts.push(kept));
        self.model.protected.push(match &mut self.procedure {
            Procedure::Lipschitz(_) => Entry { height: value, ..cut },
            Procedure::Smooth(smooth) => {
                smooth.commit(self.model.cuts.rows().len(), value, &self.ledger.arena[slope]);
                Entry { height: value, slope, ..cut }
            }
            Procedure::MonteCarlo(_) => kept.unwrap_or(cut),
        });
        self.centre.get_or_insert(cut.point);
        self.largest_value = self.largest_value.max(self.value(cut.query).abs());
        let declared = |query: usize| self.accuracy(query) != Accuracy::Unknown;
        match conflict {
            Some(Conflict::Protection(earlier)) if declared(earlier) && declared(cut.query) => {
                self.unprotected.get_or_insert((cut.query, earlier));
            }
            _ => self.conflict = self.conflict.or(conflict.map(|conflict| (cut.query, conflict))),
        }
        Ok(())
    }
}

impl Stored for Extension {
    fn new(settings: Settings, engine: Engine) -> Result<Self> {
        let ledger = Ledger::new(settings)?;
        let (procedure, curvature, reach) = match settings.method {
            Method::Lipschitz { keep_inactive } => {
                (Procedure::Lipschitz(Lipschitz::new(keep_inactive)), 0.0, [0.0; 2])
            }
            Method::Smooth { smoothness, keep_inactive } => {
                let curvature = 1.0 / smoothness;
                (
                    Procedure::Smooth(Box::new(Smooth::new(curvature, keep_inactive))),
                    curvature,
                    [0.0; 2],
                )
            }
            Method::MonteCarlo(smoothing) => {
                let reach =
                    [1.0, std::f64::consts::SQRT_2].map(|factor| factor * smoothing.radius());
                (Procedure::MonteCarlo(MonteCarlo::new(smoothing)), 0.0, reach)
            }
            Method::Set => {
                return Err(Error::Argument("these are the settings of a SetExtension".into()));
            }
        };
        let model = Model::new(engine, curvature, reach);
        Ok(Self {
            ledger,
            model,
            procedure,
            centre: None,
            largest_value: 0.0,
            conflict: None,
            unprotected: None,
            scratch: Vec::new(),
        })
    }

    fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    fn ledger_mut(&mut self) -> &mut Ledger {
        &mut self.ledger
    }

    fn engine(&self) -> &Engine {
        &self.model.engine
    }

    fn restore(&mut self, record: &Record, total: usize, interrupt: Interrupt) -> Result<()> {
        let mut staged =
            self.stage(record.point, record.raw_value, record.raw_slope, record.accuracy)?;
        if let Some(cut) = staged.cut {
            self.ledger.require(check_stored(
                record,
                self.cuts() == 0,
                self.model.cuts.pairing.curvature,
            ))?;
            if matches!(self.procedure, Procedure::Smooth(_))
                && smooth::is_warm(cut.query, total - 1)
            {
                let mark = self.ledger.arena.next();
                self.decide(cut, interrupt)?;
                self.ledger.arena.rewind(mark);
            }
            staged.query.outcome = self.ledger.stored_outcome(record, cut.slope)?;
        }
        self.commit(staged)
    }
}

/// Refuses a stored outcome that no procedure gives, and that later steps could not compute with.
fn check_stored(record: &Record, first: bool, curvature: f64) -> Check {
    if first && record.height.is_none() {
        return Err("the first cut is not kept".into());
    }
    // Outcomes are sums of products of checked numbers, so they may be somewhat larger than those.
    let scalars = [record.value, record.height.unwrap_or(0.0)];
    if scalars.iter().all(|number| number.abs() < 1e300)
        && record.slope.iter().all(|entry| entry.abs() < 2.0 * ENTRY_LIMIT)
    {
        return check_step(0.5 * curvature, record.slope);
    }
    Err("its reported answer is not a number in range".into())
}
