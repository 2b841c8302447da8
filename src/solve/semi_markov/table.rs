//! The semi-Markov kernel of a state as piecewise Chebyshev polynomials: for each target, the chance of having left for
//! it by a sojourn.
//!
//! A table covers a range of entry times, with one *layer* for each of a few entry times in it and interpolation
//! between them. A fixed or narrow clock may move with the entry time, so the layers are matched by their breakpoints,
//! not by the sojourn itself: a *segment* runs from one breakpoint to the next, and is cut into *panels* at the same
//! fractions in every layer.

use std::sync::LazyLock;

use crate::numeric::chebyshev::{Chebyshev, basis, sums_at};
use crate::numeric::quadrature::GAUSS_POINTS;
use crate::numeric::sparse::sum_of_products;

/// The Chebyshev points along the sojourn in a panel, and along the entry time in a table. Each layer repeats all the
/// work of a table, so there are fewer of those.
pub const POINTS: usize = 14;
pub const LAYERS: usize = 8;

pub static ALONG_SOJOURN: LazyLock<Chebyshev<POINTS>> = LazyLock::new(Chebyshev::new);
pub static ALONG_ENTRY: LazyLock<Chebyshev<LAYERS>> = LazyLock::new(Chebyshev::new);

pub struct KernelTable {
    /// The entry times covered.
    pub from: f64,
    pub to: f64,
    /// 1 or [`LAYERS`].
    pub layers: usize,
    pub targets: usize,
    /// The last one only marks the end of the table, and has no panels.
    pub segments: Vec<Segment>,
    pub panels: Vec<SojournPanel>,
    /// By panel, then target, then layer.
    pub pieces: Vec<KernelPiece>,
    /// For each layer, the chance of staying past the end of the table.
    pub beyond: Vec<f64>,
}

pub struct Segment {
    /// The sojourn at which it starts, in each layer.
    pub starts: Vec<f64>,
    pub is_corner: bool,
    /// The mission time at which it starts, if that is the same for all entry times, as for a wait until the next
    /// inspection. What leaves then does so all at once, so the atoms are not part of the running sums.
    pub fixed_time: Option<f64>,
    pub first_panel: usize,
    /// By target, then layer.
    pub atoms: Vec<Atom>,
}

/// The chance of leaving at exactly the start of a segment, at any start up to that one, and at any later one.
#[derive(Clone, Copy, Default)]
pub struct Atom {
    pub here: f64,
    pub so_far: f64,
    pub later: f64,
}

/// A part of a segment, by fractions of its length.
#[derive(Clone, Copy)]
pub struct SojournPanel {
    pub segment: usize,
    pub from: f64,
    pub to: f64,
    /// About the chance of leaving in it.
    pub mass: f64,
}

/// What leaves for one target in one panel, apart from atoms. Sums run from both ends, so both tails keep their digits.
#[derive(Clone, Copy)]
pub struct KernelPiece {
    /// The chance of leaving within a fraction of the panel, divided by that fraction so that it keeps its digits.
    pub within: [f64; POINTS],
    pub before: f64,
    pub from_here: f64,
}

/// For each target the chance of having left for it, and of leaving for it later; and the chance of still being there.
#[derive(Clone, Debug)]
pub struct KernelValue {
    pub left: Vec<f64>,
    pub leaving: Vec<f64>,
    pub staying: f64,
}

impl KernelValue {
    pub fn zero(targets: usize) -> Self {
        Self { left: vec![0.0; targets], leaving: vec![0.0; targets], staying: 0.0 }
    }

    pub fn add(&mut self, weight: f64, other: &Self) {
        self.left.iter_mut().zip(&other.left).for_each(|(sum, value)| *sum += weight * value);
        self.leaving.iter_mut().zip(&other.leaving).for_each(|(sum, value)| *sum += weight * value);
        self.staying += weight * other.staying;
    }
}

