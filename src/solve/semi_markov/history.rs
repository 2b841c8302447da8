//! The history term of the renewal equations for one state with memory: its contents, in cohorts by entry time.

use std::sync::Arc;

use super::kernel::{Entries, Kernel};
use super::table::{KernelTable, KernelValue, Lanes};
use crate::numeric::collocation::{Matrix, Radau, Vector, legendre, legendre_at};
use crate::numeric::quadrature::GAUSS;
use crate::numeric::sparse::sum_of_products;
use crate::numeric::{EPSILON, TINY};
use crate::solve::Attempt;

/// The time scale of a stay is the sojourn by which this share has left, so that it lies before the median.
const BULK_SHARE: f64 = 0.3;
/// Cohorts merge only if their age, and every panel of the kernel ahead of them, are this many times their joint width.
/// The kernel is then nearly a polynomial over them, which their moments integrate exactly.
const MIN_MERGE_AGE: f64 = 8.0;
const MIN_MERGE_PANEL: f64 = 6.0;

pub struct History<'a, const N: usize> {
    pub kernel: Kernel<'a>,
    cohorts: Vec<Cohort<N>>,
    targets: usize,
}

struct Cohort<const N: usize> {
    from: f64,
    to: f64,
    shape: EntryProfile<N>,
    /// The point masses that will leave at fixed times, in order. They are not counted in `reading`.
    due: Vec<Departure>,
    /// As of the end of the last cell.
    reading: KernelValue,
}

enum EntryProfile<const N: usize> {
    /// Entered at one instant, so what leaves after a fixed delay does so at one instant too.
    Instant { mass: f64, table: Arc<KernelTable> },
    /// Entered over a cell: the Legendre coefficients of the mass per fraction of it.
    Spread(Vector<N>),
}

#[derive(Clone, Copy)]
pub struct Departure {
    pub time: f64,
    pub slot: usize,
    pub mass: f64,
}

/// How a state behaves over one cell: each quantity at the nodes is a known part, plus a gain times what has entered
/// the state since the start of the cell.
pub struct CellResponse<const N: usize> {
    /// For each target, what has left for it since the start of the cell.
    pub departed: Vec<(Vector<N>, Matrix<N>)>,
    pub present: (Vector<N>, Matrix<N>),
    /// For each target, the rounding in the known part.
    pub noise: Vec<f64>,
    /// The cohorts as of the end of the cell.
    pub readings: Vec<KernelValue>,
}

impl<const N: usize> CellResponse<N> {
    pub fn zero(targets: usize) -> Self {
        let nothing = (Vector::zeros(), Matrix::zeros());
        Self { departed: vec![nothing; targets], present: nothing, noise: vec![0.0; targets], readings: Vec::new() }
    }
}

impl<const N: usize> Cohort<N> {
    fn waiting(&self) -> f64 {
        self.due.iter().fold(0.0, |sum, departure| sum + departure.mass)
    }

    /// A bound on its mass.
    fn size(&self) -> f64 {
        match &self.shape {
            EntryProfile::Instant { mass, .. } => mass.abs(),
            EntryProfile::Spread(shape) => shape.abs().sum(),
        }
    }

    /// The cohort at `offset` past the time `base`.
    fn read(&self, kernel: &Kernel<'_>, base: f64, offset: f64) -> Attempt<KernelValue> {
        let mut sum = KernelValue::zero(self.reading.left.len());
        let (youngest, length) = (base - self.to + offset, self.to - self.from);
        match &self.shape {
            EntryProfile::Instant { mass, table } => {
                let mut one = sum.clone();
                table.view(self.from).read(youngest, false, &mut one);
                sum.add(*mass, &one);
            }
            EntryProfile::Spread(shape) => {
                let entries = Entries { latest: self.to, length, youngest, density: self.size() / length };
                kernel.integrate(entries, |weights, offsets, lanes| {
                    let mut masses = Lanes::default();
                    for (coefficient, values) in
                        shape.iter().zip(legendre_at::<N, _>(&offsets.map(|offset| 1.0 - offset / length)))
                    {
                        masses = std::array::from_fn(|lane| masses[lane] + coefficient * values[lane]);
                    }
                    masses = std::array::from_fn(|lane| masses[lane] * weights[lane] / length);
                    sum.staying += sum_of_products(&masses, &lanes.staying);
                    for target in 0..sum.left.len() {
                        sum.left[target] += sum_of_products(&masses, &lanes.left[target]);
                        sum.leaving[target] += sum_of_products(&masses, &lanes.leaving[target]);
                    }
                })?;
            }
        }
        Ok(sum)
    }
}

impl<'a, const N: usize> History<'a, N> {
    pub fn new(kernel: Kernel<'a>, targets: usize) -> Self {
        Self { kernel, cohorts: Vec::new(), targets }
    }

