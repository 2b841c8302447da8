//! Solves the equations for the long run, and for an implicit step, by Gauss–Seidel with a coarse correction.
//!
//! Nearly all the time is spent in a few idle states, and a busy period soon leads back to one. Sweeps settle the busy
//! states in a few rounds, but hardly move the idle ones. Those are solved directly, in the chain that is embedded at
//! the ends of the busy periods. One of its equations is replaced by the conservation of probability, which has no
//! cancellation however rare a failure is.

use std::array::from_fn;
use std::ops::{AddAssign, Mul};

use nalgebra::{Complex, DMatrix, DVector};

use super::Resolution;
use super::equations::Equations;
use crate::numeric::graph::components;
use crate::numeric::sparse::Sparse;
use crate::solve::markov::regenerative::only_closed_class;

/// So many complex systems are solved side by side, or twice as many real ones.
pub const SHIFTS: usize = 3;
const LANES: usize = 2 * SHIFTS;
/// Each idle state costs a solution of its own, and a dense row.
const MAX_IDLE_STATES: usize = 128;
/// Sweeps converge as fast as a repair ends before the next failure. This many suffice at a load of about a half.
const MAX_ITERATIONS: usize = 200;
/// A state takes as long to sweep as so many entries do.
const WORK_PER_STATE: usize = 6;
/// Early in a history a reading may be far below its level at rest, and is only resolved down to this share of that.
const SHARE_OF_LEVEL: f64 = 1e-3;
/// A reading may cancel to the roundings of that level.
const NOISE: f64 = 64.0 * f64::EPSILON;

pub type Complex64 = Complex<f64>;
/// The real parts, and then the imaginary ones.
pub type Lanes = [f64; LANES];

/// Sums over the states, with their probabilities for weights. An absorbing scheme has no state that is down.
#[derive(Clone, Copy, Default)]
pub struct Readings<T> {
    pub down: T,
    pub up: T,
    pub intensity: T,
    /// The rate of the failures that were left out, or whose repairs were not resolved.
    pub omitted: T,
}

impl<T: Copy> Readings<T> {
    pub fn to_array(self) -> [T; 4] {
        [self.down, self.up, self.intensity, self.omitted]
    }

    pub fn from_array([down, up, intensity, omitted]: [T; 4]) -> Self {
        Self { down, up, intensity, omitted }
    }
}

/// What follows from a unit of probability at rest in one idle state.
struct BusyPeriods {
    unknowns: Vec<f64>,
    readings: Readings<f64>,
    /// The rate at which they end in each idle state.
    returns: Vec<(usize, f64)>,
}

pub struct Resolvent {
    pub equations: Equations,
    busy_periods: Vec<BusyPeriods>,
    pub is_absorbing: bool,
}

fn complex(lanes: &Lanes, shift: usize) -> Complex64 {
    Complex::new(lanes[shift], lanes[SHIFTS + shift])
}

fn lanes_of(values: [Complex64; SHIFTS]) -> Lanes {
    from_fn(|lane| if lane < SHIFTS { values[lane].re } else { values[lane - SHIFTS].im })
}

impl Equations {
    /// Up the backlogs and down again, which follows failures and then repairs. `solved` gives the unknown of a row
    /// from its state and its inflow.
    fn sweep(&self, unknowns: &mut [Lanes], solved: impl Fn(usize, usize, Lanes) -> Lanes) {
        let busy = self.idle..self.states.len();
        for state in busy.clone().chain(busy.rev().skip(1)) {
            for row in self.states[state].unknowns.clone().rev() {
                unknowns[row] = solved(state, row, self.inflows.row_times(row, unknowns));
            }
            for row in self.states[state].auxiliaries.clone() {
                unknowns[row] = self.inflows.row_times(row, unknowns);
            }
        }
    }

    fn work_of_sweep(&self) -> usize {
        2 * (self.inflows.entries() + self.inflows.size() + WORK_PER_STATE * self.states.len())
    }

    pub fn readings<T: Copy + Default + AddAssign + Mul<f64, Output = T>>(
        &self,
        unknown: impl Fn(usize) -> T,
    ) -> Readings<T> {
        let mut sums = Readings::<T>::default();
        for state in &self.states {
            let mut chance = T::default();
            state.unknowns.clone().for_each(|row| chance += unknown(row));
            *(if state.is_down { &mut sums.down } else { &mut sums.up }) += chance;
            sums.intensity += chance * state.failure_rate;
            sums.omitted += chance * state.omitted_rate;
        }
        sums
    }

