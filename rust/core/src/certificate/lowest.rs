//! The lowest point in a ball of the maximum of a few planes, with weights that prove it.
//!
//! Any weights λ in the simplex give the lower bound Σ λⱼ bⱼ − R‖Σ λⱼ gⱼ‖. The best are those
//! of the proximal step from the centre that just reaches the sphere, or, when the minimum is
//! inside, those that repeated proximal steps end with. Both are the [`Programme`].

use crate::{
    Interrupt, Result,
    numerics::{
        arena::{Arena, Row},
        memory::{Grow, filled},
        simplex::{Patience, Programme},
        vector::{FORGIVEN, add_scaled, dot, norm},
        workers::Solo,
    },
};

/// The best that has been found on either side of the problem.
pub struct Lowest {
    /// One weight for each plane.
    pub weights: Vec<f64>,
    /// A point of the unit ball.
    pub point: Vec<f64>,
    bound: f64,
    height: f64,
}

struct Search<'a> {
    arena: Arena,
    planes: Vec<(Row, f64)>,
    levels: Vec<f64>,
    programme: Programme,
    /// The end of the last proximal step, and that point brought into the ball.
    end: Vec<f64>,
    inside: Vec<f64>,
    best: Lowest,
    interrupt: Interrupt<'a>,
}

/// Minimises maxⱼ heightⱼ + ⟨slopeⱼ, y⟩ over ‖y‖ ≤ 1, for slopes of length about 1 at most.
///
/// `slopes` has one row of `dimension` entries for each of at least one height.
pub fn lowest_in_ball(
    slopes: &[f64],
    heights: &[f64],
    dimension: usize,
    interrupt: Interrupt,
) -> Result<Lowest> {
    let zeros = || filled(dimension, 0.0);
    let (mut arena, mut planes) = (Arena::default(), Vec::new());
    for (slope, height) in slopes.chunks_exact(dimension).zip(heights) {
        planes.try_push((arena.push(slope)?, *height))?;
    }
    let levels = filled(planes.len(), 0.0)?;
    let best = Lowest {
        weights: filled(planes.len(), 0.0)?,
        point: zeros()?,
        bound: f64::NEG_INFINITY,
        height: f64::INFINITY,
    };
    let programme = Programme::new(1.0);
    let mut search = Search {
        arena,
        planes,
        levels,
        programme,
        end: zeros()?,
        inside: zeros()?,
        best,
        interrupt,
    };

    // The length of the step from the centre grows with μ: bracket the sphere, then bisect.
    let mut from = zeros()?;
    let (mut short, mut long, mut useful) = (0.25, f64::INFINITY, 1.0);
    for _ in 0..64 {
        let curvature = if long.is_finite() { f64::sqrt(short * long) } else { 8.0 * short };
        let before = search.best.bound;
        search.step(&from, curvature)?;
        *(if norm(&search.end) < 1.0 { &mut short } else { &mut long }) = curvature;
        if search.best.bound > before {
            useful = curvature;
        }
        if search.is_done() || short > 1e18 || long < short * (1.0 + 1e-10) {
            break;
        }
    }
    // A long step loses digits that shorter ones from the best point recover.
    for curvature in [1e-6, 1e-3, 1.0].map(|share| f64::max(share * useful, 1.0)) {
        for _ in 0..4 {
            if !search.is_done() {
                from.copy_from_slice(&search.best.point);
                search.step(&from, curvature)?;
            }
        }
    }
    Ok(search.best)
}

impl Search<'_> {
    fn is_done(&self) -> bool {
        self.best.height - self.best.bound <= FORGIVEN * self.best.bound.abs()
    }

    /// Takes the proximal step with parameter `curvature`, and keeps what it improves.
    fn step(&mut self, from: &[f64], curvature: f64) -> Result<()> {
        let Self { arena, planes, levels, programme, best, .. } = self;
        // In the programme's terms, a plane's level leaves out its own (μ/2)‖g‖².
        for (level, (slope, height)) in levels.iter_mut().zip(&*planes) {
            let slope = &arena[*slope];
            *level = height + dot(slope, from) - 0.5 * curvature * dot(slope, slope);
        }
        programme.curvature = curvature;
        programme.members.iter_mut().for_each(|member| member.level = levels[member.id]);
        if programme.members.is_empty() {
            programme.enter(arena, &mut Solo, 0, planes[0].0, levels[0])?;
        }
        programme.settle(arena, &mut Solo)?;
        let mut patience = Patience::new(from.len());
        loop {
            (self.interrupt)()?;
            let lead = |id: usize| {
                (id, programme.score(&arena[planes[id].0], levels[id]) - programme.value)
            };
            let (id, lead) =
                (0..planes.len()).map(lead).fold((0, 0.0), |a, b| if b.1 > a.1 { b } else { a });
            if lead <= programme.noise + patience.tolerance || programme.holds(id) {
                break;
            }
            patience.step(programme.value, lead);
            programme.enter(arena, &mut Solo, id, planes[id].0, levels[id])?;
        }

        let mean_height: f64 =
            programme.members.iter().map(|member| member.weight * planes[member.id].1).sum();
        let bound = mean_height - norm(&programme.gradient);
        if bound > best.bound {
            best.bound = bound;
            best.weights.fill(0.0);
            programme.members.iter().for_each(|member| best.weights[member.id] = member.weight);
        }
        self.end.copy_from_slice(from);
        add_scaled(&mut self.end, -curvature, &programme.gradient);
        self.inside.fill(0.0);
        add_scaled(&mut self.inside, 1.0 / norm(&self.end).max(1.0), &self.end);
        let heights =
            planes.iter().map(|(slope, height)| height + dot(&arena[*slope], &self.inside));
        let height = heights.fold(f64::NEG_INFINITY, f64::max);
        if height < best.height {
            best.height = height;
            best.point.copy_from_slice(&self.inside);
        }
        Ok(())
    }
}
