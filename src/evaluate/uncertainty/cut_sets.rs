//! The mean probabilities of the cut sets of an uncertain model.
//!
//! Events that share an uncertain parameter are correlated, so the mean of their product exceeds the product of their
//! means. A set is split into groups that share no parameter, and the means of the groups are multiplied. Each batch
//! gives every parameter a shifted grid of normal scores. For a group with one parameter that is the trapezoidal rule,
//! which is all but exact even for a product of wide lognormals. For more it is importance sampling from a wider normal.

use std::collections::BTreeSet;

use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::draws::DrawSource;
use super::inputs::UncertainInputs;
use super::limits::BATCH;
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::state::ParameterDraw;
use crate::ir::structure::{Strength, Structure};
use crate::ir::{self, CutSetSource, ExprId, ExprKind, Measure, Model};
use crate::numeric::Estimate;
use crate::numeric::random::stream;
use crate::numeric::special::{normal_quantile, standard_normal, student};
use crate::results::Sampling;
use crate::solve::bdd::{CutSet, QuantifiedTree};
use crate::solve::{Question, Subject, system};

/// The relative error of a draw from the inversion of its distribution. It is all that is left where importance
/// sampling has no variance, as for a power of a lognormal.
const INVERSION_ERROR: f64 = 1e-10;
/// The error comes from the spread between batches. Plain draws converge more slowly than the grid, and get more.
const GRID_BATCHES: usize = 8;
const PLAIN_BATCHES: usize = 32;
/// The scores of a parameter that is alone in its events. They cover the cube of a lognormal with an error factor of 10.
const SCORE_RANGE: f64 = 9.0;
/// Any other is stretched by 1 plus this over the most parameters that one of its events has, so the weights stay even.
const WIDENING: f64 = 1.5;
/// Events that are averaged over their tests together need an integral in each draw. With more, there are no means.
const MAX_JOINT_FACTORS: usize = 64;

/// On the grid, the likelihood ratio of each parameter in each draw.
type LikelihoodRatios = FxHashMap<ExprId, Vec<f64>>;

/// The draws of one batch.
struct Batch {
    weights: Vec<f64>,
    ratios: LikelihoodRatios,
    /// For each draw, the values that were asked of the tree, and last the frequency.
    values: Vec<Vec<Estimate>>,
}

struct Sampler<'a, 'm> {
    evaluator: &'a mut Evaluator<'m>,
    measure: &'m Measure,
    source: &'a CutSetSource,
    inputs: UncertainInputs,
    /// The parameters of each part and cause by its name. Nothing for plain draws, which weigh all alike.
    parameters: Option<FxHashMap<&'m str, BTreeSet<usize>>>,
}

impl<'m> Evaluator<'m> {
    /// Nothing if the sets have no probabilities, or the model is invalid in some draw.
    pub fn mean_cut_sets(&mut self, source: &CutSetSource) -> Option<(Vec<CutSet>, Sampling)> {
        let (model, frequency) = (self.model, source.initiator.as_ref().map(|&(_, frequency)| frequency));
        let ExprKind::Measure(measure) = &model.expressions[source.ranked].kind else { return None };
        let ir::Subject::Structure(structure) = measure.subject else { return None };
        let inputs =
            UncertainInputs::of_all(model, self.options.evidence, frequency.into_iter().chain([source.ranked]));
        let is_scalar = |&id: &ExprId| matches!(model.expressions[id].kind, ExprKind::Random { .. });
        let has_grid =
            inputs.node_functions.is_empty() && !inputs.has_random_tables && inputs.parameters.iter().all(is_scalar);
        let parameters =
            has_grid.then(|| parameters_by_name(model, &model.structures[structure].structure, measure, frequency));
        let mut sampler = Sampler { evaluator: self, measure, source, inputs, parameters };
        // The grid reaches far into the tails, where a model may be invalid although no plain draw would show it.
        sampler.means().or_else(|| sampler.parameters.take().and_then(|_| sampler.means()))
    }
}

