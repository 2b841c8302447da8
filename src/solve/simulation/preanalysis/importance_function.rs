//! The importance function for splitting: the approximate probability of failure from a state, and the events that
//! raise it sharply.
//!
//! It evaluates the structure's BDD with rough unavailabilities, and scores a state of a process by its most likely
//! path to failure. It only directs the effort: a poor one costs time, but does not bias the result.

use rustc_hash::FxHashMap;

use super::earliest::standby_switches;
use super::reachability::{MAX_TIMED_RATE, ReachabilityGraph, Transition};
use super::warm_up::exponential_rate;
use super::{TIME_LIMIT, TINY, time_at_hazard};
use crate::solve::bdd::StructureFunction;
use crate::solve::simulation::engine::SimulationState;
use crate::solve::system::{CompiledModel, Leaf, Part};

/// An event is forced if it multiplies the importance by at least this.
const MIN_IMPORTANCE_GAIN: f64 = 2.0;
/// Probabilities are capped at this, so that every event that matters raises the importance by `MIN_IMPORTANCE_GAIN`.
const MAX_PROBABILITY: f64 = 0.25;
/// The cache of starts is cleared when it holds about this many outcomes, which bounds its memory.
const MAX_CACHE_SIZE: usize = 1 << 24;
/// A part is made to start failed with at most this probability, so that the weight of the other outcome stays below 2.
const MAX_START_BIAS: f64 = 0.5;
/// With one repairer, an outage is taken to include a wait of half a repair.
const QUEUEING_FACTOR: f64 = 1.5;

pub struct ImportanceFunction<'a> {
    model: &'a CompiledModel<'a>,
    graphs: &'a [ReachabilityGraph],
    logic: StructureFunction,
    /// The approximate unavailability due to each part, and to each common cause.
    parts: Vec<f64>,
    causes: Vec<f64>,
    /// For each state of each process, the probability of its most likely path to a down state.
    states: Vec<Vec<f64>>,
    /// About how long an outage of each part lasts, within the mission.
    outages: Vec<f64>,
    /// The wearing parts in a member of a `standby` that another part can stop.
    interrupted: Vec<usize>,
    mission: f64,
    /// The longest finite outage: the time scale on which failures must overlap.
    pub outage_scale: f64,
}

/// The importance of a state, and the events worth forcing in it.
pub struct StateImportance {
    pub importance: f64,
    pub events: Vec<ForcibleEvent>,
}

pub struct ForcibleEvent {
    pub clock: usize,
    pub rule: Option<usize>,
    /// The expected importance after the event.
    pub importance: f64,
    /// The approximate time for which the importance stays raised.
    pub duration: f64,
}

/// All that the importance depends on: the state of each process, then the blocks that have failed, and [`END_OF_KEY`].
/// If none has, the spares that wait with a used life stand in their place, numbered on from the blocks. They are far
/// likelier to fail when called on than new ones, which pilots can learn only if such states are told apart.
pub type StateKey = Vec<u32>;

/// No key is empty, since the C library is very slow to compare two slices that point nowhere.
const END_OF_KEY: u32 = u32::MAX;

/// The biased probability that the next part starts failed, given the outcomes of the parts before it.
pub type StartCache = FxHashMap<Vec<bool>, f64>;

