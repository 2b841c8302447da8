//! Builds the tables of a state's kernel by adaptive Chebyshev interpolation, bisecting in sojourn and in entry time.

use super::graph::StateNode;
use super::stay::{Breakpoint, Stay, chance_between};
use super::table::{ALONG_ENTRY, ALONG_SOJOURN, Atom, KernelPiece, KernelTable, LAYERS, POINTS, Segment, SojournPanel};
use super::{Accuracy, WorkBudget};
use crate::ir::Clock;
use crate::numeric::EPSILON;
use crate::numeric::sparse::dot;
use crate::solve::formula::Point;
use crate::solve::{Attempt, Process, Settings};

/// What a sample of a stay costs, in readings of a table.
const SAMPLE_WORK: usize = 20;
/// What setting up one layer costs, in the same unit.
const LAYER_WORK: usize = 2000;
/// A range of entry times that is a smaller share of the time than the first gets a looser accuracy in proportion,
/// since little enters in it. One that is the second share of the horizon gets a single layer.
const FULL_ACCURACY_WIDTH: f64 = 1e-3;
const MIN_RANGE: f64 = 1e-12;
/// Times or sojourns that differ by this share of themselves differ only by rounding.
const SAME_TIME: f64 = 1e-13;
/// The relative rounding of a tabulated value.
const ROUNDING: f64 = 1e-14;
/// At the ends of a range the interpolant extrapolates, so it may miss by more than its last coefficients, and by what
/// the small step inside the ends changes.
const END_SAFETY: f64 = 30.0;
const END_NOISE: f64 = 1e-11;
/// Multiples of the floor: the mass of a panel whose position matters, and the survival at which a table ends.
const SIGNIFICANT_MASS: f64 = 100.0;
const NEGLIGIBLE_SURVIVAL: f64 = 1e-4;
/// The last segment has a length even if a breakpoint is at the horizon, and no panel's width underflows.
const END_MARGIN: f64 = 1.001;
const MIN_END: f64 = 1e-200;
const MIN_WIDTH: f64 = 1e-290;
/// The rounding in a difference of cumulative hazards, and the share by which the fitted mass of a panel may miss the
/// exact one. The second only guards against a density that the nodes missed.
const HAZARD_ROUNDING: f64 = 1e-12;
const MASS_TOLERANCE: f64 = 0.01;
/// A density may span this factor within a panel, or more if the rounding of its greatest value does no harm.
const MAX_DYNAMIC_RANGE: f64 = 1e3;
const POLYNOMIAL_ROUNDING: f64 = 1e4 * EPSILON;
/// A panel is rescaled to its exact mass once the noise of its nodes is this share of the accuracy.
const NOISE_SHARE: f64 = 0.01;

pub struct Tabulator<'a> {
    pub node: &'a StateNode<'a>,
    pub process: &'a Process,
    pub settings: &'a Settings,
    pub accuracy: Accuracy,
    /// The mission time up to which the tables must reach.
    pub horizon: f64,
    pub budget: &'a WorkBudget,
}

