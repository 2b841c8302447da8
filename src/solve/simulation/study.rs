//! The report of `study`: reliability, maintainability and availability, from the up times and outages of the long run.

use std::collections::BTreeSet;

use super::engine::{Sampler, SimulationState};
use super::estimators::long_run::{self, DOWN, FAILURES, Period, WindowScorer, Windowed};
use super::preanalysis::{earliest_failure, reachability_graphs};
use super::replications::Experiment;
use super::stopping_rule::TargetEstimate;
use super::structure_of;
use super::sums::{Target, TargetKind};
use super::trajectory::{Scorer, Scoring, Sojourn, Trajectory};
use crate::fit::{FamilySelection, select_family};
use crate::ir::{Dimension, MeasureKind};
use crate::numeric::Estimate;
use crate::numeric::distribution::Distribution;
use crate::numeric::special::Tail;
use crate::numeric::special::normal_quantile;
use crate::solve::sheet::{Cell, Sheet, Table, round_times};
use crate::solve::space::Extent;
use crate::solve::system::{CompiledModel, Leaf, recovers};
use crate::solve::{Effort, Settings, Simulated, Solved, Subject};
use crate::source::Diagnostic;

/// A run must be much longer than an up time, or the long ones would be missed.
const FAILURES_OF_RUN: f64 = 50.0;
/// This many up times and outages are fitted, and set the ranges of the tables. A far larger sample would reject
/// every family, since none is exactly right.
const KEPT: usize = 500;

pub struct Study {
    pub mission: f64,
    pub repair: f64,
    pub confidence: f64,
}

/// Shares each moment of an outage, and each failure, equally among the parts that are behind it.
#[derive(Clone)]
struct Blaming<'q> {
    windows: WindowScorer<'q>,
    causes: usize,
    /// The named states of a lone process stand in for parts.
    by_state: bool,
    reached: BTreeSet<usize>,
    behind: Vec<usize>,
    /// If they are kept: the up times, and the outages.
    kept: Option<[Vec<f64>; 2]>,
}

impl Blaming<'_> {
    /// The scores of a cause's downtime and of its failures.
    fn scores_of(&self, cause: usize) -> [usize; 2] {
        [0, 1].map(|kind| self.windows.score_count() + 2 * cause + kind)
    }

    fn blame(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, kind: usize, amount: f64) {
        self.reached.clear();
        self.behind.clear();
        self.reached.insert(sim.model.root());
        // A group comes after its members, so each block is met once however many hold it.
        while let Some(block) = self.reached.pop_last() {
            let (node, before) = (&sim.model.nodes[block], self.reached.len());
            let members = node.group.into_iter().flat_map(|group| &group.members);
            self.reached.extend(members.filter(|&&member| sim.is_block_down(member)));
            if node.leaf.is_some() || before + self.reached.len() + self.behind.len() == 0 {
                self.behind.push(if self.by_state { sim.state_of(0)[0] as usize } else { block });
            }
        }
        self.behind.iter().for_each(|&cause| scores[self.scores_of(cause)[kind]] += amount / self.behind.len() as f64);
    }
}

impl<'q> Windowed<'q> for Blaming<'q> {
    fn windows(&mut self) -> &mut WindowScorer<'q> {
        &mut self.windows
    }
}

impl Scorer for Blaming<'_> {
    fn score_count(&self) -> usize {
        self.windows.score_count() + 2 * self.causes
    }

    fn begin_run(&mut self, sampler: &mut Sampler) -> f64 {
        self.windows.begin_run(sampler)
    }

    fn score_sojourn(&mut self, scores: &mut [f64], sojourn: Sojourn<'_>, sampler: &mut Sampler) {
        let Sojourn { sim, until, weight } = sojourn;
        self.windows.score_sojourn(scores, sojourn, sampler);
        if sim.is_down() {
            sampler.work += 4 + self.windows.score_count() as u64 / 8;
            let time: f64 = self.windows.halves(sim.now, until).iter().map(|[from, to]| to - from).sum();
            self.blame(scores, sim, 0, weight * time);
        }
    }

    fn score_status_change(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, after: f64, weight: f64) {
        self.windows.score_status_change(scores, sim, after, weight);
        if self.windows.is_inside(sim.now) {
            self.kept.iter_mut().for_each(|kept| kept[usize::from(!sim.is_down())].push(after));
            if sim.is_down() {
                self.blame(scores, sim, 1, weight);
            }
        }
    }

    fn finish_run(&self, scores: &mut [f64]) {
        self.windows.finish_run(scores);
    }

    fn supports_importance_sampling(&self) -> bool {
        false
    }
}