/// A number for each node of the Gauss rule.
pub type Lanes = [f64; GAUSS_POINTS];

/// A [`KernelValue`] for each node of the Gauss rule, laid out so that the processor works on several at once.
#[derive(Default)]
pub struct KernelLanes {
    pub left: Vec<Lanes>,
    pub leaving: Vec<Lanes>,
    pub staying: Lanes,
    /// The chance of leaving at a fixed mission time.
    pub scheduled: Lanes,
}

/// A table at one entry time.
pub struct KernelView<'a> {
    table: &'a KernelTable,
    weights: [f64; LAYERS],
}

impl KernelTable {
    #[inline]
    pub fn view(&self, entered: f64) -> KernelView<'_> {
        let weights = if self.layers == 1 {
            [1.0; LAYERS]
        } else {
            ALONG_ENTRY.interpolation((entered - self.from) / (self.to - self.from))
        };
        KernelView { table: self, weights }
    }

    /// Reads the table for some entry times, each at its own sojourn. The sojourns are in order.
    pub fn read_lanes(&self, entered: &Lanes, sojourns: &Lanes, lanes: &mut KernelLanes) {
        lanes.left.resize(self.targets, Lanes::default());
        lanes.leaving.resize(self.targets, Lanes::default());
        let view = self.view(entered[0]);
        let mut place = view.locate(sojourns[0]);
        let (from, to) = view.span_of(place.0);
        if self.layers == 1 && from <= sojourns[0] && sojourns[GAUSS_POINTS - 1] < to {
            return self.read_in_panel(place.0, sojourns.map(|sojourn| (sojourn - from) / (to - from)), lanes);
        }
        let mut reading = KernelValue::zero(self.targets);
        for lane in 0..GAUSS_POINTS {
            let view = self.view(entered[lane]);
            place = view.locate_near(sojourns[lane], place.0);
            view.read_at(place, true, &mut reading);
            (lanes.staying[lane], lanes.scheduled[lane]) = (reading.staying, view.scheduled_mass());
            for target in 0..self.targets {
                (lanes.left[target][lane], lanes.leaving[target][lane]) =
                    (reading.left[target], reading.leaving[target]);
            }
        }
    }

    /// The usual case, which takes most of the time of a solution: one layer, and all sojourns in one panel.
    fn read_in_panel(&self, panel: usize, fractions: Lanes, lanes: &mut KernelLanes) {
        (lanes.staying, lanes.scheduled) = ([self.beyond[0]; GAUSS_POINTS], Lanes::default());
        let pieces = self.pieces[panel * self.targets..].iter().zip(&self.segments[self.panels[panel].segment].atoms);
        for ((left, leaving), (piece, atom)) in lanes.left.iter_mut().zip(&mut lanes.leaving).zip(pieces) {
            let means = sums_at(&piece.within, &fractions);
            for lane in 0..GAUSS_POINTS {
                let within = fractions[lane] * means[lane];
                (left[lane], leaving[lane]) =
                    (piece.before + within + atom.so_far, piece.from_here - within + atom.later);
                lanes.staying[lane] += leaving[lane];
            }
        }
    }
}

