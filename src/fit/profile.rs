//! Grid search of the profile likelihood in `q` or in a location, which may have several peaks.
//!
//! Each peak of the grid is refined by Newton's method, or by golden-section search where that fails.
//!
//! In a location the likelihood is smooth only between the ages at which an interval begins, a unit is suspended or a
//! unit enters. With a shape of 1 or less it has a corner at each, and a peak may lie on one. The corners are therefore
//! points of the grid, and each refinement keeps to the piece between two of them.

use super::life::Values;
use super::maximum::{
    Accuracy, COARSE_RULE, COMPARISON_TOLERANCE, FLAT_LIKELIHOOD, Held, LOCATION, Maximum, Optimizer, QUICK_TOLERANCE,
    higher, holding, with_held, with_value,
};
use super::obstacle::Obstacle;
use super::transform::Transform;
use crate::ir::fit::Ending;
use crate::ir::life_model::Q;

/// The grid for `q`. A long history has features at small values under Kijima's first model, and near 1 under the
/// second.
const Q_GRID: [f64; 24] = [
    0.0, 1e-9, 1e-6, 1e-4, 1e-3, 3e-3, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95,
    0.99, 0.999, 1.0,
];
/// The grid for a quick fit.
const QUICK_Q_GRID: [f64; 7] = [0.0, 0.003, 0.05, 0.25, 0.6, 0.95, 1.0];

/// Each corner costs three fits of the other parameters, so a full and a quick scan take only this many.
const MAX_CORNERS: [usize; 2] = [64, 6];
/// With more corners than that, the scan is repeated around its last result at most this often.
const MAX_SCANS: usize = 6;
/// Above this shape the likelihood has a second derivative everywhere, which is all that Newton's method needs.
const SMOOTH_SHAPE: f64 = 2.0;
/// The slope after a corner is read this far into the next piece, as a share of that.
const CORNER_PROBE: f64 = 1e-6;
/// A quick scan reads the slope at a location of zero this far towards the next point of the grid.
const ZERO_PROBE: f64 = 0.01;
/// Log-likelihoods that differ by less than this are equal, as far as the fits of the other parameters can tell.
const SAME_LIKELIHOOD: f64 = 1e-9;
/// The smaller part of the golden section.
const GOLDEN_SHARE: f64 = 0.381_966_011_250_105;
/// A peak beside a corner must beat it by this, and golden-section search stops at `MIN_BRACKET_DEPTH`. Both are finer
/// than `SAME_LIKELIHOOD`, since the inner fits there have the full tolerance.
const CORNER_MARGIN: f64 = 0.01 * SAME_LIKELIHOOD;
const MIN_BRACKET_DEPTH: f64 = 0.001 * SAME_LIKELIHOOD;
/// A relative width of a bracket that is down to rounding.
const MIN_BRACKET_WIDTH: f64 = 1e-14;
/// Ages that differ by less than this share differ only by the rounding of a unit conversion.
const SAME_AGE: f64 = 1e-9;
/// The gap between a location of the grid and the first failure shrinks by this ratio, in a full and in a quick scan.
const GAP_RATIOS: [f64; 2] = [0.7, 0.3];
/// The first gap, and the smallest that rounding allows, as shares of the first failure time.
const GAP_RANGE: [f64; 2] = [0.9, 1e-12];
/// The gaps end at this share of the distance from the first failure to its nearest neighbour.
const LAST_GAP_SHARE: f64 = 1e-4;
/// A grid point at this share of the first failure time shows whether the likelihood rises from a location of zero.
const NEAR_ZERO: f64 = 0.01;
/// Grid points nearer than this share of their gap are merged, or rounding would decide which is higher.
const MIN_SPACING: f64 = 1e-3;
/// A top that is level over more than this share of the location does not identify it.
const MAX_PLATEAU: f64 = 0.01;
/// A refinement has lost its peak if its log-likelihood is this far below that of the grid point or of its own start.
/// The margins allow for the coarse quadrature of the grid.
const MAX_GRID_LOSS: f64 = 1e-4;
const MAX_NEWTON_LOSS: f64 = 1e-3;

struct Grid {
    place: usize,
    values: Vec<f64>,
    /// Those of the values that are corners.
    corners: Vec<f64>,
    /// An end towards which the likelihood may have no bound, so that only a peak short of it counts.
    open_end: Option<(usize, Obstacle)>,
}

