//! A second opinion on a structure, from a Bayesian network with a node for each event and gate.

use super::analysis::OverTime;
use super::dependence::recovers;
use super::gates::Gate;
use super::life::Life;
use super::plan::{Origin, Plan};
use super::source::Source;
use super::{Component, Logic, value_or};
use crate::ir::Method;
use crate::ir::structure::Ageing;
use crate::solve::choice::Refusal;
use crate::solve::network::{Failure, Network, check_size};
use crate::solve::{Settings, Solved};

const USUAL_INTERVALS: usize = 200;

/// The chances of being up and of being down, and the method with the intervals that it needed, if any.
pub fn chances(plan: &Plan, time: Option<f64>, method: Method, settings: &Settings) -> Solved<([f64; 2], Method)> {
    let intervals = if let Method::Intervals(count) = method { count } else { USUAL_INTERVALS };
    let readings = OverTime::new(plan, settings).readings(time, false)?;
    let (mut network, mut nodes, mut used) = (Network::default(), Vec::new(), Method::BayesNet);
    for gate in &plan.gates.0[..=plan.root] {
        let inputs: Vec<usize> = gate.inputs().iter().map(|&input| nodes[input]).collect();
        nodes.push(match *gate {
            Gate::Constant(truth) => function(&mut network, &[], 2, |_| usize::from(truth)),
            Gate::Event(event) if let Origin::Island(output) = plan.events[event].origin => {
                let slices = Slices { count: intervals, time: time.unwrap_or_default(), settings };
                let stages = stages(plan, event, output).filter(|_| time.is_some()).ok_or_else(|| {
                    let reason = "intervals cover only a `standby` that needs one part, or a `load_share` with one to spare, without repair";
                    Refusal { span: plan.structure.blocks[output].span, reason }.of(Some(method))
                })?;
                used = Method::Intervals(intervals);
                let last = slices.add(&mut network, &stages)?;
                function(&mut network, &[last], 2, |interval| usize::from(interval[0] < intervals))
            }
            Gate::Event(event) => {
                let chance = readings[plan.events[event].source].chance;
                network.add(&[], 2, vec![chance.up.value, chance.down.value])
            }
            Gate::Not(_) => function(&mut network, &inputs, 2, |input| 1 - input[0]),
            Gate::Xor(_) if inputs[0] == inputs[1] => function(&mut network, &[], 2, |_| 0),
            Gate::Xor(_) => function(&mut network, &inputs, 2, |input| input[0] ^ input[1]),
            Gate::AtLeast(count, _) => vote(&mut network, count, &inputs)?,
        });
    }
    match network.marginals(&[nodes[plan.root]]) {
        Ok(mut marginals) => marginals.remove(0).map(|chances| ([chances[0], chances[1]], used)),
        Err(Failure::TooDense(limit)) => Err(limit),
        Err(Failure::ImpossibleEvidence) => unreachable!("there is no evidence"),
    }
}

/// A node whose outcome follows from those of its parents.
fn function(network: &mut Network, parents: &[usize], size: usize, outcome: impl Fn(&[usize]) -> usize) -> usize {
    let mut rows = vec![Vec::new()];
    for &parent in parents {
        rows = rows
            .iter()
            .flat_map(|row| (0..network.sizes[parent]).map(move |value| [&row[..], &[value]].concat()))
            .collect();
    }
    let values =
        rows.iter().map(|row| outcome(row)).flat_map(|outcome| (0..size).map(move |value| f64::from(value == outcome)));
    network.add(parents, size, values.collect())
}

/// A chain of counters, of the failed inputs or of the working ones, whichever stops at the smaller number.
fn vote(network: &mut Network, count: usize, inputs: &[usize]) -> Solved<usize> {
    let (counted, enough) = if 2 * count <= inputs.len() + 1 { (1, count) } else { (0, inputs.len() + 1 - count) };
    check_size((2 * inputs.len() * (enough + 1) * (enough + 1)) as f64)?;
    let mut counter = function(network, &[], enough + 1, |_| 0);
    for &input in inputs {
        counter = function(network, &[counter, input], enough + 1, |row| {
            (row[0] + usize::from(row[1] == counted)).min(enough)
        });
    }
    Ok(function(network, &[counter], 2, |row| usize::from((row[0] == enough) == (counted == 1))))
}

/// The parts of a group, and for a `standby` the chance that a spare starts.
struct Stages<'a> {
    parts: Vec<(&'a Component, crate::source::Span)>,
    switch: Option<f64>,
}