/// The targets of a study, in the order in which they are read back.
struct Layout {
    /// The ends of the rows of the tables of up times and of outages.
    grids: [Vec<f64>; 2],
    names: Vec<String>,
    surveys: [FamilySelection; 2],
}

pub fn study(subject: &Subject, study: &Study, effort: Effort, settings: &Settings) -> Solved<Sheet> {
    let structure = structure_of(subject)?;
    let model = CompiledModel::new(&structure, settings)?;
    if !structure.blocks.iter().any(recovers)
        || earliest_failure(&model, &reachability_graphs(&model, Extent::Everything, 1.0)?).is_infinite()
    {
        let error =
            Diagnostic::unlocated("a study is of up times and outages, but this does not go on failing and recovering");
        return Err(error.help("ask for its `reliability` and `mttf`"));
    }
    let (names, by_state) = causes_in(&model);
    let scorer = Blaming {
        windows: WindowScorer::new(Vec::new()),
        causes: names.len(),
        by_state,
        reached: BTreeSet::new(),
        behind: Vec::new(),
        kept: None,
    };
    let mut experiment = Experiment { model: &model, scorer, targets: Vec::new(), effort };
    long_run::warm_up(&mut experiment, FAILURES_OF_RUN)
        .map_err(|failure| if failure.is_error() { failure } else { too_few_outages() })?;
    let samples = first_periods(&experiment)?;
    let surveys = rayon::join(
        || select_family(&samples[0], "up_time_fits", "up times", settings.seed),
        || select_family(&samples[1], "outage_fits", "outages", settings.seed),
    )
    .into();
    let layout = Layout { surveys, grids: samples.each_ref().map(|sample| grid(sample, model.is_discrete())), names };
    experiment.targets = layout.targets(&mut experiment.scorer, study);
    // The means and the availability are held to the precision, and the rest have the errors that this leaves them.
    let findings = long_run::estimate_targets(&mut experiment, 3)?;
    let clock = if model.is_discrete() { Dimension::PLAIN } else { Dimension::TIME };
    layout.sheet(&findings, study, clock).ok_or_else(too_few_outages)
}

fn too_few_outages() -> Diagnostic {
    Diagnostic::unlocated_limit("outages are too rare in the long run for a study of them")
        .help("ask for `mut`, `mdt` and `unavailability`, or raise the budget with `--max-events`")
}

/// The names of all that can be blamed, and whether they are the states of a process.
fn causes_in(model: &CompiledModel<'_>) -> (Vec<String>, bool) {
    match model.nodes[model.root()].leaf {
        Some(Leaf::Process(process))
            if let [only] = &model.processes[process].process.variables[..]
                && !only.states.is_empty() =>
        {
            (only.states.clone(), true)
        }
        _ => (model.structure.blocks.iter().map(|block| block.name.clone()).collect(), false),
    }
}