impl Optimizer<'_> {
    pub(super) fn best_q(&self, start: Values, held: &Held, tolerance: f64) -> Maximum {
        let empty_run = self.sample.singular_run();
        let values = match self.accuracy {
            _ if empty_run.is_some() => &Q_GRID[1..],
            Accuracy::Full => &Q_GRID[..],
            Accuracy::Quick => &QUICK_Q_GRID,
        };
        let open_end = empty_run.map(|run| (0, Obstacle::NearsPerfectRepair(run)));
        self.scan(start, held, &Grid { place: Q, values: values.to_vec(), corners: Vec::new(), open_end }, tolerance)
    }

    pub(super) fn best_location(&self, start: Values, held: &Held, tolerance: f64) -> Maximum {
        let (all, max_corners) = (self.corners(), MAX_CORNERS[usize::from(self.accuracy == Accuracy::Quick)]);
        let scan = |corners: &[f64]| self.scan(start, held, &self.locations(corners), tolerance);
        if all.len() <= max_corners {
            return scan(&all);
        }
        let mut best = scan(&[]);
        if best.peak.is_ok() && best.values[1] > SMOOTH_SHAPE {
            return best;
        }
        let mut scanned = Vec::new();
        for _ in 0..MAX_SCANS {
            let nearest = all.partition_point(|&corner| corner < best.values[LOCATION]);
            let first = nearest.saturating_sub(max_corners / 2).min(all.len() - max_corners);
            if scanned.contains(&first) {
                break;
            }
            scanned.push(first);
            let found = scan(&all[first..first + max_corners]);
            if best.peak.is_err() || found.peak.is_ok() && found.height > best.height - SAME_LIKELIHOOD {
                best = found;
            }
        }
        best
    }

    /// The ages at which the likelihood has a corner, in order, between zero and the first failure.
    fn corners(&self) -> Vec<f64> {
        let (first, rows) = (self.first_failure(), self.sample.rows);
        // Among exact failure times, the corner of a suspension is never a peak, and only makes Newton's method less
        // exact.
        if self.accuracy == Accuracy::Quick
            && rows.iter().all(|row| row.entry == 0.0 && !matches!(row.ending, Ending::Between(..)))
        {
            return Vec::new();
        }
        let ages = rows.iter().flat_map(|row| {
            let (Ending::Failed(age) | Ending::Survived(age) | Ending::Between(age, _)) = row.ending;
            [row.entry, age]
        });
        let mut corners: Vec<f64> = ages.filter(|&age| age > 0.0 && age < first * (1.0 - SAME_AGE)).collect();
        corners.sort_by(f64::total_cmp);
        corners.dedup_by(|next, kept| *next - *kept < SAME_AGE * *kept);
        corners
    }

    /// A grid that approaches the first failure geometrically, until the gap is far smaller than that to the next age.
    fn locations(&self, corners: &[f64]) -> Grid {
        let (first, ratio) = (self.first_failure(), GAP_RATIOS[usize::from(self.accuracy == Accuracy::Quick)]);
        let next = self.sample.rows.iter().map(|row| row.end() - first).filter(|&gap| gap > 0.0).fold(first, f64::min);
        let least = (LAST_GAP_SHARE * next.min(first - corners.last().unwrap_or(&0.0))).max(GAP_RANGE[1] * first);
        let gaps =
            std::iter::successors(Some(GAP_RANGE[0] * first), |gap| Some(gap * ratio).filter(|&gap| gap > least));
        let mut values: Vec<f64> = [0.0, NEAR_ZERO * first].into_iter().chain(gaps.map(|gap| first - gap)).collect();
        if let Some(&lowest) = corners.first() {
            let ends = || corners.iter().copied().zip(corners[1..].iter().copied().chain([first]));
            let within = |(from, to): (f64, f64)| [0.0, CORNER_PROBE, 0.5].map(|share| from + share * (to - from));
            let own: Vec<f64> = ends().flat_map(within).chain([0.5 * lowest]).collect();
            values.retain(|&value| {
                value == 0.0 || own.iter().all(|own| (own - value).abs() > MIN_SPACING * (first - value))
            });
            values.extend(own);
            values.sort_by(f64::total_cmp);
            values.dedup();
        }
        let open_end = Some((values.len() - 1, Obstacle::NearsFirstFailure));
        Grid { place: LOCATION, values, corners: corners.to_vec(), open_end }
    }

    /// The maximum over the other parameters at each value of the grid.
    fn profile(&self, mut start: Values, held: &Held, grid: &Grid) -> Vec<Maximum> {
        let (place, coarse) = (grid.place, Self { rule: None, ..*self }.with_rule(COARSE_RULE));
        let (others, tolerance) = (
            self.free(&holding(held, place, 0.0)),
            if self.may_be_flat(grid) { COMPARISON_TOLERANCE } else { QUICK_TOLERANCE },
        );
        let at = |&value: &f64| {
            let afresh = || self.start(&holding(held, place, value));
            start = with_held(with_value(start, place, value), held);
            if !coarse.ln_likelihood(start).is_finite() {
                start = afresh();
            }
            let found = coarse.local_maximum(start, &others, tolerance);
            start = if found.peak.is_ok() { found.values } else { afresh() };
            found
        };
        grid.values.iter().map(at).collect()
    }

    /// Whether likelihoods are compared where they hardly differ: beside a corner, or along the ridge of equally good
    /// fits that a few intervals can leave.
    fn may_be_flat(&self, grid: &Grid) -> bool {
        let has_intervals = || self.sample.rows.iter().any(|row| matches!(row.ending, Ending::Between(..)));
        grid.place == LOCATION && (!grid.corners.is_empty() || has_intervals())
    }

    /// Refines every point of the profile that is above its neighbours, and returns the best.
    fn scan(&self, start: Values, held: &Held, grid: &Grid, tolerance: f64) -> Maximum {
        let (profile, last) = (self.profile(start, held, grid), grid.values.len() - 1);
        let failure = |index: usize, obstacle: Obstacle| Maximum { peak: Err(obstacle), ..profile[index] };
        if profile.iter().all(|found| (found.height - profile[0].height).abs() < FLAT_LIKELIHOOD)
            && profile[0].peak.is_ok()
        {
            return failure(0, Obstacle::Uninformative(self.sample.term_at(grid.place)));
        }
        let is_peak = |&index: &usize| {
            let around = &profile[index.saturating_sub(1)..=(index + 1).min(last)];
            around.iter().all(|other| other.height <= profile[index].height)
                && grid.open_end.is_none_or(|(end, _)| end != index)
        };
        let refined = (0..=last).filter(is_peak).map(|index| self.refine_peak(index, &profile, held, grid, tolerance));
        let Some((end, obstacle)) = grid.open_end else {
            return refined.reduce(higher).unwrap_or_else(|| failure(last, Obstacle::NotIdentifiable));
        };
        // A search that ran off to the open end is higher than any peak, but is not one.
        let best = refined.filter(|found| found.peak.is_ok()).reduce(higher);
        let highest = (0..=last).max_by(|&a, &b| profile[a].height.total_cmp(&profile[b].height)).unwrap_or(end);
        let height = best.as_ref().map_or(profile[highest].height, |best| best.height);
        let mut level = (0..=last).filter(|&index| (profile[index].height - height).abs() < SAME_LIKELIHOOD);
        let ends = level.next().zip(level.next_back()).filter(|_| self.may_be_flat(grid));
        match best {
            _ if ends.is_some_and(|(from, to)| grid.values[to] - grid.values[from] > MAX_PLATEAU * grid.values[to]) => {
                failure(highest, Obstacle::NotIdentifiable)
            }
            Some(best) => best,
            None if profile.iter().all(|own| own.peak.is_err()) => profile[last - end].clone(),
            None if (profile[highest].height - profile[end].height) > FLAT_LIKELIHOOD => {
                failure(highest, profile[highest].peak.err().unwrap_or(Obstacle::NotIdentifiable))
            }
            None => failure(end, obstacle),
        }
    }

    fn refine_peak(&self, index: usize, profile: &[Maximum], held: &Held, grid: &Grid, tolerance: f64) -> Maximum {
        let (last, top) = (profile.len() - 1, &profile[index]);
        let is_corner = |index: usize| grid.corners.contains(&grid.values[index]);
        let on_grid = || self.local_maximum(top.values, &self.free(&holding(held, grid.place, 0.0)), tolerance);
        if is_corner(index) {
            // The likelihood falls after a corner that is a top, but there may be a peak just before it.
            let corner = on_grid();
            let before = self.golden_section([&profile[index - 1], &corner, &corner], held, grid, tolerance);
            return if before.height > corner.height + CORNER_MARGIN { before } else { corner };
        }
        let is_quick = self.is_quick_location(grid);
        if is_quick && (top.peak.is_err() || index == 0 && self.falls_from_zero(top, held, grid)) {
            return on_grid();
        }
        let inside = self.refine_within_piece(&profile[index.clamp(1, last - 1)], held, grid, tolerance);
        let is_lost = inside.peak.is_err() || inside.height < top.height - MAX_GRID_LOSS;
        if is_quick && index == 0 && is_lost {
            // The probe has shown that there is a peak before the next point.
            let probe = self.probe_after_zero(top, held, grid);
            self.golden_section([top, &probe, &profile[1]], held, grid, tolerance)
        } else if index == 0 || index == last || top.peak.is_err() {
            let at_end = on_grid();
            if is_lost || inside.height <= at_end.height + SAME_LIKELIHOOD { at_end } else { inside }
        } else if is_lost {
            self.golden_section([&profile[index - 1], &on_grid(), &profile[index + 1]], held, grid, tolerance)
        } else {
            inside
        }
    }

    /// A quick scan of a location leaves a peak that Newton's method misses to golden-section search. Following the
    /// ridge is far slower where the profile is flat or rises to an end, as it often does for a few intervals.
    fn is_quick_location(&self, grid: &Grid) -> bool {
        self.accuracy == Accuracy::Quick && grid.place == LOCATION
    }

    fn probe_after_zero(&self, at_zero: &Maximum, held: &Held, grid: &Grid) -> Maximum {
        let start = with_held(with_value(at_zero.values, LOCATION, ZERO_PROBE * grid.values[1]), held);
        self.local_maximum(start, &self.free(&holding(held, LOCATION, 0.0)), COMPARISON_TOLERANCE)
    }

    fn falls_from_zero(&self, at_zero: &Maximum, held: &Held, grid: &Grid) -> bool {
        self.probe_after_zero(at_zero, held, grid).height <= at_zero.height + SAME_LIKELIHOOD
    }

    /// Golden-section search from three points of the profile, of which the middle one is the highest. It needs no
    /// derivatives, so it finds a peak that is too flat for Newton's method, or too near a corner.
    fn golden_section(&self, bracket: [&Maximum; 3], held: &Held, grid: &Grid, tolerance: f64) -> Maximum {
        let (place, others) = (grid.place, self.free(&holding(held, grid.place, 0.0)));
        let [mut low, mut middle, mut high] = bracket.map(Maximum::clone);
        let min_width = tolerance * (high.values[place] - low.values[place]);
        while high.values[place] - low.values[place] > min_width.max(MIN_BRACKET_WIDTH * high.values[place])
            && middle.height - low.height.min(high.height) > MIN_BRACKET_DEPTH
        {
            let [to_low, to_high] = [&low, &high].map(|end| end.values[place] - middle.values[place]);
            let step = GOLDEN_SHARE * if to_high > -to_low { to_high } else { to_low };
            let start = with_held(with_value(middle.values, place, middle.values[place] + step), held);
            let next = self.local_maximum(start, &others, tolerance);
            match (next.height > middle.height, step > 0.0) {
                (true, true) => low = std::mem::replace(&mut middle, next),
                (true, false) => high = std::mem::replace(&mut middle, next),
                (false, true) => high = next,
                (false, false) => low = next,
            }
        }
        if !grid.corners.contains(&middle.values[place]) {
            let refined = self.refine_within_piece(&middle, held, grid, tolerance);
            if refined.peak.is_ok() && refined.height > middle.height - SAME_LIKELIHOOD {
                return refined;
            }
        }
        if let Ok(precision) = &mut middle.peak {
            for (own, error) in precision.errors.iter_mut().enumerate() {
                *error +=
                    (low.values[own] - middle.values[own]).abs().max((high.values[own] - middle.values[own]).abs());
            }
        }
        middle
    }

    fn refine_within_piece(&self, near: &Maximum, held: &Held, grid: &Grid, tolerance: f64) -> Maximum {
        let piece = (!grid.corners.is_empty()).then(|| {
            let (before, after) =
                grid.corners.split_at(grid.corners.partition_point(|&own| own < near.values[LOCATION]));
            (before.last().copied().unwrap_or(0.0), after.first().copied().unwrap_or_else(|| self.first_failure()))
        });
        let within = Self { piece, rule: self.rule.clone(), ..*self };
        let mut found = Some(within.local_maximum(near.values, &self.free(held), tolerance))
            .filter(|found| found.peak.is_ok() && found.height >= near.height - MAX_NEWTON_LOSS)
            .unwrap_or_else(|| match self.is_quick_location(grid) {
                true => Maximum { peak: Err(Obstacle::NotIdentifiable), ..*near },
                false => within.along_ridge(near.values, held, grid.place, tolerance),
            });
        if let (Ok(precision), Some(_)) = (&mut found.peak, piece) {
            let ln_jacobian = |own: Transform| own.ln_jacobian(own.position(found.values[LOCATION]));
            precision.std_errors[LOCATION] *=
                (ln_jacobian(within.transform(LOCATION)) - ln_jacobian(self.transform(LOCATION))).exp();
        }
        found
    }
}
