//! Each part's share of the downtime and of the failures of a system, all from one set of runs.

use std::collections::BTreeSet;

use super::long_run::{self, DOWN, FAILURES, LENGTH, WindowScorer, Windowed};
use super::run_length::size_runs;
use crate::ir::{CauseShare, MeasureKind};
use crate::numeric::Estimate;
use crate::solve::simulation::engine::{Sampler, SimulationState, just_after};
use crate::solve::simulation::preanalysis::{earliest_failure, longest_outage, reachability_graphs};
use crate::solve::simulation::replications::Experiment;
use crate::solve::simulation::stopping_rule::TargetEstimate;
use crate::solve::simulation::sums::{Target, TargetKind};
use crate::solve::simulation::trajectory::{Scorer, Sojourn};
use crate::solve::space::Extent;
use crate::solve::system::{CompiledModel, Leaf, recovers};
use crate::solve::{Question, Simulated, Solved};

/// Shares each moment of an outage, and each failure, equally among the parts that cause it.
#[derive(Clone)]
pub struct Attribution<'q> {
    pub windows: WindowScorer<'q>,
    /// The names of all possible causes.
    pub names: Vec<String>,
    /// Whether the causes are the named states of a lone process, and not parts.
    by_state: bool,
    reached: BTreeSet<usize>,
    responsible: Vec<usize>,
    /// If they are kept: the up times, and the outages.
    pub kept: Option<[Vec<f64>; 2]>,
}

impl Attribution<'_> {
    pub fn new(model: &CompiledModel<'_>) -> Self {
        let (names, by_state) = causes_in(model);
        Self {
            windows: WindowScorer::new(Vec::new()),
            names,
            by_state,
            reached: BTreeSet::new(),
            responsible: Vec::new(),
            kept: None,
        }
    }

    /// A cause's share of the downtime, and of the failures.
    pub fn targets_of(&self, cause: usize) -> [Target; 2] {
        let [downtime, failures] = self.scores_of(cause);
        [
            Target::new(downtime, Some(DOWN), TargetKind::Probability),
            Target::new(failures, Some(FAILURES), TargetKind::Probability),
        ]
    }

    /// The scores of a cause's downtime and of its failures.
    fn scores_of(&self, cause: usize) -> [usize; 2] {
        [0, 1].map(|kind| self.windows.score_count() + 2 * cause + kind)
    }

    fn attribute(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, kind: usize, amount: f64) {
        self.reached.clear();
        self.responsible.clear();
        self.reached.insert(sim.model.root());
        // A group comes after its members, so each block is met once however many hold it.
        while let Some(block) = self.reached.pop_last() {
            let (node, before) = (&sim.model.nodes[block], self.reached.len());
            let members = node.group.into_iter().flat_map(|group| &group.members);
            self.reached.extend(members.filter(|&&member| sim.is_block_down(member)));
            if node.leaf.is_some() || before + self.reached.len() + self.responsible.len() == 0 {
                self.responsible.push(if self.by_state { sim.state_of(0)[0] as usize } else { block });
            }
        }
        self.responsible
            .iter()
            .for_each(|&cause| scores[self.scores_of(cause)[kind]] += amount / self.responsible.len() as f64);
    }
}

impl<'q> Windowed<'q> for Attribution<'q> {
    fn windows(&mut self) -> &mut WindowScorer<'q> {
        &mut self.windows
    }
}

impl Scorer for Attribution<'_> {
    fn score_count(&self) -> usize {
        self.windows.score_count() + 2 * self.names.len()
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
            self.attribute(scores, sim, 0, weight * time);
        }
    }

    fn score_status_change(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, after: f64, weight: f64) {
        self.windows.score_status_change(scores, sim, after, weight);
        if self.windows.is_inside(sim.now) {
            self.kept.iter_mut().for_each(|kept| kept[usize::from(!sim.is_down())].push(after));
            if sim.is_down() {
                self.attribute(scores, sim, 1, weight);
            }
        }
    }

    fn finish_run(&self, scores: &mut [f64]) {
        self.windows.finish_run(scores);
    }

    fn supports_importance_sampling(&self) -> bool {
        !self.windows.has_periods()
    }
}

/// The names of all possible causes, and whether they are the states of a process.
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

/// The questions have one time. The whole downtime and the whole number of failures are held to the goal, and the shares
/// have the errors that this leaves them.
pub fn answer(model: &CompiledModel<'_>, questions: &[&Question]) -> Solved<Vec<TargetEstimate>> {
    let (mission, structure) = (questions[0].argument.map(|time| time.0), model.structure);
    let graphs = reachability_graphs(model, Extent::Everything, 1.0)?;
    let may_be_down =
        mission != Some(0.0) && earliest_failure(model, &graphs) <= just_after(mission.unwrap_or(f64::MAX));
    let has_downtime = may_be_down && (longest_outage(model, &graphs, false) > 0.0 || model.negates());
    let has_failures =
        may_be_down && mission.map_or(structure.blocks.iter().any(recovers), |_| !structure.is_timeless());
    let (scorer, nothing) = (Attribution::new(model), (Some(Estimate::new(0.0, 0.0)), Simulated::default()));
    let totals = [
        (has_downtime, Target::new(DOWN, Some(LENGTH), TargetKind::Unbounded(1.0))),
        (has_failures, Target::new(FAILURES, Some(LENGTH), TargetKind::Unbounded(1.0))),
    ];
    let mut targets: Vec<Target> = totals.into_iter().filter_map(|(exists, target)| exists.then_some(target)).collect();
    let held = targets.len();
    if held == 0 {
        return Ok(vec![nothing; questions.len()]);
    }
    let asked = |question: &Question| match question.measure {
        MeasureKind::Cause(share, cause) => (share, cause),
        _ => unreachable!("the others are grouped apart"),
    };
    targets
        .extend(questions.iter().map(|own| asked(own)).map(|(share, cause)| scorer.targets_of(cause)[share as usize]));
    let mut experiment = Experiment { model, scorer, targets, effort: questions[0].effort };
    let mut results = match mission {
        Some(mission) => long_run::estimate_over_mission(&mut experiment, held, mission)?,
        None => {
            size_runs(&mut experiment, 0.0)?;
            long_run::estimate_targets(&mut experiment, held)?
        }
    };
    let shares = results.split_off(held);
    let whole = results.into_iter().fold(Simulated::default(), |all, (_, own)| all.and(own));
    let result = |((share, _), question): (TargetEstimate, &&Question)| match asked(question).0 {
        CauseShare::Downtime if !has_downtime => (nothing.0, whole),
        CauseShare::Failures if !has_failures => (nothing.0, whole),
        _ => (share, Simulated { meets_goal_in_column: !whole.fell_short, ..whole }),
    };
    Ok(shares.into_iter().zip(questions).map(result).collect())
}
