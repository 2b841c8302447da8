//! The semi-Markov kernel of one state over the whole mission, and its convolution with entries by Gauss quadrature.

use std::cell::RefCell;
use std::convert::Infallible;
use std::sync::Arc;

use super::history::Departure;

use super::table::{KernelLanes, KernelTable, Lanes};
use super::tabulate::Tabulator;
use crate::numeric::quadrature::GAUSS;
use crate::solve::Attempt;

/// A table that ends this near after a time, relatively, ends at it. This avoids cells that only rounding makes.
const SAME_TIME: f64 = 1e-11;
/// A fault is reported once the range of entry times around it is this short, since the state is then entered there.
const MIN_RANGE_SHARE: f64 = 1e-6;
const MIN_RANGE: f64 = 1e-12;
/// The shares of the absolute floor that a nearly constant cohort, and a run of panels taken as one, may get wrong.
/// They are small because many of each add up.
const CONSTANT_SHARE: f64 = 1e-3;
const MERGED_PANEL_SHARE: f64 = 0.01;
/// The start of a panel is nearly linear in the entry time, so the secant method reaches rounding in a few steps.
const MAX_SECANT_STEPS: usize = 12;
const SECANT_TOLERANCE: f64 = 1e-14;

pub struct Kernel<'a> {
    tabulator: Tabulator<'a>,
    /// In order of entry time. There are gaps where the state could not be entered.
    tables: Vec<Arc<KernelTable>>,
    /// For the readings and the cuts of one integral, of which there are millions.
    buffers: Box<RefCell<(KernelLanes, Vec<f64>)>>,
}

/// Entries from `latest − length` to `latest`, seen when the latest is `youngest` old. Offsets count back from the
/// latest, so that short sojourns and short ranges both keep their digits.
#[derive(Clone, Copy)]
pub struct Entries {
    pub latest: f64,
    pub length: f64,
    pub youngest: f64,
    /// A bound on their density.
    pub density: f64,
}

impl<'a> Kernel<'a> {
    pub fn new(tabulator: Tabulator<'a>) -> Self {
        Self { tabulator, tables: Vec::new(), buffers: Box::default() }
    }

    /// Makes sure that there are tables from `from` on, towards `to`, and gives the time up to which a cell may go.
    /// Parameters may be impossible at entry times that never come, so a range with such a time is cut short.
    pub fn cover(&mut self, from: f64, mut to: f64) -> Attempt<f64> {
        let mut tables = Vec::new();
        if self.tables.last().is_none_or(|last| last.to <= from * (1.0 + SAME_TIME)) {
            if !self.tabulator.node.is_time_dependent() {
                tables.push(Arc::new(self.tabulator.at(0.0)?));
            } else {
                while let Err(failure) = self.tabulator.shared_between(from, to, &mut tables) {
                    if !tables.is_empty() && failure.is_error() {
                        break;
                    }
                    to = Some(0.5 * (from + to))
                        .filter(|to| failure.is_error() && to - from > MIN_RANGE_SHARE * to + MIN_RANGE)
                        .ok_or(failure)?;
                }
            }
        }
        self.tables.extend(tables);
        let ahead = self.tables.iter().rev().take_while(|table| table.to > from);
        let fixed_times = ahead.flat_map(|table| &table.segments).filter_map(|segment| segment.fixed_time);
        Ok(fixed_times
            .filter(|&time| time > from * (1.0 + SAME_TIME))
            .fold(self.tables[self.tables.len() - 1].to, f64::min))
    }

    /// The point masses that leave at fixed mission times, for entries with this density over a range.
    pub fn scheduled_departures(&self, from: f64, to: f64, density: impl Fn(f64) -> f64) -> Vec<Departure> {
        let mut departures = Vec::new();
        for table in self.tables.iter().rev().take_while(|table| table.to > from).filter(|table| table.from < to) {
            let fixed_times =
                table.segments.iter().enumerate().filter_map(|(segment, own)| Some((segment, own.fixed_time?)));
            for ((segment, time), slot) in
                fixed_times.flat_map(|fixed| (0..table.targets).map(move |slot| (fixed, slot)))
            {
                let mut scheduled_mass =
                    |entered: f64| Ok::<_, Infallible>(density(entered) * table.view(entered).atom(segment, slot));
                let Ok(mass) = GAUSS.apply(from.max(table.from), to.min(table.to), &mut scheduled_mass);
                departures.extend((mass != 0.0).then_some(Departure { time, slot, mass }));
            }
        }
        departures.sort_by(|a, b| a.time.total_cmp(&b.time));
        departures
    }

    /// The table of exactly one entry time.
    pub fn table_at(&mut self, entered: f64) -> Attempt<Arc<KernelTable>> {
        if self.tabulator.node.is_time_dependent() {
            return Ok(Arc::new(self.tabulator.at(entered)?));
        }
        self.cover(0.0, f64::INFINITY)?;
        Ok(self.tables[0].clone())
    }

