//! Costs, as a sum of prices times the mean counts of failures, renewals, tests and downtime.
//!
//! A mean adds up whatever depends on what, so each count is solved by itself, within its own module: `counts`. Those
//! that no exact method gives are simulated together. A discount is applied by integration by parts.

mod counts;

use std::cell::Cell;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use self::counts::{Count, Counter};
use super::bdd::integrate::{self, Integrand};
use super::bdd::{Bounded, RESOLUTION_OF_PROCESSES, modules_of_blocks};
use super::system::{self, Block, BlockKind, CompiledModel, Group, ProofTests, Structure, prepare, symmetry};
use super::{Answer, Attempt, Explanation, Question, Settings, Solved, Subject, Unsolved, in_groups, simulation};
use crate::ir::Method;
use crate::numeric::Estimate;
use crate::numeric::progression::Progression;
use crate::source::Diagnostic;
use crate::source::wording::counted;

/// Over a mission, more counts than this that need a process each take longer than one simulation of them all.
const MAX_COSTLY_COUNTS: usize = 40;
/// A discounted count that needs its curve at more times than this is simulated.
const MAX_TIMES: usize = 20_000;
/// The shares of the tolerance for the quadrature of a discount, and for the curve under it.
const QUADRATURE_SHARE: f64 = 0.05;
const CURVE_SHARE: f64 = 0.3;

/// One count, with the blocks that have the same and the sum of their prices.
struct Term {
    count: Count,
    blocks: Vec<usize>,
    price: f64,
}

/// A checked structure with its costs, and the same without them.
struct Costs<'a> {
    priced: Structure,
    plain: Structure,
    modules: Vec<Option<usize>>,
    settings: &'a Settings,
}

pub fn answer(structure: &Structure, questions: &[&Question], settings: &Settings) -> Solved<Vec<Solved<Answer>>> {
    let costs = Costs::new(structure, settings)?;
    let kind = |own: &Question| Ok((own.measure, own.discount, own.method, own.effort));
    Ok(in_groups(questions, kind, |_, questions| {
        let with_tests = |(found, question): (Solved<Answer>, &&Question)| {
            found.map(|found| Answer { value: found.value + cost_of_tests(structure, question), ..found })
        };
        Ok(costs.answer(questions)?.into_iter().zip(questions).map(with_tests).collect())
    }))
}

pub fn explain(structure: &Structure, question: &Question, settings: &Settings) -> Solved<Explanation> {
    let costs = Costs::new(structure, settings)?;
    let terms = costs.terms(question)?;
    let counters = costs.counters(&terms, question);
    let methods: Vec<Attempt<Method>> =
        counters.into_iter().map(|counter| counter?.method(question, settings)).collect();
    let refusal = methods.iter().find_map(|method| method.clone().err());
    let exact = methods.iter().flatten().copied().max();
    let (method, reason) = match (refusal, exact) {
        (None, _) => {
            (exact.unwrap_or(Method::Analytic), "each count of events or of downtime has an exact method".to_owned())
        }
        (Some(Unsolved::Refused(refusal)), _) if question.method.is_none() => {
            let place = refusal.labels.first().map(|label| &label.text).filter(|text| !text.is_empty());
            let reason = format!("no exact method fits some of the costs: {}", place.unwrap_or(&refusal.message));
            (if exact.is_some() { Method::Modular } else { Method::Simulation }, reason)
        }
        (Some(failure), _) => return Err(failure.into_diagnostic()),
    };
    let size = format!("{}, {} exact", counted(terms.len(), "distinct count"), methods.iter().flatten().count());
    Ok(Explanation {
        method,
        reason,
        size,
        algorithm: "a sum of prices times mean counts, each in its own module".to_owned(),
    })
}

/// Every test of the schedule is paid for at its start, whatever the state of the part.
fn cost_of_tests(structure: &Structure, question: &Question) -> Estimate {
    let of_part = |block: &Block| {
        let part = block.component()?;
        let (price, tests, rate) = (part.test_cost?.value.0, ProofTests::of(part)?, question.discount.0);
        let (Progression { first, period }, at_start) = (tests.starts, f64::from(tests.is_under_way_at_start()));
        let count = match question.argument.map(|time| tests.starts.count_until(time.0)) {
            None => period.recip(),
            Some(count) if rate == 0.0 => at_start + count,
            Some(count) => {
                at_start + (-rate * first).exp() * (-rate * period * count).exp_m1() / (-rate * period).exp_m1()
            }
        };
        Some(Bounded::rounded(price * count, 16.0 + rate * first).estimate())
    };
    structure.blocks.iter().filter_map(of_part).sum()
}