fn stages(plan: &Plan, event: usize, mut output: usize) -> Option<Stages<'_>> {
    let blocks = &plan.structure.blocks;
    let group = loop {
        let group = blocks[output].group().filter(|group| group.ageing == Ageing::Always)?;
        match (&group.logic, &group.members[..]) {
            (Logic::Failed(1), &[only]) => output = only,
            _ => break group,
        }
    };
    let switch = match &group.logic {
        Logic::Standby { need: 1, switch } => Some(value_or(switch, 1.0)),
        &Logic::LoadShare { need } if need + 1 == group.members.len() => None,
        _ => return None,
    };
    let is_plain = |member: usize| {
        !recovers(&blocks[member]) && !plan.structure.causes.iter().any(|cause| cause.members.contains(&member))
    };
    let parts = group
        .members
        .iter()
        .map(|&member| Some((blocks[member].component().filter(|_| is_plain(member))?, blocks[member].span)));
    let parts = parts.collect::<Option<_>>()?;
    matches!(plan.sources[plan.events[event].source], Source::Process(_)).then_some(Stages { parts, switch })
}

/// A mission cut into equal intervals. A node has an outcome for each, and a last one for lasting through them all.
/// Whatever fails in an interval is taken to fail in its middle.
struct Slices<'a> {
    count: usize,
    time: f64,
    settings: &'a Settings,
}

impl Slices<'_> {
    fn at(&self, intervals: f64) -> f64 {
        self.time * intervals / self.count as f64
    }

    /// The chance that a part still works at an age, counted from the start of the mission.
    fn survives(&self, life: &Life, age: f64) -> Solved<f64> {
        Ok(life.unrepaired(age).map_err(life.explain(self.settings))?.chance.up.value)
    }

    /// The chances of the outcomes of something that starts in an interval and lasts to each time with some chance.
    fn row(&self, first: usize, lasts: impl Fn(f64) -> Solved<f64>) -> Solved<Vec<f64>> {
        let (mut row, mut left) = (vec![0.0; first], 1.0);
        for interval in first..self.count {
            let later = lasts(self.at(interval as f64 + 1.0))?.min(left);
            row.push(left - later);
            left = later;
        }
        row.push(left);
        Ok(row)
    }

    /// Gives the node of the interval in which the group goes down.
    fn add(&self, network: &mut Network, Stages { parts, switch }: &Stages<'_>) -> Solved<usize> {
        let size = self.count + 1;
        check_size((size as f64).powi(2) * parts.len() as f64)?;
        let lives: Vec<Life> = parts.iter().map(|&(part, span)| Life::new(part, span)).collect::<Solved<_>>()?;
        let Some(switch) = switch else { return self.add_shared(network, parts, &lives) };
        let mut latest = network.add(&[], size, self.row(0, |time| self.survives(&lives[0], time))?);
        for ((part, _), life) in parts.iter().zip(&lives).skip(1) {
            let rows = (0..size).map(|first| {
                let needed = self.at(first as f64 + 0.5);
                self.row(first, |time| {
                    Ok(switch * self.survives(life, value_or(&part.dormant, 0.0) * needed + time - needed)?)
                })
            });
            latest = network.add(&[latest], size, rows.collect::<Solved<Vec<_>>>()?.concat());
        }
        Ok(latest)
    }

    /// One node says which part fails first and when, and the next when another follows.
    fn add_shared(
        &self,
        network: &mut Network,
        parts: &[(&Component, crate::source::Span)],
        lives: &[Life],
    ) -> Solved<usize> {
        let others = |skipped: usize, age: &dyn Fn(usize) -> f64| {
            (0..lives.len())
                .filter(|&other| other != skipped)
                .map(|other| self.survives(&lives[other], age(other)))
                .product::<Solved<f64>>()
        };
        let (mut first, mut second) = (Vec::new(), Vec::new());
        for (index, life) in lives.iter().enumerate() {
            for (interval, chance) in
                self.row(0, |time| self.survives(life, time))?.into_iter().enumerate().take(self.count)
            {
                let failed = self.at(interval as f64 + 0.5);
                let still_up = others(index, &|_| failed)?;
                let speed = |other: usize| value_or(&parts[other].0.overloaded.first().copied(), 1.0);
                first.push(chance * still_up);
                second.extend(self.row(interval, |time| {
                    Ok(others(index, &|other| failed + speed(other) * (time - failed))?
                        / still_up.max(f64::MIN_POSITIVE))
                })?);
            }
        }
        first.push(others(usize::MAX, &|_| self.time)?);
        second.extend(self.row(self.count, |_| Ok(1.0))?);
        let first = network.add(&[], first.len(), first);
        Ok(network.add(&[first], self.count + 1, second))
    }
}
