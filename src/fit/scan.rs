//! The profile likelihood in `q` or in a location, which may have several peaks, on a grid.
//!
//! In a location the likelihood is smooth only between the ages at which an interval begins, a unit is suspended or a
//! unit enters. With a shape of 1 or less it has a corner at each, and a peak may lie on one. The corners are therefore
//! points of the grid, and each climb keeps to the piece between two of them.

use super::coordinate::Coordinate;
use super::life::{Q, Values, parameter_at};
use super::maximum::{Care, Held, LOCATION, Maximum, Search, higher, holding, moved, with_held};
use super::obstacle::Obstacle;
use crate::ir::fit::Ending;

/// A long history has features at small values of `q` under the first rule, and near 1 under the second.
const SHARES: [f64; 24] = [
    0.0, 1e-9, 1e-6, 1e-4, 1e-3, 3e-3, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95,
    0.99, 0.999, 1.0,
];
const FEW_SHARES: [f64; 7] = [0.0, 0.003, 0.05, 0.25, 0.6, 0.95, 1.0];

/// Each corner costs three fits of the other parameters, so one scan takes only so many, with full and quick care.
const MAX_CORNERS: [usize; 2] = [64, 6];
/// With more corners than that, the scan is repeated around its last result at most this often.
const MAX_SCANS: usize = 6;
/// Above this shape the likelihood has a second derivative everywhere, which is all that Newton's method needs.
const SMOOTH_SHAPE: f64 = 2.0;
/// The slope after a corner is read this far into the next piece, as a share of that.
const PROBE: f64 = 1e-6;
/// Heights that differ by less than this are equal, as far as the fits of the other parameters can tell.
const LEVEL: f64 = 1e-9;
/// The smaller part of the golden section.
const GOLDEN_SHARE: f64 = 0.381_966_011_250_105;

struct Grid {
    place: usize,
    values: Vec<f64>,
    /// Those of the values that are corners.
    corners: Vec<f64>,
    /// An end towards which the likelihood may have no bound, so that only a peak short of it counts.
    open_end: Option<(usize, Obstacle)>,
}