/// The normal score for a uniform number and its likelihood ratio, for one of so many parameters of an event.
fn score_and_ratio(uniform: f64, parameters: usize) -> (f64, f64) {
    if parameters == 1 {
        let score = SCORE_RANGE * (2.0 * uniform - 1.0);
        return (score, 2.0 * SCORE_RANGE * standard_normal(score).density());
    }
    let (plain, stretch) = (normal_quantile(uniform), 1.0 + WIDENING / parameters as f64);
    (stretch * plain, stretch * (0.5 * plain * plain * (1.0 - stretch * stretch)).exp())
}

/// The initiator has the empty name.
fn parameters_by_name<'m>(
    model: &'m Model,
    structure: &'m Structure,
    measure: &Measure,
    frequency: Option<ExprId>,
) -> FxHashMap<&'m str, BTreeSet<usize>> {
    let of = |expressions: Vec<ExprId>| {
        let all = expressions.into_iter().chain(measure.argument.map(|time| time.id));
        UncertainInputs::of_all(model, None, all).parameters.into_iter().map(ExprId::index)
    };
    let mut found = FxHashMap::<_, BTreeSet<usize>>::default();
    found.entry("").or_default().extend(of(Vec::from_iter(frequency)));
    for block in structure.blocks.iter().filter(|block| block.is_part()) {
        let alone = Structure { blocks: vec![block.clone()], causes: Vec::new() };
        found.entry(&block.name[..]).or_default().extend(of(model.expressions_in_structure(&alone)));
    }
    for cause in &structure.causes {
        let alone = Structure { blocks: Vec::new(), causes: vec![cause.clone()] };
        let own: Vec<usize> = of(model.expressions_in_structure(&alone)).collect();
        // A share is taken out of the members' own.
        let takes_share = matches!(cause.strength, Some(Strength::Share(..) | Strength::ShareOnDemand(..)));
        let members = cause.members.iter().filter(|_| takes_share).map(|&member| &structure.blocks[member].name);
        members.chain([&cause.name]).for_each(|name| found.entry(name).or_default().extend(&own));
    }
    found
}

impl Sampler<'_, '_> {
    fn means(&mut self) -> Option<(Vec<CutSet>, Sampling)> {
        let (structure, question) = self.first_draw()?;
        let settings = &self.evaluator.settings.clone();
        let tree = QuantifiedTree::new(&structure, &question, settings).ok()??;
        let events = tree.probabilities.len();
        let names: Vec<&str> = (0..events).map(|event| tree.name(event)).collect();
        let mut batches = self.sample(|drawn| {
            let is_alike = drawn.probabilities.len() == events && (0..events).all(|own| drawn.name(own) == names[own]);
            is_alike.then(|| drawn.probabilities.iter().map(|own| own.estimate()).collect())
        })?;
        let mut columns: Vec<Vec<&str>> = names.iter().chain(&[""]).map(|&name| vec![name]).collect();
        let means: Vec<f64> = (0..events).map(|event| self.mean(&batches, &columns, &[event]).value()).collect();
        let sets = tree.likeliest(&question, |event| means[event]).ok()?;
        let joint: BTreeSet<Vec<usize>> =
            sets.iter().flat_map(|set| tree.factors(set)).filter(|factor| factor.len() > 1).collect();
        if joint.len() > MAX_JOINT_FACTORS {
            return None;
        } else if !joint.is_empty() {
            let more = self
                .sample(|drawn| joint.iter().map(|own| Some(drawn.factor(own, settings).ok()?.estimate())).collect())?;
            let rows = batches.iter_mut().zip(more).flat_map(|(own, more)| own.values.iter_mut().zip(more.values));
            rows.for_each(|(row, more)| row.extend(more));
            columns.extend(joint.iter().map(|factor| factor.iter().map(|&event| tree.name(event)).collect()));
        }
        let column =
            |factor: Vec<usize>| joint.iter().position(|own| *own == factor).map_or(factor[0], |own| events + 1 + own);
        let with_mean = |set: Vec<usize>| {
            let factors: Vec<usize> = tree.factors(&set).into_iter().map(column).chain([events]).collect();
            (set, self.mean(&batches, &columns, &factors))
        };
        let sampling = match batches.len() {
            1 => Sampling::Listed(batches[0].weights.len()),
            count => Sampling::Draws(count * BATCH),
        };
        Some((tree.named(sets.into_iter().map(with_mean)), sampling))
    }

