//! Curves by numerical inversion of the Laplace transform of the renewal equations, for time-homogeneous processes.

use nalgebra::Complex;

use super::graph::TransitionGraph;
use super::renewal::RewardQuery;
use super::table::{KernelTable, KernelValue};
use super::tabulate::Tabulator;
use super::{Accuracy, WorkBudget};
use crate::ir::Method;
use crate::numeric::blocks::{self, Block};
use crate::numeric::collocation::{Matrix, Vector};
use crate::numeric::elimination::EliminationPlan;
use crate::numeric::inversion::{self, Euler};
use crate::numeric::quadrature::GAUSS;
use crate::solve::formula::Point;
use crate::solve::reward::Reward;
use crate::solve::{Attempt, Settings};
use crate::source::Diagnostic;

/// Inversion magnifies errors, so the tables are as accurate as rounding allows.
const TABLE_ACCURACY: f64 = 1e-13;
const TABLE_FLOOR: f64 = 1e-18;
/// The series has settled once doubling it changes the value by a small share of the tolerance, or only by noise.
const TOLERANCE_SHARE: f64 = 0.01;
const INVERSION_NOISE: f64 = 1e-12;
/// No panel starts after the damping e^(−s·x) is below rounding, and the last one ends a little later.
const LAST_EXPONENT: f64 = 40.0;
const END_EXPONENT: f64 = 41.0;
/// The Gauss rule integrates e^(−s·x) to full precision over a range in which |s|·x grows by this much.
const MAX_PHASE: f64 = 3.0;

type Complex64 = Complex<f64>;

/// The terms of the Fourier series are doubled from the first number, which suits a smooth curve, until the value
/// settles. Near a corner it never does, so the second limits the work.
const MIN_TERMS: usize = 24;
const MAX_TERMS: usize = 800;
/// Every inversion damps a sojourn of this many times the time wanted to nothing.
const MAX_SOJOURN_RATIO: f64 = 1e4;

pub struct Transform<'a> {
    graph: &'a TransitionGraph<'a>,
    plan: EliminationPlan,
    stays: Vec<StayTransform>,
    settings: &'a Settings,
}

enum StayTransform {
    /// The rate to each target.
    Memoryless(Vec<f64>),
    General(KernelTable),
}

impl<'a> Transform<'a> {
    pub fn new(graph: &'a TransitionGraph<'a>, latest_time: f64, settings: &'a Settings) -> Attempt<Self> {
        let (process, budget) = (graph.space.process, &WorkBudget::new(settings));
        let stay = |node: &super::graph::StateNode<'_>| {
            if node.has_memory() {
                let accuracy = Accuracy { relative: TABLE_ACCURACY, floor: TABLE_FLOOR };
                return Ok(StayTransform::General(
                    Tabulator { node, process, settings, accuracy, horizon: MAX_SOJOURN_RATIO * latest_time, budget }
                        .at(0.0)?,
                ));
            }
            let mut rates = vec![0.0; node.targets.len()];
            for exit in &node.exits {
                let point = Point::at(&node.state, 0.0);
                let rate = exit.rule.weight().map_or(0.0, |rate| rate.at(&point));
                exit.slots
                    .iter()
                    .zip(exit.rule.branching(&point)?)
                    .for_each(|(slot, share)| slot.iter().for_each(|&slot| rates[slot] += rate * share));
            }
            Ok(StayTransform::Memoryless(rates))
        };
        Ok(Self { graph, plan: graph.plan()?, stays: graph.nodes.iter().map(stay).collect::<Attempt<_>>()?, settings })
    }

    pub fn invert(&self, method: Method, query: RewardQuery<'_>, time: f64) -> Attempt<f64> {
        if method == Method::GaussLegendre {
            return inversion::gauss_legendre(time, |s| Ok(self.of(query, s.into())?.re));
        }
        let (mut series, mut terms) = (Euler::new(time), MIN_TERMS);
        let mut value = series.with_terms(terms, |s| self.of(query, s))?;
        while terms < MAX_TERMS {
            terms *= 2;
            let previous = std::mem::replace(&mut value, series.with_terms(terms, |s| self.of(query, s))?);
            if (value - previous).abs() <= TOLERANCE_SHARE * self.settings.tolerance * value.abs() + INVERSION_NOISE {
                break;
            }
        }
        Ok(value)
    }

    /// The entries H solve H = start + H·C(s), and the occupancies are H·S(s).
    fn of(&self, RewardQuery { reward, integral }: RewardQuery<'_>, s: Complex64) -> Attempt<Complex64> {
        let kernels: Vec<(Vec<Complex64>, Complex64)> = self.stays.iter().map(|stay| stay.at(s)).collect();
        let flows = || {
            let nodes = self.graph.nodes.iter().zip(&kernels).enumerate();
            nodes.flat_map(|(from, (node, (leaving, _)))| {
                node.targets.iter().zip(leaving).map(move |(&to, &gain)| (from, to, gain))
            })
        };
        let mut links: Vec<Block<2>> = flows()
            .map(|(from, to, gain)| Block { from, to, gain: Matrix::<2>::new(gain.re, -gain.im, gain.im, gain.re) })
            .collect();
        let mut entries: Vec<Vector<2>> = self.graph.start.iter().map(|&mass| Vector::<2>::new(mass, 0.0)).collect();
        blocks::solve(&self.plan, &mut links, &mut entries)
            .ok_or_else(|| Diagnostic::unlocated_limit("the transform is singular at this time"))?;
        let entered = |state: usize| Complex64::new(entries[state].x, entries[state].y);
        let value: Complex64 = match reward {
            Reward::Crossings(inside) => flows()
                .filter(|&(from, to, _)| !inside[from] && inside[to])
                .map(|(from, _, gain)| entered(from) * gain)
                .sum(),
            Reward::Fixed(rewards) => {
                rewards.iter().enumerate().map(|(state, reward)| entered(state) * kernels[state].1 * reward).sum()
            }
            Reward::Timed { .. } => {
                return Err(Diagnostic::unlocated("a transform cannot take an expression that uses `time`")
                    .help("use `renewal`")
                    .into());
            }
        };
        Ok(if integral { value / s } else { value })
    }
}