impl Search<'_> {
    pub(super) fn best_share(&self, start: Values, held: &Held, tolerance: f64) -> Maximum {
        let empty_run = self.sample.singular_run();
        let values = match self.care {
            _ if empty_run.is_some() => &SHARES[1..],
            Care::Full => &SHARES[..],
            Care::Quick => &FEW_SHARES,
        };
        let open_end = empty_run.map(|run| (0, Obstacle::NearsPerfectRepair(run)));
        self.scan(start, held, &Grid { place: Q, values: values.to_vec(), corners: Vec::new(), open_end }, tolerance)
    }

    pub(super) fn best_location(&self, start: Values, held: &Held, tolerance: f64) -> Maximum {
        let (all, max_corners) = (self.corners(), MAX_CORNERS[usize::from(self.care == Care::Quick)]);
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
            if best.peak.is_err() || found.peak.is_ok() && found.height > best.height - LEVEL {
                best = found;
            }
        }
        best
    }

    /// In order, between zero and the first failure.
    fn corners(&self) -> Vec<f64> {
        let (first, rows) = (self.first_failure(), self.sample.rows);
        // The corner of a suspension is no peak among failures at known times, and only makes a climb less exact.
        if self.care == Care::Quick
            && rows.iter().all(|row| row.entry == 0.0 && !matches!(row.ending, Ending::Between(..)))
        {
            return Vec::new();
        }
        let ages = rows.iter().flat_map(|row| {
            let (Ending::Failed(age) | Ending::Survived(age) | Ending::Between(age, _)) = row.ending;
            [row.entry, age]
        });
        // Ages that differ only by the rounding of a unit are one.
        let mut corners: Vec<f64> = ages.filter(|&age| age > 0.0 && age < first * (1.0 - 1e-9)).collect();
        corners.sort_by(f64::total_cmp);
        corners.dedup_by(|next, kept| *next - *kept < 1e-9 * *kept);
        corners
    }

    /// Ever nearer to the first failure, until the gap is far smaller than that to the next, which sets its scale.
    fn locations(&self, corners: &[f64]) -> Grid {
        let (first, ratio) = (self.first_failure(), if self.care == Care::Full { 0.7 } else { 0.3 });
        let next = self.sample.rows.iter().map(|row| row.end() - first).filter(|&gap| gap > 0.0).fold(first, f64::min);
        let least = (1e-4 * next.min(first - corners.last().unwrap_or(&0.0))).max(1e-12 * first);
        let gaps = std::iter::successors(Some(0.9 * first), |gap| Some(gap * ratio).filter(|&gap| gap > least));
        let mut values: Vec<f64> = [0.0, 0.01 * first].into_iter().chain(gaps.map(|gap| first - gap)).collect();
        if let Some(&lowest) = corners.first() {
            let ends = || corners.iter().copied().zip(corners[1..].iter().copied().chain([first]));
            let within = |(from, to): (f64, f64)| [0.0, PROBE, 0.5].map(|share| from + share * (to - from));
            let own: Vec<f64> = ends().flat_map(within).chain([0.5 * lowest]).collect();
            // Of two points that all but coincide, rounding would decide which is higher.
            values.retain(|&value| value == 0.0 || own.iter().all(|own| (own - value).abs() > 1e-3 * (first - value)));
            values.extend(own);
            values.sort_by(f64::total_cmp);
            values.dedup();
        }
        let open_end = Some((values.len() - 1, Obstacle::NearsFirstFailure));
        Grid { place: LOCATION, values, corners: corners.to_vec(), open_end }
    }

    /// The maximum over the other parameters at each value of the grid.
    fn profile(&self, mut start: Values, held: &Held, grid: &Grid) -> Vec<Maximum> {
        let (place, coarse) = (grid.place, Self { rule: None, ..*self }.resolving((8, 4)));
        let (others, tolerance) =
            (self.free(&holding(held, place, 0.0)), if self.may_be_flat(grid) { 1e-5 } else { 1e-2 });
        let at = |&value: &f64| {
            let afresh = || self.start(&holding(held, place, value));
            start = with_held(moved(start, place, value), held);
            if !coarse.ln_likelihood(start).is_finite() {
                start = afresh();
            }
            let found = coarse.polish(start, &others, tolerance);
            start = if found.peak.is_ok() { found.values } else { afresh() };
            found
        };
        grid.values.iter().map(at).collect()
    }

    /// Whether the heights are compared where they hardly differ: beside a corner, or along the ridge of equally good
    /// fits that a few intervals can leave.
    fn may_be_flat(&self, grid: &Grid) -> bool {
        let has_intervals = || self.sample.rows.iter().any(|row| matches!(row.ending, Ending::Between(..)));
        grid.place == LOCATION && (!grid.corners.is_empty() || has_intervals())
    }

    /// Climbs from every point of the profile that is above its neighbours.
    fn scan(&self, start: Values, held: &Held, grid: &Grid, tolerance: f64) -> Maximum {
        let (profile, last) = (self.profile(start, held, grid), grid.values.len() - 1);
        let failure = |index: usize, obstacle: Obstacle| Maximum { peak: Err(obstacle), ..profile[index] };
        if profile.iter().all(|found| (found.height - profile[0].height).abs() < 1e-6) && profile[0].peak.is_ok() {
            return failure(0, Obstacle::Uninformative(parameter_at(self.sample.family, grid.place)));
        }
        let is_top = |&index: &usize| {
            let around = &profile[index.saturating_sub(1)..=(index + 1).min(last)];
            around.iter().all(|other| other.height <= profile[index].height)
                && grid.open_end.is_none_or(|(end, _)| end != index)
        };
        let climbed = (0..=last).filter(is_top).map(|index| self.climb_from(index, &profile, held, grid, tolerance));
        let Some((end, obstacle)) = grid.open_end else {
            return climbed.reduce(higher).unwrap_or_else(|| failure(last, Obstacle::NotIdentifiable));
        };
        // A climb that ran off to the open end is higher than any peak, but is none.
        let best = climbed.filter(|found| found.peak.is_ok()).reduce(higher);
        let highest = (0..=last).max_by(|&a, &b| profile[a].height.total_cmp(&profile[b].height)).unwrap_or(end);
        let height = best.as_ref().map_or(profile[highest].height, |best| best.height);
        let mut level = (0..=last).filter(|&index| (profile[index].height - height).abs() < LEVEL);
        let ends = level.next().zip(level.next_back()).filter(|_| self.may_be_flat(grid));
        match best {
            _ if ends.is_some_and(|(from, to)| grid.values[to] - grid.values[from] > 0.01 * grid.values[to]) => {
                failure(highest, Obstacle::NotIdentifiable)
            }
            Some(best) => best,
            None if profile.iter().all(|own| own.peak.is_err()) => profile[last - end].clone(),
            None if (profile[highest].height - profile[end].height) > 1e-6 => {
                failure(highest, profile[highest].peak.err().unwrap_or(Obstacle::NotIdentifiable))
            }
            None => failure(end, obstacle),
        }
    }

    fn climb_from(&self, index: usize, profile: &[Maximum], held: &Held, grid: &Grid, tolerance: f64) -> Maximum {
        let (last, top) = (profile.len() - 1, &profile[index]);
        let is_corner = |index: usize| grid.corners.contains(&grid.values[index]);
        let on_grid = || self.polish(top.values, &self.free(&holding(held, grid.place, 0.0)), tolerance);
        if is_corner(index) {
            // The likelihood falls after a corner that is a top, but there may be a peak just before it.
            let corner = on_grid();
            let before = self.golden_section([&profile[index - 1], &corner, &corner], held, grid, tolerance);
            return if before.height > corner.height + 0.01 * LEVEL { before } else { corner };
        }
        let inside = self.climb_within_piece(&profile[index.clamp(1, last - 1)], held, grid, tolerance);
        let is_lost = inside.peak.is_err() || inside.height < top.height - 1e-4;
        if index == 0 || index == last || top.peak.is_err() {
            let at_end = on_grid();
            if is_lost || inside.height <= at_end.height + LEVEL { at_end } else { inside }
        } else if is_lost {
            self.golden_section([&profile[index - 1], &on_grid(), &profile[index + 1]], held, grid, tolerance)
        } else {
            inside
        }
    }

    /// Narrows three points of the profile, of which the middle one is the highest, down to a peak. That needs no
    /// derivatives, so it finds a peak that is too flat to climb, or too near a corner.
    fn golden_section(&self, bracket: [&Maximum; 3], held: &Held, grid: &Grid, tolerance: f64) -> Maximum {
        let (place, others) = (grid.place, self.free(&holding(held, grid.place, 0.0)));
        let [mut low, mut middle, mut high] = bracket.map(Maximum::clone);
        let min_width = tolerance * (high.values[place] - low.values[place]);
        while high.values[place] - low.values[place] > min_width.max(1e-14 * high.values[place])
            && middle.height - low.height.min(high.height) > 0.001 * LEVEL
        {
            let [to_low, to_high] = [&low, &high].map(|end| end.values[place] - middle.values[place]);
            let step = GOLDEN_SHARE * if to_high > -to_low { to_high } else { to_low };
            let start = with_held(moved(middle.values, place, middle.values[place] + step), held);
            let next = self.polish(start, &others, tolerance);
            match (next.height > middle.height, step > 0.0) {
                (true, true) => low = std::mem::replace(&mut middle, next),
                (true, false) => high = std::mem::replace(&mut middle, next),
                (false, true) => high = next,
                (false, false) => low = next,
            }
        }
        if !grid.corners.contains(&middle.values[place]) {
            let climbed = self.climb_within_piece(&middle, held, grid, tolerance);
            if climbed.peak.is_ok() && climbed.height > middle.height - LEVEL {
                return climbed;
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

    fn climb_within_piece(&self, near: &Maximum, held: &Held, grid: &Grid, tolerance: f64) -> Maximum {
        let piece = (!grid.corners.is_empty()).then(|| {
            let (before, after) =
                grid.corners.split_at(grid.corners.partition_point(|&own| own < near.values[LOCATION]));
            (before.last().copied().unwrap_or(0.0), after.first().copied().unwrap_or_else(|| self.first_failure()))
        });
        let within = Self { piece, rule: self.rule.clone(), ..*self };
        let mut found = Some(within.polish(near.values, &self.free(held), tolerance))
            .filter(|found| found.peak.is_ok() && found.height >= near.height - 1e-3)
            .unwrap_or_else(|| within.along_ridge(near.values, held, grid.place, tolerance));
        if let (Ok(precision), Some(_)) = (&mut found.peak, piece) {
            let ln_slope = |own: Coordinate| own.ln_slope(own.position(found.values[LOCATION]));
            precision.spreads[LOCATION] *=
                (ln_slope(within.coordinate(LOCATION)) - ln_slope(self.coordinate(LOCATION))).exp();
        }
        found
    }
}