impl<'a> Costs<'a> {
    fn new(structure: &Structure, settings: &'a Settings) -> Solved<Self> {
        let (priced, mut plain) = (system::checked(structure)?, structure.clone());
        plain.blocks.iter_mut().flat_map(Block::costs_mut).for_each(|cost| *cost = None);
        Ok(Self { modules: modules_of_blocks(&priced), plain: system::checked(&plain)?, priced, settings })
    }

    /// Parts that play the same role, and independent ones with the same settings, share their terms.
    fn terms(&self, question: &Question) -> Solved<Vec<Term>> {
        let first =
            symmetry::representatives(&CompiledModel::new(&self.priced, self.settings)?, question.argument.is_none());
        let (mut terms, mut places, mut alike) = (Vec::<Term>::new(), FxHashMap::default(), FxHashMap::default());
        for (place, block) in self.priced.blocks.iter().enumerate() {
            let lone = block.component().filter(|_| self.modules[place].is_none());
            let like = lone.map_or(first[place], |part| *alike.entry(part).or_insert(first[place]));
            for (count, price) in Count::ALL.into_iter().filter_map(|count| Some((count, count.price(block)?))) {
                let term = *places.entry((count, like)).or_insert(terms.len());
                terms.extend((term == terms.len()).then(|| Term { count, blocks: Vec::new(), price: 0.0 }));
                terms[term].blocks.push(place);
                terms[term].price += price;
            }
        }
        Ok(terms)
    }

    fn counters(&self, terms: &[Term], question: &Question) -> Vec<Attempt<Counter>> {
        let counter = |&Term { count, ref blocks, .. }: &Term| {
            let (around, places) = self.modules_around(&self.plain, &blocks[..1]);
            let lone = self.priced.blocks[blocks[0]].component().is_some() && self.modules[blocks[0]].is_none();
            let watched = prepare::watching(&around, places[&blocks[0]]);
            Counter::new(count, &self.priced.blocks[blocks[0]], lone, watched, question, self.settings)
        };
        let mut counters: Vec<Attempt<Counter>> = terms.par_iter().map(counter).collect();
        let is_costly = |counter: &Attempt<Counter>| counter.as_ref().is_ok_and(Counter::is_costly);
        if question.argument.is_some()
            && question.method.is_none()
            && counters.iter().filter(|own| is_costly(own)).count() > MAX_COSTLY_COUNTS
        {
            let refusal = Diagnostic::unlocated_limit("too many different parts have costs").into_refusal();
            counters.iter_mut().filter(|own| is_costly(own)).for_each(|own| *own = Err(refusal.clone()));
        }
        counters
    }

    /// Some blocks with all that their parts depend on, under a root that is never down; and where each block now stands.
    fn modules_around(&self, structure: &Structure, blocks: &[usize]) -> (Structure, FxHashMap<usize, usize>) {
        let mut modules: Vec<usize> =
            structure.held_by(blocks).into_iter().filter_map(|block| self.modules[block]).collect();
        modules.sort_unstable();
        let is_needed = |&block: &usize| self.modules[block].is_some_and(|own| modules.binary_search(&own).is_ok());
        let roots: Vec<usize> = (0..structure.blocks.len()).filter(is_needed).chain(blocks.iter().copied()).collect();
        let (mut around, places) = structure.only(&roots);
        let mut is_top = vec![true; around.blocks.len()];
        around.blocks.iter().flat_map(Block::members).for_each(|&member| is_top[member] = false);
        let tops = Group::never_down((0..is_top.len()).filter(|&block| is_top[block]).collect());
        around.blocks.push(Block {
            name: String::new(),
            span: structure.blocks[blocks[0]].span,
            kind: BlockKind::Group(tops),
        });
        (around, places)
    }

    /// The questions differ only in their times.
    fn answer(&self, questions: &[&Question]) -> Solved<Vec<Solved<Answer>>> {
        let (terms, first) = (self.terms(questions[0])?, questions[0]);
        let mut totals = vec![Answer::exact(Estimate::ZERO, Method::Analytic, false); questions.len()];
        let mut left: Vec<&Term> = Vec::new();
        if first.method == Some(Method::Simulation) {
            left.extend(&terms);
        } else {
            let solve = |counter: Attempt<Counter>| self.discounted(counter?, questions);
            let found: Vec<Attempt<Vec<Answer>>> = self.counters(&terms, first).into_par_iter().map(solve).collect();
            for (term, found) in terms.iter().zip(found) {
                match found {
                    Ok(counts) => totals
                        .iter_mut()
                        .zip(counts)
                        .for_each(|(total, count)| *total = plus(*total, term.price, count)),
                    Err(Unsolved::Refused(_)) if first.method.is_none() => left.push(term),
                    Err(failure) => return Err(failure.into_diagnostic()),
                }
            }
        }
        if left.is_empty() {
            return Ok(totals.into_iter().map(Ok).collect());
        }
        let joined = |(total, (factor, found)): (Answer, (f64, Solved<Answer>))| {
            let sum = plus(total, factor, if first.method.is_none() { found?.into_last_resort() } else { found? });
            Ok(Answer {
                method: if left.len() < terms.len() && sum.simulated.is_some() { Method::Modular } else { sum.method },
                ..sum
            })
        };
        Ok(totals.into_iter().zip(self.simulated(&left, questions)).map(joined).collect())
    }

