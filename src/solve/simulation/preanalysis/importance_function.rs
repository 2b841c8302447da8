//! How near a state is to failure, roughly, and which events bring it much nearer.
//!
//! The guide only steers where the effort goes. A poor one costs time, and does not bias the result.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::sketch::{AT_ONCE, Move, Sketch};
use crate::solve::bdd::Sensitivity;
use crate::solve::simulation::engine::{CompiledModel, Leaf, Part, SimulationState};
use crate::solve::system::{Logic, value_or};

/// An event is brought about if it makes failure at least this much likelier.
const STEP: f64 = 2.0;
/// No event counts as likelier than this, so that each one that matters is a step.
const LIKELIEST: f64 = 0.25;
const MAX_REMEMBERED: usize = 1 << 20;

pub struct ImportanceFunction<'a> {
    model: &'a CompiledModel<'a>,
    sketches: &'a [Sketch],
    logic: Sensitivity,
    /// The chance that each part, and each shock, is at work at a given moment.
    parts: Vec<f64>,
    causes: Vec<f64>,
    /// For each state of each process, the chance of its likeliest way down.
    states: Vec<Vec<f64>>,
    /// About how long an outage of each part lasts, within the mission.
    outages: Vec<f64>,
    mission: f64,
    /// The longest of those that end.
    pub exposure: f64,
}

pub struct Prospect {
    pub nearness: f64,
    pub steps: Vec<Step>,
}

pub struct Step {
    pub clock: usize,
    pub rule: Option<usize>,
    /// The mean nearness after it, and about how long that lasts.
    pub nearness: f64,
    pub duration: f64,
}

/// What one thread has worked out so far.
#[derive(Default)]
pub struct Memory {
    key: Vec<u32>,
    prospects: FxHashMap<Vec<u32>, Rc<Prospect>>,
    /// By the parts that have been decided at the start, the chance with which to fail the next.
    starts: FxHashMap<Vec<bool>, f64>,
    size: usize,
}