    pub fn is_empty(&self) -> bool {
        self.cohorts.is_empty()
    }

    /// Whether all that is here is only waiting for fixed delays to run out.
    pub fn is_constant(&self) -> bool {
        let is_waiting = |cohort: &Cohort<N>| {
            matches!(cohort.shape, EntryProfile::Instant { .. })
                && cohort.reading.leaving.iter().all(|&leaving| leaving == 0.0)
        };
        self.cohorts.iter().all(is_waiting)
    }

    pub fn occupancy(&self) -> f64 {
        self.cohorts.iter().fold(0.0, |sum, cohort| sum + cohort.reading.staying + cohort.waiting())
    }

    pub fn clear(&mut self) {
        self.cohorts.clear();
    }

    /// Adds a point mass, and gives the time scale of its stay, apart from what leaves at fixed delays.
    pub fn enter_at(&mut self, time: f64, mass: f64) -> Attempt<f64> {
        let table = self.kernel.table_at(time)?;
        let view = table.view(time);
        let atoms = (0..table.segments.len()).flat_map(|segment| (0..self.targets).map(move |slot| (segment, slot)));
        let departures = atoms.map(|(segment, slot)| Departure {
            time: time + view.start_of(segment),
            slot,
            mass: mass * view.atom(segment, slot),
        });
        let due = departures.filter(|departure| departure.mass > 0.0).collect();
        let total: f64 = table.panels.iter().map(|panel| panel.mass).sum();
        let mut so_far = 0.0;
        let bulk = table.panels.iter().position(|panel| {
            so_far += panel.mass;
            so_far > BULK_SHARE * total
        });
        let time_scale = bulk.map_or(f64::INFINITY, |panel| view.span_of(panel).1);
        self.push(time, time, EntryProfile::Instant { mass, table }, due)?;
        Ok(time_scale)
    }

    fn push(&mut self, from: f64, to: f64, shape: EntryProfile<N>, due: Vec<Departure>) -> Attempt<()> {
        let mut cohort = Cohort { from, to, shape, due, reading: KernelValue::zero(self.targets) };
        cohort.reading = cohort.read(&self.kernel, to, 0.0)?;
        self.cohorts.push(cohort);
        Ok(())
    }

    fn departures(&mut self) -> impl Iterator<Item = &mut Vec<Departure>> {
        self.cohorts.iter_mut().map(|cohort| &mut cohort.due)
    }

    pub fn next_departure(&mut self) -> f64 {
        self.departures().filter_map(|due| due.first()).fold(f64::INFINITY, |next, departure| next.min(departure.time))
    }

    /// Takes out what is due to leave by a time.
    pub fn depart(&mut self, time: f64) -> Vec<Departure> {
        self.departures().flat_map(|due| due.extract_if(.., move |departure| departure.time <= time)).collect()
    }

    /// `density` bounds what may enter during the cell; it is zero if nothing can.
    pub fn respond(&self, radau: &Radau<N>, from: f64, length: f64, density: f64) -> Attempt<CellResponse<N>> {
        let mut response = CellResponse::<N>::zero(self.targets);
        for cohort in &self.cohorts {
            let (earlier, waiting) = (&cohort.reading, cohort.waiting());
            let last = cohort.read(&self.kernel, from, length)?;
            let is_nearly_constant = self.kernel.is_nearly_constant(
                [cohort.from, cohort.to],
                [from - cohort.to, from - cohort.from + length],
                cohort.size(),
            );
            for (node, &fraction) in radau.nodes.iter().enumerate() {
                // So little leaves this cohort that linear interpolation over the cell will do.
                let (reading, share) = match fraction {
                    _ if is_nearly_constant || node + 1 == N => (&last, fraction),
                    _ => (&cohort.read(&self.kernel, from, fraction * length)?, 1.0),
                };
                response.present.0[node] += share * reading.staying + (1.0 - share) * earlier.staying + waiting;
                for (slot, (known, _)) in response.departed.iter_mut().enumerate() {
                    // Of the two differences that give it, the one between the smaller numbers loses less.
                    let is_early = earlier.left[slot].abs() <= earlier.leaving[slot].abs();
                    known[node] += share
                        * if is_early {
                            reading.left[slot] - earlier.left[slot]
                        } else {
                            earlier.leaving[slot] - reading.leaving[slot]
                        };
                    response.noise[slot] += 4.0 * EPSILON * earlier.left[slot].abs().min(earlier.leaving[slot].abs());
                }
            }
            response.readings.push(last);
        }
        for (node, fraction) in radau.nodes.iter().enumerate().filter(|_| density > 0.0) {
            let entries =
                Entries { latest: from + fraction * length, length: fraction * length, youngest: 0.0, density };
            let mut rows = vec![Vector::<N>::zeros(); self.targets + 1];
            self.kernel.integrate(entries, |weights, offsets, lanes| {
                let shapes = legendre_at::<N, _>(&offsets.map(|offset| fraction - offset / length));
                let present = std::array::from_fn(|lane| lanes.staying[lane] + lanes.scheduled[lane]);
                for (row, values) in rows.iter_mut().zip(lanes.left.iter().chain([&present])) {
                    let weighted = std::array::from_fn(|lane| values[lane] * weights[lane] / length);
                    row.iter_mut().zip(&shapes).for_each(|(sum, shape)| *sum += sum_of_products(&weighted, shape));
                }
            })?;
            for ((_, gain), row) in response.departed.iter_mut().chain([&mut response.present]).zip(rows) {
                gain.set_row(node, &(row.transpose() * radau.rate_of));
            }
        }
        Ok(response)
    }