impl<'a> ImportanceFunction<'a> {
    /// The error says why importance sampling does not apply to the model. The mission may be infinite.
    pub fn new(
        model: &'a CompiledModel<'a>,
        graphs: &'a [ReachabilityGraph],
        mission: f64,
    ) -> Result<Self, &'static str> {
        let mixes_atoms = |part: &Part| {
            part.life.as_ref().is_some_and(|life| life.has_atoms && life.law.support().0 < life.law.support().1)
        };
        if model.is_discrete() {
            return Err("time is discrete");
        } else if model.negates() {
            return Err("a repair can bring the gate about, through `not` or `xor`");
        } else if model.has_cascades() {
            return Err("a trigger or a shared spare passes failures on");
        } else if !model.shelves.is_empty() {
            return Err("a stock of spares remembers earlier failures");
        } else if !model.demands.is_empty() {
            return Err("a common cause strikes on demand");
        } else if model.parts.iter().any(mixes_atoms) {
            return Err("a life mixes a fixed time with others");
        } else if graphs.iter().any(|graph| !graph.is_complete) {
            return Err("a process has too many states");
        } else if let Some(obstacle) = graphs.iter().find_map(|graph| graph.obstacle) {
            return Err(obstacle);
        }
        let logic = StructureFunction::new(model.structure, model.settings).map_err(|_| "the logic is too large")?;
        let outages: Vec<f64> = model.parts.iter().map(|part| outage_length(part, model).min(mission)).collect();
        let outage_scale = outages.iter().copied().filter(|outage| outage.is_finite()).fold(0.0, f64::max);
        let mut parts: Vec<f64> = model
            .parts
            .iter()
            .zip(&outages)
            .map(|(part, &outage)| {
                let planned = planned_unavailability(part);
                let has_fixed_life = part.life.as_ref().is_some_and(|life| life.has_atoms);
                let by_failure = rough_unavailability(part, outage, mission);
                // An outage that comes by the calendar is no risk at other times. If it counted for a part that fails the
                // system alone, no rarer event would seem worth forcing.
                match (has_fixed_life || planned > 0.0) && fails_alone(part, &logic, model) {
                    true if has_fixed_life => TINY,
                    true => by_failure,
                    false => (by_failure + planned).min(MAX_PROBABILITY),
                }
            })
            .collect();
        for (group, switch) in standby_switches(model) {
            for &block in group.members.iter().flat_map(|&member| &model.nodes[member].held) {
                if let Some(Leaf::Part(part)) = model.nodes[block].leaf {
                    parts[part] = (parts[part] + (1.0 - switch).max(0.0)).min(MAX_PROBABILITY);
                }
            }
        }
        let mut causes = vec![0.0; model.structure.causes.len()];
        model
            .shocks
            .iter()
            .for_each(|shock| causes[shock.cause] = (shock.rate * outage_scale).clamp(TINY, MAX_PROBABILITY));
        let stays: Vec<f64> = graphs.iter().map(|graph| shortest_sojourn(graph).min(mission)).collect();
        let states = graphs.iter().zip(&stays).map(|(graph, &stay)| state_importances(graph, stay)).collect();
        let outage_scale = stays.into_iter().filter(|stay| stay.is_finite()).fold(outage_scale, f64::max);
        let members = standby_switches(model).flat_map(|(group, _)| &group.members);
        let trains = members.filter(|&&member| model.nodes[member].group.is_some());
        let held = trains.flat_map(|&train| &model.nodes[train].held).filter_map(|&block| model.part_at(block));
        let wears = |&part: &usize| {
            let life = model.parts[part].life.as_ref();
            life.is_some_and(|life| exponential_rate(&life.law).is_none())
        };
        let interrupted = held.filter(wears).collect();
        Ok(Self { model, graphs, logic, parts, causes, states, outages, interrupted, mission, outage_scale })
    }

    /// What evaluating the logic costs, counted in plain events.
    pub fn work(&self) -> u64 {
        10 + self.logic.size() as u64 / 2
    }

    /// What finding a state in the cache costs.
    pub fn work_of_lookup(&self) -> u64 {
        1 + self.model.nodes.len() as u64 / 8
    }

    pub fn find_key(&self, sim: &SimulationState<'_>, key: &mut StateKey) {
        key.clear();
        let state = |process: usize| self.graphs[process].number(sim.state_of(process)).unwrap_or(0) as u32;
        key.extend((0..self.graphs.len()).map(state));
        for (block, node) in self.model.nodes.iter().enumerate() {
            if sim.is_block_down(block) && (node.leaf.is_some() || sim.is_stuck(block)) {
                key.push(block as u32);
            }
        }
        // Each further state leaves fewer pilot branches for the others, so this is kept to where it has paid.
        if key.len() == self.graphs.len() && self.mission.is_infinite() {
            let used = self.interrupted.iter().filter(|&&part| sim.waits_with_used_life(part));
            key.extend(used.map(|&part| (self.model.nodes.len() + part) as u32));
        }
        key.push(END_OF_KEY);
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

    pub fn evaluate(&self, key: &StateKey) -> StateImportance {
        let (model, (states, failed)) = (self.model, key[..key.len() - 1].split_at(self.graphs.len()));
        let mut chances = self.chances(|process| states[process] as usize);
        for &block in failed.iter().filter(|&&block| (block as usize) < model.nodes.len()) {
            chances[block as usize] = 1.0;
            model.nodes[block as usize].held.iter().for_each(|&held| chances[held] = 1.0);
        }
        let (importance, by_block, by_cause) = self.logic.at(&chances, &self.causes);
        let is_worth_forcing = |after: f64| after >= MIN_IMPORTANCE_GAIN * importance && after > 0.0;
        let after = |block: usize, chance: f64| importance + (chance - chances[block]) * by_block[block];
        let has_hazard = |part: &Part| part.life.as_ref().is_some_and(|life| !life.has_atoms);
        let mut events = Vec::new();
        for (clock, part) in model.parts.iter().enumerate().filter(|(_, part)| has_hazard(part)) {
            events.push(ForcibleEvent {
                clock,
                rule: None,
                importance: after(part.block, 1.0),
                duration: self.outages[clock],
            });
        }
        for shock in &model.shocks {
            let importance = importance + (1.0 - self.causes[shock.cause]) * by_cause[shock.cause];
            let duration = shock.parts.iter().map(|&part| self.outages[part]).fold(0.0, f64::max);
            events.push(ForcibleEvent { clock: shock.clock, rule: None, importance, duration });
        }
        events.retain(|step| is_worth_forcing(step.importance));
        for (process, compiled) in model.processes.iter().enumerate() {
            for outcomes in self.graphs[process].transitions[states[process] as usize].chunk_by(|a, b| a.rule == b.rule)
            {
                let results =
                    outcomes.iter().map(|step| (step.chance, after(compiled.block, self.states[process][step.to])));
                if results.clone().any(|(_, after)| is_worth_forcing(after)) {
                    let importance = results.map(|(chance, after)| chance * after.max(0.0)).sum();
                    let exit = |step: &Transition| {
                        self.graphs[process].transitions[step.to].iter().map(|step| step.rate).sum::<f64>()
                    };
                    let duration =
                        outcomes.iter().map(|step| exit(step).abs().recip().min(self.mission)).fold(0.0, f64::max);
                    let rule = outcomes[0].rule;
                    let clock = compiled.entries[rule].clock;
                    events.push(ForcibleEvent { clock, rule: Some(rule), importance, duration });
                }
            }
        }
        StateImportance { importance, events }
    }

    /// The biased probability that a part starts failed, given the outcomes `decided` of the earlier parts that may,
    /// and whether it was missing from the cache.
    pub fn biased_start_probability(&self, part: usize, decided: &[bool], cache: &mut StartCache) -> (f64, bool) {
        let (parts, own) = (&self.model.parts, self.model.parts[part].probability);
        if own >= MAX_PROBABILITY || self.mission.is_infinite() && parts[part].repair.is_some() {
            return (own, false);
        } else if let Some(&known) = cache.get(decided) {
            return (known, false);
        } else if cache.len() * decided.len() > MAX_CACHE_SIZE {
            cache.clear();
        }
        let mut chances = self.chances(|process| self.graphs[process].starts[0]);
        for (position, other) in parts.iter().filter(|other| other.probability > 0.0).enumerate() {
            let probability = decided.get(position).map_or(other.probability, |&is_failed| f64::from(is_failed));
            chances[other.block] += probability * (1.0 - chances[other.block]);
        }
        let (whole, by_block, _) = self.logic.at(&chances, &self.causes);
        let if_failed = whole + (1.0 - chances[parts[part].block]) * by_block[parts[part].block];
        let chance = if whole > 0.0 { (own * if_failed / whole).clamp(own, MAX_START_BIAS) } else { own };
        cache.insert(decided.to_vec(), chance);
        (chance, true)
    }
}