    fn readings_by_lane(&self, unknowns: &[Lanes]) -> [Lanes; 4] {
        self.readings(|row| nalgebra::SVector::<f64, LANES>::from(unknowns[row])).to_array().map(Into::into)
    }

    /// Of some idle states, one in each lane.
    fn busy_periods(&self, sources: &[usize], resolution: &Resolution) -> Option<Vec<BusyPeriods>> {
        let (mut unknowns, mut before) = (vec![[0.0; LANES]; self.inflows.size()], Vec::new());
        sources.iter().enumerate().for_each(|(lane, &source)| unknowns[source][lane] = 1.0);
        let stays: Vec<f64> = self.states.iter().map(|state| state.decay.recip()).collect();
        for _ in 0..MAX_ITERATIONS {
            resolution.spend(self.work_of_sweep())?;
            self.sweep(&mut unknowns, |state, _, inflow| inflow.map(|own| own * stays[state]));
            let readings = self.readings_by_lane(&unknowns);
            let returns: Vec<Lanes> = (0..self.idle).map(|row| self.inflows.row_times(row, &unknowns)).collect();
            let now = [&readings[..3], &returns].concat().concat();
            let is_settled =
                |(now, before): (&f64, &f64)| (now - before).abs() <= resolution.iteration_tolerance() * now.abs();
            if !before.is_empty() && now.iter().zip(&before).all(is_settled) {
                let of_lane = |lane: usize| BusyPeriods {
                    unknowns: unknowns.iter().map(|lanes| lanes[lane]).collect(),
                    readings: Readings::from_array(readings.map(|lanes| lanes[lane])),
                    returns: returns.iter().map(|lanes| lanes[lane].max(0.0)).enumerate().collect(),
                };
                return Some((0..sources.len()).map(of_lane).collect());
            }
            before = now;
        }
        None
    }
}

impl Resolvent {
    pub fn new(equations: Equations, resolution: &Resolution) -> Option<Self> {
        let idle: Vec<usize> = (0..Some(equations.idle).filter(|idle| (1..=MAX_IDLE_STATES).contains(idle))?).collect();
        let batches = idle.chunks(LANES).map(|sources| equations.busy_periods(sources, resolution));
        let busy_periods = batches.collect::<Option<Vec<_>>>()?.into_iter().flatten().collect();
        let is_absorbing =
            equations.failed_at_start > 0.0 || equations.states.iter().any(|state| state.absorption_rate > 0.0);
        Some(Self { equations, busy_periods, is_absorbing })
    }

    /// Nothing if it depends on where the module comes to rest.
    pub fn long_run(&self) -> Option<Readings<f64>> {
        let returns: Vec<&[(usize, f64)]> = self.busy_periods.iter().map(|own| &own.returns[..]).collect();
        if self.is_absorbing {
            let flows = Sparse::from_rows(returns.iter().map(|row| row.iter().copied().filter(|own| own.1 > 0.0)));
            let classes = components(&flows);
            let mut is_safe = classes.closed(&flows);
            for (periods, &class) in self.busy_periods.iter().zip(&classes.of_node) {
                is_safe[class as usize] &= periods.readings.intensity <= 0.0;
            }
            return (!is_safe.contains(&true)).then_some(Readings { down: 1.0, ..Readings::default() });
        }
        let mut sums = [0.0; 4];
        for (state, share) in only_closed_class(&returns, |_| true)? {
            sums.iter_mut()
                .zip(self.busy_periods[state].readings.to_array())
                .for_each(|(sum, own)| *sum += share * own);
        }
        Some(Readings::from_array(sums.map(|sum| sum / (sums[0] + sums[1]))))
    }

    /// The rate at which a history leaves the idle state that it leaves fastest.
    pub fn fastest_failures(&self) -> f64 {
        self.equations.states[..self.equations.idle].iter().map(|state| state.decay).fold(0.0, f64::max)
    }

    /// What must balance the probability that a step starts from, for each unit of the shift.
    fn conserved<T: Copy + Into<Complex64>>(&self, readings: Readings<T>, shift: Complex64) -> Complex64 {
        let [down, up, intensity, _] = readings.to_array().map(Into::into);
        shift * (down + up) + if self.is_absorbing { intensity } else { Complex64::default() }
    }

