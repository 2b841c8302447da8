//! A cross-check of a structure by a Bayesian network with a node for each basic event and gate.
//!
//! Spares and shared loads become a discrete-time Bayesian network, whose nodes say in which interval a failure falls.

use super::closed_form::Life;
use super::event_model::EventModel;
use super::fault_tree::{EventOrigin, FaultTree};
use super::gates::Gate;
use super::quantification::Quantification;
use super::spare_group::{SpareGroup, SpareMember};
use crate::ir::Method;
use crate::solve::Obstacle;
use crate::solve::bayes_net::{Failure, Network};
use crate::solve::{Attempt, Settings};

/// Tables grow with the square of this, and the discretisation error falls with it.
const DEFAULT_INTERVALS: usize = 200;

/// The probabilities of being up and of being down, and the method, with its number of intervals if it needed any.
pub fn probabilities(
    tree: &FaultTree,
    time: Option<f64>,
    method: Method,
    settings: &Settings,
) -> Attempt<([f64; 2], Method)> {
    let intervals = if let Method::Intervals(count) = method { count } else { DEFAULT_INTERVALS };
    let event_values = Quantification::new(tree, settings).event_values(time, false)?;
    let (mut network, mut nodes, mut used) = (Network::new(settings), Vec::new(), Method::BayesNet);
    for gate in &tree.gates.0[..=tree.root] {
        let inputs: Vec<usize> = gate.inputs().iter().map(|&input| nodes[input]).collect();
        nodes.push(match *gate {
            Gate::Constant(truth) => deterministic(&mut network, &[], 2, |_| usize::from(truth)),
            Gate::Event(event) if let EventOrigin::DynamicModule(output) = tree.events[event].origin => {
                let discretised = TimeIntervals { count: intervals, time: time.unwrap_or_default(), settings };
                let is_alone = !matches!(tree.models[tree.events[event].model], EventModel::Conditional(..));
                let fits = |spares: &SpareGroup| {
                    is_alone && time.is_some() && (spares.is_sequence() || spares.has_one_to_spare())
                };
                let Some(spares) = SpareGroup::of(&tree.structure, output).filter(fits) else {
                    let reason =
                        "intervals cover only unrepaired components, in a group that needs one or has one to spare";
                    return Err(Obstacle { span: tree.structure.blocks[output].span, reason }.refusal(Some(method)));
                };
                used = Method::Intervals(intervals);
                let last = discretised.add(&mut network, &spares)?;
                deterministic(&mut network, &[last], 2, |interval| usize::from(interval[0] < intervals))
            }
            Gate::Event(event) => {
                let probabilities = event_values[tree.events[event].model].probabilities;
                network.add(&[], 2, vec![probabilities.up.value, probabilities.down.value])
            }
            Gate::Not(_) => deterministic(&mut network, &inputs, 2, |input| 1 - input[0]),
            Gate::Xor(_) if inputs[0] == inputs[1] => deterministic(&mut network, &[], 2, |_| 0),
            Gate::Xor(_) => deterministic(&mut network, &inputs, 2, |input| input[0] ^ input[1]),
            Gate::AtLeast(count, _) => vote(&mut network, count, &inputs)?,
        });
    }
    match network.marginals(&[nodes[tree.root]]) {
        Ok(mut marginals) => {
            Ok(marginals.remove(0).map(|probabilities| ([probabilities[0], probabilities[1]], used))?)
        }
        Err(Failure::TooDense(limit)) => Err(limit.into()),
        Err(Failure::ImpossibleEvidence) => unreachable!("there is no evidence"),
    }
}

/// Adds a deterministic node.
fn deterministic(network: &mut Network, parents: &[usize], size: usize, outcome: impl Fn(&[usize]) -> usize) -> usize {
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

/// A k-out-of-n gate as a chain of counters, of the failed inputs or of the working ones, whichever needs fewer states.
fn vote(network: &mut Network, count: usize, inputs: &[usize]) -> Attempt<usize> {
    let (counted, enough) = if 2 * count <= inputs.len() + 1 { (1, count) } else { (0, inputs.len() + 1 - count) };
    network.check_size((2 * inputs.len() * (enough + 1) * (enough + 1)) as f64)?;
    let mut counter = deterministic(network, &[], enough + 1, |_| 0);
    for &input in inputs {
        counter = deterministic(network, &[counter, input], enough + 1, |row| {
            (row[0] + usize::from(row[1] == counted)).min(enough)
        });
    }
    Ok(deterministic(network, &[counter], 2, |row| usize::from((row[0] == enough) == (counted == 1))))
}

/// A mission cut into equal intervals. A node has an outcome for each, and a last one for lasting through them all.
/// Whatever fails in an interval is taken to fail in its middle.
struct TimeIntervals<'a> {
    count: usize,
    time: f64,
    settings: &'a Settings,
}