impl StayTransform {
    /// The transforms of the density of leaving for each target, and of the survival.
    fn at(&self, s: Complex64) -> (Vec<Complex64>, Complex64) {
        let table = match self {
            Self::General(table) => table,
            Self::Memoryless(rates) => {
                let staying = (s + rates.iter().sum::<f64>()).inv();
                return (rates.iter().map(|rate| staying * rate).collect(), staying);
            }
        };
        // The transform of a density is s times that of its integral, which is bounded and includes the atoms.
        let (view, mut reading) = (table.view(0.0), KernelValue::zero(table.targets));
        let (mut leaving, mut staying) = (vec![KahanSum::default(); table.targets], KahanSum::default());
        let mut end = 0.0;
        for panel in 0..table.panels.len() {
            let (from, to) = view.span_of(panel);
            view.read(from, true, &mut reading);
            if from * s.re > LAST_EXPONENT || reading.staying < TABLE_FLOOR {
                break;
            }
            end = to.min(END_EXPONENT / s.re);
            let parts = ((end - from) * s.re.hypot(s.im) / MAX_PHASE).ceil().max(1.0);
            let width = (end - from) / parts;
            for (part, (node, weight)) in (0..parts as usize)
                .flat_map(|part| GAUSS.nodes.iter().zip(&GAUSS.weights).map(move |point| (part, point)))
            {
                let sojourn = from + (part as f64 + node) * width;
                view.read(sojourn, true, &mut reading);
                let factor = decay(s, sojourn) * (weight * width);
                leaving.iter_mut().zip(&reading.left).for_each(|(sum, left)| sum.add(factor * left));
                staying.add(factor * reading.staying);
            }
        }
        (
            leaving
                .into_iter()
                .enumerate()
                .map(|(slot, sum)| sum.total * s + decay(s, end) * view.total(slot))
                .collect(),
            staying.total,
        )
    }
}

/// e^(−s·x)
fn decay(s: Complex64, x: f64) -> Complex64 {
    let (sin, cos) = (s.im * x).sin_cos();
    Complex64::new(cos, -sin) * (-s.re * x).exp()
}

/// Kahan's compensated sum. Inversion at real points magnifies rounding ten billion times.
#[derive(Clone, Copy, Default)]
struct KahanSum {
    total: Complex64,
    lost: Complex64,
}

impl KahanSum {
    fn add(&mut self, term: Complex64) {
        let (term, before) = (term + self.lost, self.total);
        self.total += term;
        self.lost = term - (self.total - before);
    }
}