    /// The equations of the idle states, each divided by its largest entry, with conservation in the place of the
    /// first.
    fn coarse_equations(&self, shift: Complex64) -> (DMatrix<Complex64>, Vec<f64>) {
        let mut matrix = DMatrix::zeros(self.equations.idle, self.equations.idle);
        for (source, periods) in self.busy_periods.iter().enumerate() {
            let conserved = self.conserved(periods.readings, shift);
            matrix[(source, source)] += conserved;
            for &(target, rate) in periods.returns.iter().filter(|&&(target, _)| target != source) {
                matrix[(source, source)] += rate;
                matrix[(target, source)] -= rate;
            }
            matrix[(0, source)] = conserved;
        }
        let largest = matrix.row_iter().map(|row| row.iter().map(|own: &Complex64| own.l1_norm()).fold(0.0, f64::max));
        let scales: Vec<f64> = largest.map(f64::recip).collect();
        matrix.row_iter_mut().zip(&scales).for_each(|(mut row, &scale)| row *= Complex64::from(scale));
        (matrix, scales)
    }

    /// For each shift s, the unknowns y with (s − Q)·y = s·`from`, and their readings.
    pub fn solve(
        &self,
        shifts: [Complex64; SHIFTS],
        from: &[f64],
        resolution: &Resolution,
    ) -> Option<(Vec<Lanes>, [Readings<Complex64>; SHIFTS])> {
        let equations = &self.equations;
        resolution.spend(equations.idle.pow(3))?;
        let coarse = shifts.map(|shift| self.coarse_equations(shift)).map(|(matrix, scales)| (matrix.lu(), scales));
        let stays: Vec<[Complex64; SHIFTS]> =
            equations.states.iter().map(|state| shifts.map(|shift| (shift + state.decay).inv())).collect();
        let at_start = equations.readings(|row| from[row]);
        let levels =
            (0..equations.idle).map(|row| self.busy_periods[row].readings.to_array().map(|own| own * from[row]));
        let levels = levels.fold([0.0; 4], |sums, own| from_fn(|reading| sums[reading] + own[reading].abs()));
        let mut unknowns: Vec<Lanes> = from.iter().map(|&own| lanes_of([own.into(); SHIFTS])).collect();
        let mut before = [Readings::from_array([Complex64::from(f64::NAN); 4]); SHIFTS];
        for _ in 0..MAX_ITERATIONS {
            resolution.spend(equations.work_of_sweep() + equations.idle * (unknowns.len() + equations.idle) / 2)?;
            equations.sweep(&mut unknowns, |state, row, inflow| {
                lanes_of(from_fn(|own| (complex(&inflow, own) + shifts[own] * from[row]) * stays[state][own]))
            });
            let lanes = equations.readings_by_lane(&unknowns);
            let now = from_fn(|own| Readings::from_array(lanes.each_ref().map(|lanes| complex(lanes, own))));
            let is_settled = |own: usize, reading: usize| {
                let [now, before] =
                    [now[own], before[own]].map(|readings: Readings<Complex64>| readings.to_array()[reading]);
                let size = now.l1_norm().max(SHARE_OF_LEVEL * levels[reading]);
                (now - before).l1_norm() <= resolution.iteration_tolerance() * size + NOISE * levels[reading]
            };
            if (0..SHIFTS).all(|own| (0..3).all(|reading| is_settled(own, reading))) {
                return Some((unknowns, now));
            }
            let inflows: Vec<Lanes> =
                (0..equations.idle).map(|row| equations.inflows.row_times(row, &unknowns)).collect();
            let correction = |own: usize| {
                let (shift, (factors, scales)) = (shifts[own], &coarse[own]);
                let residual = |row: usize| match row {
                    0 => shift * (at_start.down + at_start.up) - self.conserved(now[own], shift),
                    _ => {
                        complex(&inflows[row], own) + shift * from[row] - complex(&unknowns[row], own) / stays[row][own]
                    }
                };
                factors.solve(&DVector::from_fn(equations.idle, |row, _| residual(row) * scales[row]))
            };
            let corrections: Vec<DVector<Complex64>> = (0..SHIFTS).map(correction).collect::<Option<_>>()?;
            for (state, periods) in self.busy_periods.iter().enumerate() {
                let correction = lanes_of(from_fn(|own| corrections[own][state]));
                for (lanes, share) in unknowns.iter_mut().zip(&periods.unknowns) {
                    *lanes = from_fn(|lane| lanes[lane] + share * correction[lane]);
                }
            }
            before = now;
        }
        None
    }
}