impl<'a> ImportanceFunction<'a> {
    /// Or why the model has none. The mission may be infinite.
    pub fn new(model: &'a CompiledModel<'a>, sketches: &'a [Sketch], mission: f64) -> Result<Self, &'static str> {
        let mixes_atoms = |part: &Part| {
            part.life.as_ref().is_some_and(|life| life.has_atoms && life.law.support().0 < life.law.support().1)
        };
        if model.is_discrete() {
            return Err("time is discrete");
        } else if model.negates() {
            return Err("a repair can bring the gate about, through `not` or `xor`");
        } else if model.parts.iter().any(mixes_atoms) {
            return Err("a life mixes a fixed time with others");
        } else if sketches.iter().any(|sketch| !sketch.is_whole) {
            return Err("a process has too many states");
        } else if let Some(obstacle) = sketches.iter().find_map(|sketch| sketch.obstacle) {
            return Err(obstacle);
        }
        let logic = Sensitivity::new(model.structure, model.settings).map_err(|_| "the logic is too large")?;
        let outages: Vec<f64> = model.parts.iter().map(|part| outage_of(part, model).min(mission)).collect();
        let exposure = outages.iter().copied().filter(|outage| outage.is_finite()).fold(0.0, f64::max);
        let mut parts: Vec<f64> =
            model.parts.iter().zip(&outages).map(|(part, &outage)| chance_of(part, outage, mission)).collect();
        for group in model.nodes.iter().filter_map(|node| node.group) {
            let Logic::Standby { switch, .. } = &group.logic else { continue };
            for &block in group.members.iter().flat_map(|&member| &model.nodes[member].held) {
                if let Some(Leaf::Part(part)) = model.nodes[block].leaf {
                    parts[part] = (parts[part] + (1.0 - value_or(switch, 1.0)).max(0.0)).min(LIKELIEST);
                }
            }
        }
        let mut causes = vec![0.0; model.structure.causes.len()];
        model.shocks.iter().for_each(|shock| causes[shock.cause] = (shock.rate * exposure).clamp(1e-30, LIKELIEST));
        let stays: Vec<f64> = sketches.iter().map(|sketch| shortest_stay(sketch).min(mission)).collect();
        let states = sketches.iter().zip(&stays).map(|(sketch, &stay)| nearness_of_states(sketch, stay)).collect();
        let exposure = stays.into_iter().filter(|stay| stay.is_finite()).fold(exposure, f64::max);
        Ok(Self { model, sketches, logic, parts, causes, states, outages, mission, exposure })
    }

    /// What evaluating the logic costs, counted in plain events.
    pub fn work(&self) -> u64 {
        10 + self.logic.size() as u64 / 2
    }

    /// Also says whether it had to be worked out.
    pub fn prospect(&self, sim: &SimulationState<'_>, memory: &mut Memory) -> (Rc<Prospect>, bool) {
        let model = self.model;
        memory.key.clear();
        let state = |process: usize| self.sketches[process].number(sim.state_of(process)).unwrap_or(0) as u32;
        memory.key.extend((0..self.sketches.len()).map(state));
        let is_lost =
            |&block: &usize| sim.is_block_down(block) && (model.nodes[block].leaf.is_some() || sim.is_stuck(block));
        memory.key.extend((0..model.nodes.len()).filter(is_lost).map(|block| block as u32));
        if let Some(known) = memory.prospects.get(&memory.key) {
            return (known.clone(), false);
        } else if memory.size > MAX_REMEMBERED {
            (memory.prospects, memory.size) = Default::default();
        }
        let prospect = Rc::new(self.work_out(memory.key.split_at(self.sketches.len())));
        memory.size += 8 + memory.key.len() + prospect.steps.len();
        memory.prospects.insert(memory.key.clone(), prospect.clone());
        (prospect, true)
    }

    /// The chance of each block that is a part or a process.
    fn chances(&self, state_of: impl Fn(usize) -> usize) -> Vec<f64> {
        let chance = |leaf| match leaf {
            Some(Leaf::Part(part)) => self.parts[part],
            Some(Leaf::Process(process)) => self.states[process][state_of(process)],
            None => 0.0,
        };
        self.model.nodes.iter().map(|node| chance(node.leaf)).collect()
    }

    fn work_out(&self, (states, lost): (&[u32], &[u32])) -> Prospect {
        let model = self.model;
        let mut chances = self.chances(|process| states[process] as usize);
        for &block in lost {
            chances[block as usize] = 1.0;
            model.nodes[block as usize].held.iter().for_each(|&held| chances[held] = 1.0);
        }
        let (nearness, by_block, by_cause) = self.logic.at(&chances, &self.causes);
        let is_step = |after: f64| after >= STEP * nearness && after > 0.0;
        let after = |block: usize, chance: f64| nearness + (chance - chances[block]) * by_block[block];
        let wears = |part: &Part| part.life.as_ref().is_some_and(|life| !life.has_atoms);
        let mut steps = Vec::new();
        for (clock, part) in model.parts.iter().enumerate().filter(|(_, part)| wears(part)) {
            steps.push(Step { clock, rule: None, nearness: after(part.block, 1.0), duration: self.outages[clock] });
        }
        for shock in &model.shocks {
            let nearness = nearness + (1.0 - self.causes[shock.cause]) * by_cause[shock.cause];
            let duration = shock.parts.iter().map(|&part| self.outages[part]).fold(0.0, f64::max);
            steps.push(Step { clock: shock.clock, rule: None, nearness, duration });
        }
        steps.retain(|step| is_step(step.nearness));
        for (process, compiled) in model.processes.iter().enumerate() {
            for outcomes in self.sketches[process].moves[states[process] as usize].chunk_by(|a, b| a.rule == b.rule) {
                let results =
                    outcomes.iter().map(|step| (step.chance, after(compiled.block, self.states[process][step.to])));
                if results.clone().any(|(_, after)| is_step(after)) {
                    let nearness = results.map(|(chance, after)| chance * after.max(0.0)).sum();
                    let exit =
                        |step: &Move| self.sketches[process].moves[step.to].iter().map(|step| step.rate).sum::<f64>();
                    let duration =
                        outcomes.iter().map(|step| exit(step).abs().recip().min(self.mission)).fold(0.0, f64::max);
                    steps.push(Step {
                        clock: compiled.entries[outcomes[0].rule].clock,
                        rule: Some(outcomes[0].rule),
                        nearness,
                        duration,
                    });
                }
            }
        }
        Prospect { nearness, steps }
    }

    /// The chance with which to fail a part at the start, after those before it that may be have been decided. Also
    /// says whether it had to be worked out.
    pub fn chance_at_start(&self, part: usize, decided: &[bool], memory: &mut Memory) -> (f64, bool) {
        let (parts, own) = (&self.model.parts, self.model.parts[part].probability);
        if own >= LIKELIEST || self.mission.is_infinite() && parts[part].repair.is_some() {
            return (own, false);
        } else if let Some(&known) = memory.starts.get(decided) {
            return (known, false);
        } else if memory.starts.len() * decided.len() > 16 * MAX_REMEMBERED {
            memory.starts.clear();
        }
        let mut chances = self.chances(|process| self.sketches[process].starts[0]);
        for (position, other) in parts.iter().filter(|other| other.probability > 0.0).enumerate() {
            let probability = decided.get(position).map_or(other.probability, |&is_failed| f64::from(is_failed));
            chances[other.block] += probability * (1.0 - chances[other.block]);
        }
        let (whole, by_block, _) = self.logic.at(&chances, &self.causes);
        let if_failed = whole + (1.0 - chances[parts[part].block]) * by_block[parts[part].block];
        let chance = if whole > 0.0 { (own * if_failed / whole).clamp(own, 0.5) } else { own };
        memory.starts.insert(decided.to_vec(), chance);
        (chance, true)
    }
}

/// Roughly. A repair that takes no time still leaves the part a chance, so that its failure is a step.
fn outage_of(part: &Part, model: &CompiledModel<'_>) -> f64 {
    let Some(repair) = &part.repair else { return f64::INFINITY };
    let queue = if part.crew.is_some_and(|crew| model.crews[crew] == 1) { 1.5 } else { 1.0 };
    queue * repair.law.age_after(0.0, 1.0, 1e30).unwrap_or(1e30) + 0.5 * part.test_every.unwrap_or(0.0)
}

fn chance_of(part: &Part, outage: f64, mission: f64) -> f64 {
    let Some(life) = &part.life else { return 0.0 };
    let typical = life.law.age_after(0.0, 1.0, 1e30).unwrap_or(1e30).min(1e30);
    let span = (part.age + mission).min(part.replace_at).min(typical).max(1e-30);
    let rate = life.law.cumulative_hazard(span).unwrap_or(1.0).min(1.0) / span;
    if outage == 0.0 || rate == 0.0 { 1e-30 } else { (rate * outage).clamp(1e-30, LIKELIEST) }
}

fn shortest_stay(sketch: &Sketch) -> f64 {
    sketch
        .moves
        .iter()
        .flatten()
        .map(|step| step.rate)
        .filter(|&rate| rate < 1e-3 * AT_ONCE)
        .fold(0.0, f64::max)
        .recip()
}

fn nearness_of_states(sketch: &Sketch, stay: f64) -> Vec<f64> {
    let exits: Vec<f64> =
        sketch.moves.iter().map(|moves| moves.iter().map(|step| step.rate).sum::<f64>() + stay.recip()).collect();
    let costs = sketch.least_costs(sketch.down_states(), true, |cost, from, step| {
        cost - (step.rate / exits[from]).min(LIKELIEST).ln()
    });
    costs.into_iter().map(|cost| (-cost).exp()).collect()
}