fn first_periods(experiment: &Experiment<'_, Blaming<'_>>) -> Solved<[Vec<f64>; 2]> {
    let mut scorer = Blaming { kept: Some(Default::default()), ..experiment.scorer.clone() };
    let (mut trajectory, mut sampler) = (Trajectory::new(experiment.model), experiment.sampler("\nkept", 0));
    let mut scores = vec![0.0; scorer.score_count()];
    while scorer.kept.iter().flatten().any(|kept| kept.len() < KEPT) && sampler.work < experiment.budget() / 16 + 1 {
        sampler.horizon = scorer.begin_run(&mut sampler);
        let max_work = sampler.work + experiment.max_work_per_run();
        trajectory.run_unweighted(
            &mut Scoring { scorer: &mut scorer, scores: &mut scores, end: sampler.horizon, max_work },
            &mut sampler,
        );
    }
    let mut kept = scorer.kept.unwrap_or_default();
    kept.iter_mut().for_each(|kept| kept.truncate(KEPT));
    match sampler.take_fault() {
        Some(fault) => Err(fault),
        None if kept.iter().any(Vec::is_empty) => Err(too_few_outages()),
        None => Ok(kept),
    }
}

/// Round times, evenly spaced, that reach past 99% of a sample.
fn grid(sample: &[f64], is_discrete: bool) -> Vec<f64> {
    let mut sorted = sample.to_vec();
    sorted.sort_by(f64::total_cmp);
    round_times(sorted[sorted.len() * 99 / 100], is_discrete)
}

impl Layout {
    fn targets(&self, scorer: &mut Blaming<'_>, study: &Study) -> Vec<Target> {
        use MeasureKind::*;
        let windows = &mut scorer.windows;
        let mut targets: Vec<Target> =
            [Mut, Mdt, Availability, Mtbf].map(|measure| windows.target(measure, None, None)).into();
        targets.push(windows.ended_within(false, study.mission, TargetKind::Complement));
        targets.push(windows.ended_within(true, study.repair, TargetKind::Probability));
        targets.push(Target::new(FAILURES, None, TargetKind::Unbounded(1.0)));
        for (is_outage, grid) in [false, true].into_iter().zip(&self.grids) {
            for (from, &to) in std::iter::once(0.0).chain(grid.iter().copied()).zip(grid) {
                targets.push(windows.ended_within(
                    is_outage,
                    to,
                    if is_outage { TargetKind::Probability } else { TargetKind::Complement },
                ));
                if !is_outage {
                    let [ends, time] =
                        [Period::Ends(if from == 0.0 { -1.0 } else { from }, to), Period::Spans(from, to)]
                            .map(|period| windows.period(false, period));
                    targets.push(Target::new(ends, Some(time), TargetKind::Unbounded(1.0 / (to - from))));
                }
            }
        }
        for [downtime, failures] in (0..self.names.len()).map(|cause| scorer.scores_of(cause)) {
            targets.extend([
                Target::new(downtime, Some(DOWN), TargetKind::Probability),
                Target::new(failures, Some(FAILURES), TargetKind::Probability),
            ]);
        }
        targets
    }

    fn sheet(&self, findings: &[TargetEstimate], study: &Study, clock: Dimension) -> Option<Sheet> {
        let mut estimates = findings.iter().map(|&(estimate, _)| estimate);
        let [up, down, availability, cycle, reliability, maintainability, failures] =
            std::array::from_fn(|_| estimates.next().flatten());
        let simulated = findings[..3].iter().fold(Simulated::default(), |all, &(_, own)| all.and(own));
        let margin = normal_quantile(study.confidence) / normal_quantile(0.975);
        let bounded = |name: &str, estimate: Estimate, dimension: Dimension, is_lower: bool| {
            let bound = (estimate.value() + margin * estimate.error() * if is_lower { -1.0 } else { 1.0 }).max(0.0);
            let mut bounds = [Cell::Bound(Estimate::new(bound, estimate.error()), dimension), Cell::Empty];
            bounds.rotate_left(usize::from(!is_lower));
            [Cell::text(name), Cell::Sampled(estimate, dimension)].into_iter().chain(bounds).collect()
        };
        let given = |name: &str, value: f64, dimension| vec![Cell::text(name), Cell::given(value, dimension)];
        let figures = vec![
            given("mission", study.mission, clock),
            given("repair", study.repair, clock),
            given("confidence", study.confidence, Dimension::PLAIN),
            given("sample_size", (failures?.value() * simulated.runs as f64).round(), Dimension::PLAIN),
            bounded("mut", up?, clock, true),
            bounded("mdt", down?, clock, false),
            bounded("mtbf", cycle?, clock, true),
            bounded("reliability", reliability?, Dimension::PLAIN, true),
            bounded("maintainability", maintainability?, Dimension::PLAIN, true),
            bounded("availability", availability?, Dimension::PLAIN, true),
        ];
        let mut tables = vec![Table::new("figures", &["quantity", "value", "lower", "upper"], figures)];
        tables.extend(self.tables(&mut estimates, clock));
        let note =
            "The bounds are one-sided. `reliability` is that of an up time in the long run, not that of a new system.";
        Some(Sheet {
            tables,
            notes: self.surveys.iter().map(|survey| survey.verdict.clone()).chain([note.to_owned()]).collect(),
            simulated: Some(simulated),
            ..Sheet::new(crate::ir::Method::Simulation)
        })
    }