impl KernelView<'_> {
    #[inline]
    fn blend<T>(&self, layers: &[T], value: impl Fn(&T) -> f64) -> f64 {
        layers.iter().zip(&self.weights).map(|(layer, weight)| weight * value(layer)).sum()
    }

    pub fn start_of(&self, segment: usize) -> f64 {
        self.blend(&self.table.segments[segment].starts, |&start| start)
    }

    /// The sojourns at which a panel starts and ends.
    pub fn span_of(&self, panel: usize) -> (f64, f64) {
        let SojournPanel { segment, from, to, .. } = self.table.panels[panel];
        let (start, end) = (self.start_of(segment), self.start_of(segment + 1));
        (start + from * (end - start), start + to * (end - start))
    }

    /// The panel that holds a sojourn, and how far through it that is.
    #[inline]
    pub fn locate(&self, sojourn: f64) -> (usize, f64) {
        let KernelTable { segments, panels, .. } = self.table;
        let segment = segments[1..segments.len() - 1]
            .partition_point(|segment| self.blend(&segment.starts, |&start| start) <= sojourn);
        let (start, end) = (self.start_of(segment), self.start_of(segment + 1));
        let fraction = if end > start { (sojourn - start) / (end - start) } else { 1.0 };
        let (first, last) = (segments[segment].first_panel, segments[segment + 1].first_panel - 1);
        let panel = first + panels[first..last].partition_point(|panel| panel.to <= fraction);
        (panel, ((fraction - panels[panel].from) / (panels[panel].to - panels[panel].from)).clamp(0.0, 1.0))
    }

    /// The same as [`Self::locate`], but quick if the sojourn is in the panel guessed.
    #[inline]
    pub fn locate_near(&self, sojourn: f64, guess: usize) -> (usize, f64) {
        let (from, to) = self.span_of(guess);
        if (from..to).contains(&sojourn) { (guess, (sojourn - from) / (to - from)) } else { self.locate(sojourn) }
    }

    /// About the chance of leaving between two sojourns, or more; infinite if a corner lies between them.
    pub fn mass_between(&self, from: f64, to: f64) -> f64 {
        let panels = &self.table.panels[self.locate(from).0..=self.locate(to).0];
        if panels[0].segment == panels[panels.len() - 1].segment {
            panels.iter().map(|panel| panel.mass).sum()
        } else {
            f64::INFINITY
        }
    }

    pub fn atom(&self, segment: usize, target: usize) -> f64 {
        let layers = self.table.layers;
        self.blend(&self.table.segments[segment].atoms[target * layers..][..layers], |atom| atom.here)
    }

    /// The chance of leaving at a fixed mission time.
    #[inline]
    pub fn scheduled_mass(&self) -> f64 {
        let segments = (0..self.table.segments.len())
            .filter(|&segment| self.table.layers > 1 && self.table.segments[segment].fixed_time.is_some());
        segments.flat_map(|segment| (0..self.table.targets).map(move |target| self.atom(segment, target))).sum()
    }

    /// The chance of ever leaving for a target, within the table.
    pub fn total(&self, target: usize) -> f64 {
        let (range, first) = (target * self.table.layers..(target + 1) * self.table.layers, &self.table.segments[0]);
        self.blend(&self.table.pieces[range.clone()], |piece| piece.from_here)
            + self.blend(&first.atoms[range], |atom| atom.here + atom.later)
    }

    /// Reads the table at a sojourn. Without `atoms`, what leaves at fixed sojourns is left out altogether.
    pub fn read(&self, sojourn: f64, atoms: bool, reading: &mut KernelValue) {
        self.read_at(self.locate(sojourn), atoms, reading);
    }

    #[inline]
    pub fn read_at(&self, (panel, fraction): (usize, f64), atoms: bool, reading: &mut KernelValue) {
        let KernelTable { layers, targets, .. } = *self.table;
        let polynomials = basis::<POINTS>(fraction);
        let segment = &self.table.segments[self.table.panels[panel].segment];
        reading.staying = self.blend(&self.table.beyond, |&beyond| beyond);
        for target in 0..targets {
            let (mut left, mut leaving) = (0.0, 0.0);
            let pieces = &self.table.pieces[(panel * targets + target) * layers..][..layers];
            for ((piece, atom), weight) in pieces.iter().zip(&segment.atoms[target * layers..]).zip(&self.weights) {
                let within = fraction * sum_of_products(&piece.within, &polynomials);
                let atom = if atoms { *atom } else { Atom::default() };
                left += weight * (piece.before + within + atom.so_far);
                leaving += weight * (piece.from_here - within + atom.later);
            }
            (reading.left[target], reading.leaving[target]) = (left, leaving);
            reading.staying += leaving;
        }
    }
}