    fn first_draw(&mut self) -> Option<(system::Structure, Question)> {
        let (draws, _) = self.draws(0)?;
        self.bound(&draws[..1])?.pop().map(|(structure, question, _)| (structure, question))
    }

    /// The same draws each time. `read` gives the values of one draw.
    fn sample(&mut self, read: impl Fn(&QuantifiedTree) -> Option<Vec<Estimate>> + Sync) -> Option<Vec<Batch>> {
        let is_listed = self.inputs.parameters.is_empty() && self.listed_draws().is_some();
        let count = match self.parameters {
            _ if is_listed => 1,
            Some(_) => GRID_BATCHES,
            None => PLAIN_BATCHES,
        };
        let batch = |number: usize| {
            let (draws, ratios) = self.draws(number)?;
            let (bound, settings) = (self.bound(&draws)?, &self.evaluator.settings);
            let values = bound.par_iter().map(|(structure, question, frequency)| {
                let mut values = read(&QuantifiedTree::new(structure, question, settings).ok()??)?;
                values.push(*frequency);
                Some(values)
            });
            Some(Batch {
                weights: draws.iter().map(|draw| draw.1).collect(),
                ratios,
                values: values.collect::<Option<_>>()?,
            })
        };
        (0..count).map(batch).collect()
    }

    /// Every set of outcomes of the nodes with its probability, unless they are too many.
    fn listed_draws(&mut self) -> Option<Vec<(usize, f64)>> {
        let span = self.evaluator.model.expressions[self.source.ranked].span;
        let sets = self.evaluator.shared_outcomes(&self.inputs, span).ok()??.listed.clone()?;
        let draw =
            |(values, weight)| Some((self.evaluator.add_draw(&self.inputs, values, Default::default()).ok()?, weight));
        sets.into_iter().map(draw).collect()
    }

    /// The draws of a batch with their weights, and the likelihood ratios of a grid.
    fn draws(&mut self, batch: usize) -> Option<(Vec<(usize, f64)>, LikelihoodRatios)> {
        self.evaluator.forget_draws();
        if let Some(draws) = self.inputs.parameters.is_empty().then(|| self.listed_draws()).flatten() {
            return Some((draws, FxHashMap::default()));
        }
        let Some(parameters) = &self.parameters else {
            let span = self.evaluator.model.expressions[self.source.ranked].span;
            let shared = self.evaluator.shared_outcomes(&self.inputs, span).ok()?;
            let source = DrawSource { inputs: &self.inputs, shared: shared.as_ref(), proposal: None, span };
            return Some((self.evaluator.draw_batch(source, batch).ok()?, FxHashMap::default()));
        };
        let mut most = FxHashMap::<usize, usize>::default();
        for (&parameter, count) in
            parameters.values().flat_map(|own| own.iter().map(|parameter| (parameter, own.len())))
        {
            most.entry(parameter).and_modify(|known| *known = count.max(*known)).or_insert(count);
        }
        let (mut rows, mut ratios) = (vec![FxHashMap::default(); BATCH], LikelihoodRatios::default());
        let random = &mut stream(self.evaluator.settings.seed, "\ncut sets", batch);
        for &parameter in &self.inputs.parameters {
            let partners = most.get(&parameter.index()).copied().unwrap_or(1);
            let shift = random.random_range(f64::EPSILON..1.0);
            let mut levels: Vec<f64> = (0..BATCH).map(|place| (place as f64 + shift) / BATCH as f64).collect();
            levels.shuffle(random);
            for (row, uniform) in rows.iter_mut().zip(levels) {
                let (score, ratio) = score_and_ratio(uniform, partners);
                row.insert(
                    parameter,
                    ParameterDraw { uniform, score: Some(score), floor: 0.0, values: Default::default() },
                );
                ratios.entry(parameter).or_default().push(ratio);
            }
        }
        let draw = |levels| Some((self.evaluator.add_draw(&self.inputs, Vec::new(), levels).ok()?, 1.0 / BATCH as f64));
        Some((rows.into_iter().map(draw).collect::<Option<_>>()?, ratios))
    }