    fn tables(&self, estimates: &mut impl Iterator<Item = Option<Estimate>>, clock: Dimension) -> Vec<Table> {
        let mut next =
            |dimension| estimates.next().flatten().map_or(Cell::Empty, |estimate| Cell::Sampled(estimate, dimension));
        let (mut reliability, mut rates, mut from) = (Vec::new(), Vec::new(), 0.0);
        let fitted = |survey: usize, dimension, of: &dyn Fn(&Distribution) -> Option<f64>| {
            let value = self.surveys[survey].chosen.as_ref().and_then(of).filter(|value| value.is_finite());
            value.map_or(Cell::Empty, |value| Cell::Bound(Estimate::relative(value, 1e-8), dimension))
        };
        let per_time = clock.raised(-1.0);
        for &to in &self.grids[0] {
            let mean_rate = |life: &Distribution| {
                let [before, after] = [from, to].map(|time| {
                    Some((life.at(time).ok()?.survival(), life.integral_to(time, Tail::survival).ok()?.value()))
                });
                Some((before?.0 - after?.0) / (after?.1 - before?.1))
            };
            let (survival, hazard) = (
                fitted(0, Dimension::PLAIN, &|life| Some(life.at(to).ok()?.survival())),
                fitted(0, per_time, &|life| Some(life.at(to).ok()?.hazard)),
            );
            reliability.push(vec![Cell::given(to, clock), next(Dimension::PLAIN), survival, hazard]);
            rates.push(vec![
                Cell::given(from, clock),
                Cell::given(to, clock),
                next(per_time),
                fitted(0, per_time, &mean_rate),
            ]);
            from = to;
        }
        let repair = |&time: &f64| {
            vec![
                Cell::given(time, clock),
                next(Dimension::PLAIN),
                fitted(1, Dimension::PLAIN, &|repair| Some(repair.at(time).ok()?.probability())),
            ]
        };
        let repairs = self.grids[1].iter().map(repair).collect();
        let row = |name: &String| {
            vec![
                Cell::text(if name.is_empty() { "(a group)" } else { name }),
                next(Dimension::PLAIN),
                next(Dimension::PLAIN),
            ]
        };
        let mut causes: Vec<Vec<Cell>> = self.names.iter().map(row).collect();
        let shares = |row: &[Cell]| [1, 2].map(|column| row[column].estimate().map_or(0.0, Estimate::value));
        causes.retain(|row| shares(row) != [0.0; 2]);
        causes.sort_by(|a, b| shares(b).partial_cmp(&shares(a)).unwrap_or(std::cmp::Ordering::Equal));
        vec![
            Table::new("reliability", &["time", "observed", "fitted", "fitted_hazard"], reliability),
            Table::new("failure_rate", &["from", "to", "observed", "fitted"], rates),
            Table::new("maintainability", &["time", "observed", "fitted"], repairs),
            Table::new("causes", &["part", "downtime_share", "failure_share"], causes),
            self.surveys[0].table.clone(),
            self.surveys[1].table.clone(),
        ]
    }
}