impl TimeIntervals<'_> {
    fn at(&self, intervals: f64) -> f64 {
        self.time * intervals / self.count as f64
    }

    /// The probability that a part still works at an age, counted from the start of the mission.
    fn survival(&self, life: &Life, age: f64) -> Attempt<f64> {
        Ok(life.unrepaired(age).map_err(life.to_failure(self.settings))?.probabilities.up.value)
    }

    /// The distribution of the interval of failure, for something that starts in `first` and has the survival `lasts`.
    fn row(&self, first: usize, lasts: impl Fn(f64) -> Attempt<f64>) -> Attempt<Vec<f64>> {
        let (mut row, mut left) = (vec![0.0; first], 1.0);
        for interval in first..self.count {
            let later = lasts(self.at(interval as f64 + 1.0))?.min(left);
            row.push(left - later);
            left = later;
        }
        row.push(left);
        Ok(row)
    }

    /// The probability that a part which is called on at one time starts, and works until another.
    fn service_probability(&self, part: &SpareMember, from: f64, to: f64) -> Attempt<f64> {
        Ok(part.switch.unwrap_or(1.0)
            * self.survival(&part.life, part.initial_speed * from + part.speed(1) * (to - from))?)
    }

    /// Adds the nodes of a group, and returns the one for the interval in which the group goes down.
    fn add(&self, network: &mut Network, spares: &SpareGroup) -> Attempt<usize> {
        let (parts, size) = (&spares.parts, self.count.saturating_add(1));
        network.check_size((size as f64).powi(2) * parts.len() as f64)?;
        if !spares.is_sequence() {
            return self.add_with_one_to_spare(network, parts);
        }
        let mut latest = network.add(&[], size, self.row(0, |time| self.survival(&parts[0].life, time))?);
        for part in &parts[1..] {
            let rows = (0..size)
                .map(|first| self.row(first, |time| self.service_probability(part, self.at(first as f64 + 0.5), time)));
            latest = network.add(&[latest], size, rows.collect::<Attempt<Vec<_>>>()?.concat());
        }
        Ok(latest)
    }

    /// One node says which part fails first and when, and the next when another follows.
    fn add_with_one_to_spare(&self, network: &mut Network, parts: &[SpareMember]) -> Attempt<usize> {
        let others =
            |skipped: usize| parts.iter().enumerate().filter(move |&(index, _)| index != skipped).map(|(_, part)| part);
        let still_running = |skipped: usize, time: f64| {
            others(skipped)
                .filter(|part| part.switch.is_none())
                .map(|part| self.survival(&part.life, time))
                .product::<Attempt<f64>>()
        };
        let (mut first, mut second) = (Vec::new(), Vec::new());
        for (index, part) in parts.iter().enumerate().filter(|(_, part)| part.switch.is_none()) {
            let probabilities = self.row(0, |time| self.survival(&part.life, time))?;
            for (interval, probabilities) in probabilities.into_iter().enumerate().take(self.count) {
                let failed = self.at(interval as f64 + 0.5);
                let is_first = still_running(index, failed)?;
                let all_serve = |time| {
                    others(index).map(|other| self.service_probability(other, failed, time)).product::<Attempt<f64>>()
                };
                first.push(probabilities * is_first);
                second.extend(self.row(interval, |time| Ok(all_serve(time)? / is_first.max(f64::MIN_POSITIVE)))?);
            }
        }
        first.push(still_running(usize::MAX, self.time)?);
        second.extend(self.row(self.count, |_| Ok(1.0))?);
        let first = network.add(&[], first.len(), first);
        Ok(network.add(&[first], self.count + 1, second))
    }
}