    /// For each question, an answer and the factor that makes it the cost of some terms.
    fn simulated(&self, terms: &[&Term], questions: &[&Question]) -> Vec<(f64, Solved<Answer>)> {
        // One downtime alone is an unavailability, which has better estimators if it is rare.
        if let ([Term { count: Count::Downtime, blocks, price }], 0.0) = (terms, questions[0].discount.0) {
            let (around, places) = self.modules_around(&self.plain, &blocks[..1]);
            let subject = Subject::Structure(prepare::watching(&around, places[&blocks[0]]));
            let asked: Vec<Question> =
                questions.iter().map(|&own| Count::Downtime.question(own, own.argument)).collect();
            let factors = questions.iter().map(|own| price * own.argument.map_or(1.0, |time| time.0));
            return factors.zip(super::answer(&subject, &asked.iter().collect::<Vec<_>>(), self.settings)).collect();
        }
        let mut left = self.priced.clone();
        left.blocks.iter_mut().flat_map(Block::costs_mut).for_each(|cost| *cost = None);
        let mut blocks = Vec::new();
        for (count, block) in terms.iter().flat_map(|term| term.blocks.iter().map(|&block| (term.count, block))) {
            count.copy_price(&self.priced.blocks[block], &mut left.blocks[block]);
            blocks.push(block);
        }
        let subject = Subject::Structure(self.modules_around(&left, &blocks).0);
        simulation::answer(&subject, questions, self.settings).into_iter().map(|found| (1.0, found)).collect()
    }

    /// The integral of exp(−rs) dN(s) up to t is exp(−rt) N(t) plus r times that of exp(−rs) N(s) ds.
    fn discounted(&self, counter: Counter, questions: &[&Question]) -> Attempt<Vec<Answer>> {
        let (first, rate) = (questions[0], questions[0].discount.0);
        let times: Vec<f64> = questions.iter().filter_map(|question| Some(question.argument?.0)).collect();
        if times.is_empty() {
            return Ok(vec![counter.in_the_long_run(first, self.settings)?; questions.len()]);
        }
        let settings = &Settings {
            tolerance: self.settings.tolerance * if rate > 0.0 { CURVE_SHARE } else { 1.0 },
            ..self.settings.clone()
        };
        let ends = integrate::cuts(&[0.0, times.iter().copied().fold(0.0, f64::max)], &times);
        let last = ends[ends.len() - 1];
        if rate == 0.0 || last == 0.0 {
            return counter.up_to(&times, first, settings);
        }
        let counter = counter.tabulated(last, first, settings)?;
        let mut counts = counter.up_to(&times, first, settings)?;
        let (weight, asked) = (|time: f64| Bounded::rounded((-rate * time).exp(), 2.0 + rate * time), Cell::new(0));
        let values = |times: &[f64]| {
            asked.set(asked.get() + times.len());
            if asked.get() > MAX_TIMES {
                return Err(Diagnostic::unlocated_limit("this discount takes too many steps").into_refusal());
            }
            let counts = counter.up_to(times, first, settings)?.into_iter().zip(times);
            Ok(counts.map(|(count, &time)| Bounded::from(count.value) * weight(time)).collect())
        };
        let integrand = Integrand { values: &values, resolution: RESOLUTION_OF_PROCESSES };
        let breaks = counter.schedules().into_iter();
        let mut breaks: Vec<f64> = breaks.flat_map(|own| own.between(0.0, last).take(MAX_TIMES)).collect();
        // The weight halves many times in a long mission, and one panel would not see where it still matters.
        breaks
            .extend(std::iter::successors(Some(rate.recip()), |time| Some(2.0 * time)).take_while(|&time| time < last));
        let pieces = integrate::between(&ends, &breaks, QUADRATURE_SHARE * self.settings.tolerance, 0.0, integrand)?;
        for (count, &time) in counts.iter_mut().zip(&times) {
            let integral: Estimate =
                pieces[..ends.partition_point(|&end| end < time)].iter().map(|own| own.estimate()).sum();
            (count.value, count.is_costly) =
                (count.value * weight(time).estimate() + Estimate::exact(rate) * integral, true);
        }
        Ok(counts)
    }
}

fn plus(total: Answer, price: f64, count: Answer) -> Answer {
    Answer {
        value: total.value + Bounded::rounded(price, 8.0).estimate() * count.value,
        method: total.method.max(count.method),
        is_costly: total.is_costly || count.is_costly,
        simulated: count.simulated,
    }
}