    /// The one table that covers a range of entry times, if there is one.
    pub fn table_over(&self, from: f64, to: f64) -> Option<&KernelTable> {
        self.tables
            .get(self.tables.partition_point(|table| table.to < to))
            .filter(|table| table.from <= from)
            .map(|table| &**table)
    }

    /// Whether only a negligible part of a mass that entered over a range can leave while it is between two ages.
    pub fn is_nearly_constant(&self, [from, to]: [f64; 2], [youngest, oldest]: [f64; 2], mass: f64) -> bool {
        let is_constant_for = |table: &KernelTable, entered: f64| {
            mass * table.view(entered).mass_between(youngest, oldest) <= CONSTANT_SHARE * self.tabulator.accuracy.floor
        };
        self.table_over(from, to)
            .is_some_and(|table| is_constant_for(table, from) && (table.layers == 1 || is_constant_for(table, to)))
    }

    /// Quadrature over the entries: visits each application of the rule with its weights, its offsets, and the kernel.
    pub fn integrate(&self, entries: Entries, mut visit: impl FnMut(&Lanes, &Lanes, &KernelLanes)) -> Attempt<()> {
        let (Entries { latest, length, youngest, .. }, rule) = (entries, &*GAUSS);
        let (lanes, cuts) = &mut *self.buffers.borrow_mut();
        let first = self.tables.partition_point(|table| table.to <= latest - length).min(self.tables.len() - 1);
        let last = self.tables.partition_point(|table| table.to < latest).clamp(first, self.tables.len() - 1);
        for (position, table) in self.tables.iter().enumerate().take(last + 1).skip(first) {
            let mut start = if position == last { 0.0 } else { (latest - table.to).clamp(0.0, length) };
            let end = if position == first { length } else { (latest - table.from).clamp(0.0, length) };
            self.find_cuts(table, entries, [start, end], cuts);
            for stop in cuts.drain(..).chain([end]) {
                if stop > start {
                    let offsets: Lanes = std::array::from_fn(|lane| start + rule.nodes[lane] * (stop - start));
                    table.read_lanes(
                        &offsets.map(|offset| latest - offset),
                        &offsets.map(|offset| youngest + offset),
                        lanes,
                    );
                    visit(&std::array::from_fn(|lane| rule.weights[lane] * (stop - start)), &offsets, lanes);
                }
                self.tabulator.budget.spend(GAUSS.nodes.len() * table.layers.div_ceil(2))?;
                start = stop;
            }
        }
        Ok(())
    }

    /// The offsets at which the entries pass from one panel to the next. Panels of negligible mass are taken as one.
    fn find_cuts(&self, table: &KernelTable, entries: Entries, [start, end]: [f64; 2], cuts: &mut Vec<f64>) {
        let panel_at = |offset: f64| table.view(entries.latest - offset).locate(entries.youngest + offset).0;
        let (near, far) = (panel_at(start), panel_at(end));

        let (first, last) = (near.min(far), near.max(far));
        if first == last {
            return;
        }
        let view = table.view(entries.latest);
        let (mut run_start, mut run_mass) = (view.span_of(first).0, table.panels[first].mass);
        for panel in first + 1..=last {
            let (from, to) = view.span_of(panel);
            run_mass += table.panels[panel].mass;
            let is_negligible = run_mass * ((to - run_start).min(entries.length) * entries.density).min(1.0)
                <= MERGED_PANEL_SHARE * self.tabulator.accuracy.floor;
            if !is_negligible
                || table.panels[panel].from == 0.0 && table.segments[table.panels[panel].segment].is_corner
            {
                cuts.push(crossing(table, panel, entries, start, end));
                (run_start, run_mass) = (from, table.panels[panel].mass);
            }
        }
        cuts.sort_by(f64::total_cmp);
    }
}

/// The offset at which the age of an entry is the start of a panel, which may itself move with the entry time.
fn crossing(table: &KernelTable, panel: usize, entries: Entries, start: f64, end: f64) -> f64 {
    let gap = |offset: f64| table.view(entries.latest - offset).span_of(panel).0 - entries.youngest - offset;
    if table.layers == 1 {
        return gap(0.0).clamp(start, end);
    }
    let (mut earlier, mut latest) = ((start, gap(start)), (end, gap(end)));
    for _ in 0..MAX_SECANT_STEPS {
        if latest.1 == earlier.1 || latest.1.abs() <= SECANT_TOLERANCE * (entries.youngest + latest.0) {
            break;
        }
        let next = (earlier.0 - earlier.1 * (latest.0 - earlier.0) / (latest.1 - earlier.1)).clamp(start, end);
        (earlier, latest) = (latest, (next, gap(next)));
    }
    latest.0
}