    /// The structure, the question and the frequency in each draw. A probability above 1 counts as 1.
    fn bound(&mut self, draws: &[(usize, f64)]) -> Option<Vec<(system::Structure, Question, Estimate)>> {
        let found = self.evaluator.until_done(draws, |evaluator, &(draw, _)| {
            evaluator.in_draw(draw, |evaluator| {
                let frequency = self.source.initiator.as_ref().map(|&(_, id)| evaluator.value(id, None)).transpose()?;
                Ok((
                    evaluator.request(self.measure, None, None)?.0,
                    frequency.map_or(Estimate::ONE, |own| own.estimate),
                ))
            })
        });
        let capped = |(request, frequency)| {
            let Subject::Structure(structure) = self.evaluator.requests.subject(&request) else { return None };
            let (mut structure, cap) =
                (structure.clone(), |own: &mut system::Number| own.value = own.value.min(1.0.into()));
            for block in &mut structure.blocks {
                if let system::BlockKind::Component(part) = &mut block.kind {
                    part.probability.iter_mut().for_each(cap);
                }
            }
            for cause in &mut structure.causes {
                if let Some(Strength::ShareOnDemand(_, chances)) = &mut cause.strength {
                    chances.iter_mut().for_each(cap);
                }
            }
            Some((structure, request.question, frequency))
        };
        found.into_iter().map(|found| capped(found.ok()?)).collect()
    }

    /// Joins the factors that share a parameter. Each group comes with its parameters.
    fn groups(&self, columns: &[Vec<&str>], factors: &[usize]) -> Vec<(Vec<usize>, BTreeSet<usize>)> {
        let Some(parameters) = &self.parameters else { return vec![(factors.to_vec(), BTreeSet::new())] };
        let mut groups: Vec<(Vec<usize>, BTreeSet<usize>)> = Vec::new();
        for &factor in factors {
            let own: BTreeSet<usize> =
                columns[factor].iter().filter_map(|name| parameters.get(name)).flatten().copied().collect();
            let mut joined = (vec![factor], own.clone());
            for (factors, parameters) in groups.extract_if(.., |(_, others)| !others.is_disjoint(&own)) {
                joined.0.extend(factors);
                joined.1.extend(parameters);
            }
            groups.push(joined);
        }
        groups
    }

    /// The mean of the product of some columns. `columns` has the names of the events in each.
    fn mean(&self, batches: &[Batch], columns: &[Vec<&str>], factors: &[usize]) -> Estimate {
        let of_group = |(factors, parameters): (Vec<usize>, BTreeSet<usize>)| {
            let of_batch = |batch: &Batch| -> Estimate {
                let ratios: Vec<&Vec<f64>> = parameters.iter().map(|&own| &batch.ratios[&ExprId::at(own)]).collect();
                let term = |(draw, values): (usize, &Vec<Estimate>)| {
                    let weight = ratios.iter().fold(batch.weights[draw], |weight, own| weight * own[draw]);
                    factors.iter().fold(Estimate::exact(weight), |product, &factor| product * values[factor])
                };
                batch.values.iter().enumerate().map(term).sum()
            };
            let (means, count): (Vec<Estimate>, _) = (batches.iter().map(of_batch).collect(), batches.len() as f64);
            let mean = means.iter().copied().sum::<Estimate>() / Estimate::exact(count);
            let spread = means.iter().fold(0.0, |sum: f64, &own| sum.hypot((own - mean).value()));
            let sampling =
                || student(count - 1.0) * spread / (count * (count - 1.0)).sqrt() + INVERSION_ERROR * mean.value();
            mean.widened(if count > 1.0 { sampling() } else { 0.0 })
        };
        self.groups(columns, factors).into_iter().map(of_group).fold(Estimate::ONE, |product, mean| product * mean)
    }
}