/// The approximate share of the time that tests and replacements take.
fn planned_unavailability(part: &Part) -> f64 {
    let duration = part.replacement.as_ref().map_or(0.0, |timer| time_at_hazard(&timer.law, 1.0).unwrap_or(0.0));
    duration / part.replace_at.min(part.replace_every) + part.tests.map_or(0.0, |tests| tests.duration / tests.period())
}

fn fails_alone(part: &Part, logic: &StructureFunction, model: &CompiledModel<'_>) -> bool {
    let mut chances = vec![0.0; model.nodes.len()];
    chances[part.block] = 1.0;
    logic.at(&chances, &vec![0.0; model.structure.causes.len()]).0 == 1.0
}

/// The approximate length of a part's outage, including the wait for a crew and for a proof test.
fn outage_length(part: &Part, model: &CompiledModel<'_>) -> f64 {
    let Some(repair) = &part.repair else { return f64::INFINITY };
    let queue = if part.crew.is_some_and(|crew| model.crews[crew] == 1) { QUEUEING_FACTOR } else { 1.0 };
    queue * time_at_hazard(&repair.law, 1.0).unwrap_or(TIME_LIMIT) + 0.5 * part.test_interval()
}

/// The approximate unavailability of a part. It is positive even if repair is immediate, so that the failure is forced.
fn rough_unavailability(part: &Part, outage: f64, mission: f64) -> f64 {
    let Some(life) = &part.life else { return 0.0 };
    let typical = time_at_hazard(&life.law, 1.0).unwrap_or(TIME_LIMIT).min(TIME_LIMIT);
    let span = (part.age + mission).min(part.renewal_age()).min(typical).max(TINY);
    let rate = life.law.cumulative_hazard(span).unwrap_or(1.0).min(1.0) / span;
    if outage == 0.0 || rate == 0.0 { TINY } else { (rate * outage).clamp(TINY, MAX_PROBABILITY) }
}

fn shortest_sojourn(graph: &ReachabilityGraph) -> f64 {
    let rates = graph.transitions.iter().flatten().map(|edge| edge.rate);
    rates.filter(|&rate| rate < MAX_TIMED_RATE).fold(0.0, f64::max).recip()
}

fn state_importances(graph: &ReachabilityGraph, stay: f64) -> Vec<f64> {
    let exits: Vec<f64> = graph
        .transitions
        .iter()
        .map(|transitions| transitions.iter().map(|step| step.rate).sum::<f64>() + stay.recip())
        .collect();
    let costs = graph.least_costs(graph.down_states(), true, |cost, from, step| {
        cost - (step.rate / exits[from]).min(MAX_PROBABILITY).ln()
    });
    costs.into_iter().map(|cost| (-cost).exp()).collect()
}