impl Tabulator<'_> {
    /// The table of one entry time.
    pub fn at(&self, entered: f64) -> Attempt<KernelTable> {
        let stay = Stay::new(self.node, entered, self.process, self.settings)?;
        let breakpoints = stay.breakpoints(self.horizon - entered, self.accuracy.floor, false);
        Ok(self.tabulate(&[stay], &[breakpoints], entered, f64::INFINITY)?.expect("one layer always matches itself"))
    }

    /// Tables for a range of entry times, in order. The range is halved until interpolation within each is good.
    pub fn between(&self, from: f64, to: f64, tables: &mut Vec<KernelTable>) -> Attempt<()> {
        self.budget.spend(LAYERS * LAYER_WORK)?;
        let stays = ALONG_ENTRY
            .nodes
            .iter()
            .map(|node| Stay::new(self.node, from + node * (to - from), self.process, self.settings));
        let stays = stays.collect::<Result<Vec<_>, _>>()?;
        let limits = ALONG_ENTRY.nodes.map(|node| self.horizon - from - node * (to - from));
        let breakpoints: Vec<_> =
            stays.iter().zip(limits).map(|(stay, limit)| stay.breakpoints(limit, self.accuracy.floor, true)).collect();
        // Where two breakpoints cross, no polynomial fits; but what a short range gets wrong counts for little.
        let relaxation = (FULL_ACCURACY_WIDTH * to / (to - from)).max(1.0);
        let table =
            if self.ends_fit(from, to, relaxation) { self.tabulate(&stays, &breakpoints, from, to)? } else { None };
        match table.filter(|table| self.interpolates(table, relaxation)) {
            Some(table) => tables.push(table),
            None if relaxation * self.accuracy.relative > 1.0 || to - from <= MIN_RANGE * self.horizon => {
                tables.push(KernelTable { from, to, ..self.at(0.5 * (from + to))? });
            }
            None => {
                self.between(from, 0.5 * (from + to), tables)?;
                self.between(0.5 * (from + to), to, tables)?;
            }
        }
        Ok(())
    }

    /// The layers lie inside the range, so a narrow peak at either end of it shows only in the formulas themselves.
    fn ends_fit(&self, from: f64, to: f64, relaxation: f64) -> bool {
        self.node.time_dependent_formulas().all(|formula| {
            let at = |fraction: f64| {
                let entered = (from + fraction * (to - from))
                    .min(to * (1.0 - SAME_TIME))
                    .max(from * (1.0 + SAME_TIME) + SAME_TIME * to);
                formula.at(&Point::at(&self.node.state, entered).with(Clock::Sojourn, 1.0).with(Clock::Age, 1.0))
            };
            let values = ALONG_ENTRY.nodes.map(at);
            let size = values.iter().fold(0.0, |most, value| value.abs().max(most));
            let allowed = END_SAFETY * ALONG_ENTRY.truncation_error(&values)
                + relaxation * (self.accuracy.relative + END_NOISE) * size;
            let misses = |end: f64| (dot(&ALONG_ENTRY.interpolation(end), &values) - at(end)).abs() > allowed;
            // The tables of a rate in `time` alone follow its corners along the sojourn.
            !formula.uses(Clock::Entered) || !misses(0.0) && !misses(1.0)
        })
    }

    fn interpolates(&self, table: &KernelTable, relaxation: f64) -> bool {
        let Accuracy { relative, floor } = self.accuracy;
        let least = |values: &[f64; LAYERS]| values.iter().fold(f64::INFINITY, |least, value| value.abs().min(least));
        let fits = |values: [f64; LAYERS]| {
            ALONG_ENTRY.truncation_error(&values) <= relaxation * ((relative + ROUNDING) * least(&values) + floor)
        };
        let sums_fit = table.pieces.chunks(LAYERS).all(|layers| {
            fits(std::array::from_fn(|layer| layers[layer].before))
                && fits(std::array::from_fn(|layer| layers[layer].from_here))
        });
        let atoms_fit = table
            .segments
            .iter()
            .flat_map(|segment| segment.atoms.chunks(LAYERS))
            .all(|layers| fits(std::array::from_fn(|layer| layers[layer].here)));
        // A breakpoint that is only a little off moves the mass on both sides of it.
        let breakpoints_fit = table.segments.windows(2).all(|pair| {
            let lengths: [f64; LAYERS] = std::array::from_fn(|layer| pair[1].starts[layer] - pair[0].starts[layer]);
            let holds_mass = table.panels[pair[0].first_panel..pair[1].first_panel]
                .iter()
                .any(|panel| panel.mass > SIGNIFICANT_MASS * floor)
                || pair[1].is_corner;
            let off = pair.iter().map(|segment| ALONG_ENTRY.truncation_error(&segment.starts)).sum::<f64>();
            !holds_mass || off <= relaxation * relative * least(&lengths) + ROUNDING * pair[1].starts[0]
        });
        sums_fit && atoms_fit && breakpoints_fit && fits(std::array::from_fn(|layer| table.beyond[layer]))
    }

    /// Gives nothing if the layers' breakpoints do not correspond.
    fn tabulate(
        &self,
        stays: &[Stay<'_>],
        breakpoints: &[Vec<Breakpoint>],
        from: f64,
        to: f64,
    ) -> Attempt<Option<KernelTable>> {
        let (layers, targets) = (stays.len(), self.node.targets.len());
        let last = breakpoints.iter().flatten().fold(0.0, |last, breakpoint| breakpoint.sojourn.max(last));
        let end =
            (END_MARGIN * last).max(self.horizon - if self.node.is_time_dependent() { from } else { 0.0 }).max(MIN_END);
        let mut table = KernelTable {
            from,
            to,
            layers,
            targets,
            segments: Vec::new(),
            panels: Vec::new(),
            pieces: Vec::new(),
            beyond: Vec::new(),
        };
        let mut current: Vec<Breakpoint> = breakpoints.iter().map(|layer| layer[0]).collect();
        for next in 1.. {
            let mut atoms = vec![Atom::default(); targets * layers];
            let mut surviving: f64 = 0.0;
            for (layer, (stay, breakpoint)) in stays.iter().zip(&current).enumerate() {
                stay.atoms(breakpoint.sojourn)?
                    .into_iter()
                    .enumerate()
                    .for_each(|(target, mass)| atoms[target * layers + layer].here = mass);
                surviving = surviving.max(stay.survival(&stay.clocks_at(breakpoint.sojourn)?));
            }
            let starts: Vec<f64> = current.iter().map(|breakpoint| breakpoint.sojourn).collect();
            let is_corner = current.iter().any(|breakpoint| breakpoint.is_corner);
            let fixed_time = fixed_time(stays, &starts).filter(|_| atoms.iter().any(|atom| atom.here > 0.0));
            table.segments.push(Segment {
                starts: starts.clone(),
                is_corner,
                fixed_time,
                first_panel: table.panels.len(),
                atoms,
            });

            let following: Vec<Breakpoint> = breakpoints.iter().filter_map(|layer| layer.get(next).copied()).collect();
            let mut is_last = following.is_empty()
                || surviving == 0.0
                || layers > 1 && surviving < NEGLIGIBLE_SURVIVAL * self.accuracy.floor;
            if !is_last && following.len() < layers {
                // A corner that only some layers have can be ignored if the survival to it is negligible.
                for (stay, breakpoint) in
                    stays.iter().zip(breakpoints).filter_map(|(stay, layer)| Some((stay, layer.get(next)?)))
                {
                    if stay.survival(&stay.clocks_at(breakpoint.sojourn.next_down())?) > self.accuracy.floor {
                        return Ok(None);
                    }
                }
                is_last = true;
            }
            current = if is_last { vec![Breakpoint { sojourn: end, is_corner: false }; layers] } else { following };
            let ends: Vec<f64> = current.iter().map(|breakpoint| breakpoint.sojourn).collect();
            self.fill_segment(&mut table, stays, &starts, &ends, is_last)?;
            if is_last {
                break;
            }
        }
        let atoms = vec![Atom::default(); targets * layers];
        table.segments.push(Segment {
            starts: vec![end; layers],
            is_corner: false,
            fixed_time: None,
            first_panel: table.panels.len(),
            atoms,
        });
        normalise_and_accumulate(&mut table);
        Ok(Some(table))
    }

    fn fill_segment(
        &self,
        table: &mut KernelTable,
        stays: &[Stay<'_>],
        starts: &[f64],
        ends: &[f64],
        is_last: bool,
    ) -> Attempt<()> {
        let mut pending = vec![(0.0, 1.0)];
        while let Some((from, to)) = pending.pop() {
            let sojourns = |layer: usize| {
                [from, to].map(|fraction: f64| {
                    if fraction == 1.0 { ends[layer] } else { starts[layer] + fraction * (ends[layer] - starts[layer]) }
                })
            };
            let mut layers = Vec::with_capacity(stays.len());
            for (layer, stay) in stays.iter().enumerate() {
                let Some(pieces) = self.fit_panel(stay, sojourns(layer))? else { break };
                layers.push(pieces);
            }
            if layers.len() < stays.len() {
                pending.extend([(0.5 * (from + to), to), (from, 0.5 * (from + to))]);
                continue;
            }
            let mass = layers.iter().map(|pieces| pieces.iter().map(|piece| piece.from_here).sum()).fold(0.0, f64::max);
            table.panels.push(SojournPanel { segment: table.segments.len() - 1, from, to, mass });
            table.pieces.extend((0..table.targets).flat_map(|target| layers.iter().map(move |pieces| pieces[target])));
        }
        if is_last {
            table.beyond = stays
                .iter()
                .zip(ends)
                .map(|(stay, &end)| Ok(stay.survival(&stay.clocks_at(end)?)))
                .collect::<Attempt<_>>()?;
        }
        Ok(())
    }

    /// The piece of each target, with its own mass in `from_here`; or nothing if the panel must be halved.
    fn fit_panel(&self, stay: &Stay<'_>, [from, to]: [f64; 2]) -> Attempt<Option<Vec<KernelPiece>>> {
        let (width, Accuracy { relative, floor }) = (to - from, self.accuracy);
        let (before, after) = (stay.clocks_at(from)?, stay.clocks_before(to, from)?);
        let rough = stay.rough_masses(from + 0.5 * width, &before, &after)?;
        let total: f64 = rough.iter().sum();
        if total <= floor || width <= SAME_TIME * to || width < MIN_WIDTH {
            return Ok(Some(rough.into_iter().map(uniform_piece).collect()));
        }
        self.budget.spend(POINTS * SAMPLE_WORK * before.len())?;
        let clocks = ALONG_SOJOURN
            .nodes
            .iter()
            .map(|node| stay.clocks_at(from + node * width))
            .collect::<Result<Vec<_>, _>>()?;
        // Rounding the sojourn perturbs a steep density by this share of its range.
        let node_noise = 16.0 * EPSILON * to / width + ROUNDING;

        // A narrow clock can fall between the nodes, so each clock's density must add up to what its own table says.
        for exit in 0..before.len() {
            let own = |at: &crate::numeric::special::Tail| {
                Some((before[exit].cumulative_hazard - at.cumulative_hazard).exp())
                    .filter(|&left| left > 0.0)
                    .map_or(0.0, |left| width * left * at.hazard)
            };
            let found = piece_from(&std::array::from_fn(|node| own(&clocks[node][exit]))).from_here;
            let wanted = chance_between(&before[exit], &after[exit]);
            let rounding = HAZARD_ROUNDING * after[exit].cumulative_hazard.min(before[exit].cumulative_hazard + 1.0);
            let exposure = stay.exposure(&before, exit);
            if exposure > 0.0
                && !is_within(
                    exposure * (found - wanted),
                    exposure * ((relative + node_noise) * wanted + rounding) + floor,
                )
            {
                return Ok(None);
            }
        }
        let densities =
            clocks.iter().zip(ALONG_SOJOURN.nodes).map(|(clocks, node)| stay.densities(from + node * width, clocks));
        let densities = densities.collect::<Result<Vec<_>, _>>()?;
        let fit = |(target, rough): (usize, f64)| {
            let values: [f64; POINTS] = std::array::from_fn(|node| width * densities[node][target]);
            let (least, most) =
                values.iter().fold((f64::INFINITY, 0.0), |(least, most), value| (value.min(least), value.max(most)));
            let truncation_error = ALONG_SOJOURN.truncation_error(&values);
            if most <= floor && rough <= floor {
                return Some(if truncation_error <= least { piece_from(&values) } else { uniform_piece(rough) });
            }
            // Even an exact polynomial is known only to a rounding of its greatest value.
            let keeps_small_values =
                most <= MAX_DYNAMIC_RANGE * least || POLYNOMIAL_ROUNDING * most <= relative * least + floor;
            (keeps_small_values && is_within(truncation_error, relative * least + node_noise * most + floor))
                .then(|| piece_from(&values))
        };
        let pieces: Option<Vec<KernelPiece>> = rough.into_iter().enumerate().map(fit).collect();
        let Some(mut pieces) = pieces else { return Ok(None) };
        let found: f64 = pieces.iter().map(|piece| piece.from_here).sum();
        if !is_within(found - total, MASS_TOLERANCE * total + HAZARD_ROUNDING + floor) {
            return Ok(None);
        }
        // Where the density is too steep for the floats, as just past a singular corner, the total is still exact.
        if node_noise > NOISE_SHARE * relative && found > 0.0 && node_noise * total > ROUNDING {
            pieces.iter_mut().for_each(|piece| *piece = piece.scaled(total / found));
        }
        Ok(Some(pieces))
    }
}

impl KernelPiece {
    fn scaled(self, factor: f64) -> Self {
        Self { within: self.within.map(|value| value * factor), from_here: self.from_here * factor, ..self }
    }
}

/// The mission time at which these sojourns end, if it is the same in all layers.
fn fixed_time(stays: &[Stay<'_>], sojourns: &[f64]) -> Option<f64> {
    let time = stays[0].entered + sojourns[0];
    let is_shared =
        stays.iter().zip(sojourns).all(|(stay, sojourn)| (stay.entered + sojourn - time).abs() <= SAME_TIME * time);
    (is_shared && stays.len() > 1).then_some(time)
}

/// False for a difference that is not a number.
fn is_within(difference: f64, allowed: f64) -> bool {
    difference.abs() <= allowed
}

fn piece_from(densities: &[f64; POINTS]) -> KernelPiece {
    let within = ALONG_SOJOURN.running_mean(densities);
    KernelPiece { within, before: 0.0, from_here: within.iter().sum() }
}

fn uniform_piece(mass: f64) -> KernelPiece {
    KernelPiece {
        within: std::array::from_fn(|degree| if degree == 0 { mass } else { 0.0 }),
        before: 0.0,
        from_here: mass,
    }
}

/// Fills in the running sums, after scaling each layer to a total of 1 so that no probability leaks over many cycles.
fn normalise_and_accumulate(table: &mut KernelTable) {
    let stride = table.targets * table.layers;
    for layer in 0..table.layers {
        let masses = table.pieces.iter().skip(layer).step_by(table.layers).map(|piece| piece.from_here);
        let atoms = table
            .segments
            .iter()
            .flat_map(|segment| segment.atoms.iter().skip(layer).step_by(table.layers))
            .map(|atom| atom.here);
        let total = masses.chain(atoms).sum::<f64>() + table.beyond[layer];
        table.beyond[layer] /= total;
        for offset in (layer..stride).step_by(table.layers) {
            let mut sum = 0.0;
            for piece in table.pieces[offset..].iter_mut().step_by(stride) {
                *piece = KernelPiece { before: sum, ..piece.scaled(total.recip()) };
                sum += piece.from_here;
            }
            table.pieces[offset..].iter_mut().step_by(stride).rev().fold(0.0, |later, piece| {
                piece.from_here += later;
                piece.from_here
            });
            let mut earlier = 0.0;
            for Segment { atoms, fixed_time, .. } in &mut table.segments {
                atoms[offset].here /= total;
                earlier += if fixed_time.is_none() { atoms[offset].here } else { 0.0 };
                atoms[offset].so_far = earlier;
            }
            let mut later = 0.0;
            for Segment { atoms, fixed_time, .. } in table.segments.iter_mut().rev() {
                atoms[offset].later = later;
                later += if fixed_time.is_none() { atoms[offset].here } else { 0.0 };
            }
        }
    }
}
