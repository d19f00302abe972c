//! The full pairwise check of recorded answers.

use crate::{
    Engine, Error, Interrupt, Result,
    history::check_constant,
    numerics::{
        arena::Arena,
        limits::{check_answer, check_step},
        vector::{distance, norm},
    },
    table::{Entry, Goal, Pairing, Role, Table},
};

/// How far a set of answers is from those of a convex function.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Audit {
    /// The most by which an interpolation inequality fails; 0 if none does.
    pub violation: f64,
    /// (i, j), where answer j puts f at point i highest above value i.
    pub pair: Option<(usize, usize)>,
    /// The violation that rounding can explain.
    pub tolerance: f64,
}

/// Checks every ordered pair of `answers`, each a point, a value and a gradient.
///
/// With a `smoothness` the inequalities are those of smooth convex interpolation. Answers
/// whose value is +∞ are left out.
pub fn audit<'a>(
    answers: impl Iterator<Item = (&'a [f64], f64, &'a [f64])>,
    smoothness: Option<f64>,
    mut engine: Engine,
    interrupt: Interrupt,
) -> Result<Audit> {
    smoothness.map_or(Ok(()), |smoothness| check_constant("smoothness", smoothness))?;
    let curvature = smoothness.map_or(0.0, f64::recip);
    let (mut arena, mut table) =
        (Arena::default(), Table::new(Pairing { curvature, ..Pairing::flat(Role::Plane) }));
    for (query, (x, height, gradient)) in answers.enumerate() {
        interrupt()?;
        let refuse = |cause| Error::Oracle { query, cause };
        check_answer(x, height, gradient, arena.dimension()).map_err(refuse)?;
        if height.is_finite() {
            check_step(curvature, gradient).map_err(refuse)?;
            table.reserve()?;
            table.push(Entry {
                query,
                point: arena.push(x)?,
                slope: arena.push(gradient)?,
                height,
                noise: 0.0,
            });
        }
    }
    let (mut violation, mut pair) = (0.0, None);
    for at in 0..table.rows().len() {
        interrupt()?;
        let row = table.rows()[at];
        // A little under the record so far, since this sum is rounded.
        let goal = Goal::above(row.height.max((row.height + violation).next_down()));
        let found = table.search(&arena, &mut engine, row.probe(&arena), goal, &[])?;
        if let Some(found) = found.filter(|found| found.score - row.height > violation) {
            violation = found.score - row.height;
            pair = Some((row.query, table.rows()[found.row].query));
        }
    }
    let relative = if smoothness.is_some() { 1e-10 } else { 1e-12 };
    Ok(Audit { violation, pair, tolerance: relative * scale(&arena, table.rows(), curvature) })
}

/// max|v| + max‖g‖ × diameter + max‖g‖²/L.
///
/// The diameter is taken from the point farthest from the first: at least half of the true one.
fn scale(arena: &Arena, rows: &[Entry], curvature: f64) -> f64 {
    let Some(first) = rows.first() else { return 0.0 };
    let farthest = |from: &Entry| {
        let reach = rows.iter().map(|row| (distance(&arena[row.point], &arena[from.point]), row));
        reach.fold((0.0, first), |a, b| if b.0 > a.0 { b } else { a })
    };
    let (diameter, _) = farthest(farthest(first).1);
    let highest = rows.iter().map(|row| row.height.abs()).fold(0.0, f64::max);
    let steepest = rows.iter().map(|row| norm(&arena[row.slope])).fold(0.0, f64::max);
    highest + steepest * (diameter + curvature * steepest)
}