    /// Moves on to the end of a cell, over which `shape` entered.
    pub fn advance(&mut self, readings: Vec<KernelValue>, from: f64, to: f64, shape: Vector<N>) -> Attempt<()> {
        self.cohorts.iter_mut().zip(readings).for_each(|(cohort, reading)| cohort.reading = reading);
        if shape != Vector::<N>::zeros() {
            let due = self.kernel.scheduled_departures(from, to, |entered| {
                shape.dot(&legendre((entered - from) / (to - from))) / (to - from)
            });
            self.push(from, to, EntryProfile::Spread(shape), due)?;
        }
        self.merge_old_cohorts(to)
    }

    /// Drops the cohorts whose remaining mass is negligible, and gives that mass. A cohort is kept, however small, if
    /// it may be the first to reach a target.
    pub fn drop_negligible(&mut self, negligible: f64, is_reached: impl Fn(usize) -> bool) -> f64 {
        let left_of = |cohort: &Cohort<N>| cohort.reading.staying.abs() + cohort.waiting();
        let can_go = |cohort: &mut Cohort<N>| {
            left_of(cohort) < TINY || left_of(cohort) <= negligible && (0..self.targets).all(&is_reached)
        };
        self.cohorts.extract_if(.., can_go).fold(0.0, |sum, cohort| sum + left_of(&cohort))
    }

    /// Merges neighbouring cohorts once the kernel ahead of them is smooth on their scale, so that the history stays
    /// short. The merged cohort keeps their first N moments.
    fn merge_old_cohorts(&mut self, now: f64) -> Attempt<()> {
        let mut position = 0;
        while position + 1 < self.cohorts.len() {
            let [older, younger] = [&self.cohorts[position], &self.cohorts[position + 1]];
            let (from, to) = (older.from, younger.to);
            let can_merge = || {
                MIN_MERGE_AGE * (to - from) <= now - to
                    && self.kernel.table_over(from, to).is_some_and(|table| is_smooth_ahead(table, from, to, now))
            };
            if let (EntryProfile::Spread(first), EntryProfile::Spread(second)) = (&older.shape, &younger.shape)
                && older.due.is_empty()
                && younger.due.is_empty()
                && can_merge()
            {
                let shape = projected(first, older, from, to) + projected(second, younger, from, to);
                self.cohorts.remove(position + 1);
                let mut merged = Cohort {
                    from,
                    to,
                    shape: EntryProfile::Spread(shape),
                    due: Vec::new(),
                    reading: KernelValue::zero(self.targets),
                };
                merged.reading = merged.read(&self.kernel, now, 0.0)?;
                self.cohorts[position] = merged;
            } else {
                position += 1;
            }
        }
        Ok(())
    }
}

fn is_smooth_ahead(table: &KernelTable, from: f64, to: f64, now: f64) -> bool {
    let view = table.view(to);
    let first = view.locate(now - to).0.saturating_sub(1);
    (first..table.panels.len()).all(|panel| {
        let (start, end) = view.span_of(panel);
        let is_corner =
            panel > first && table.panels[panel].from == 0.0 && table.segments[table.panels[panel].segment].is_corner;
        end - start >= MIN_MERGE_PANEL * (to - from) && !is_corner
    })
}

/// A cohort's shape as part of the Legendre series over a wider range.
fn projected<const N: usize>(shape: &Vector<N>, cohort: &Cohort<N>, from: f64, to: f64) -> Vector<N> {
    let moments = GAUSS.nodes.iter().zip(&GAUSS.weights).map(|(node, weight)| {
        let wider = (cohort.from - from + node * (cohort.to - cohort.from)) / (to - from);
        legendre::<N>(wider) * (weight * shape.dot(&legendre(*node)))
    });
    moments.sum::<Vector<N>>().map_with_location(|degree, _, moment| (2 * degree + 1) as f64 * moment)
}
