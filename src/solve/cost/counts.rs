//! The exact mean count of one block's failures or planned renewals, or its mean downtime.
//!
//! In the long run an independent part needs only the means of one cycle, by the renewal-reward theorem. Block
//! replacement with immediate repair repeats one period. Any other count is a measure of the part's module.

use crate::ir::{Form, MeasureKind, Method};
use crate::numeric::Estimate;

use crate::numeric::progression::Progression;

use crate::solve::bdd::{self, EventProcess};
use crate::solve::formula::{Formula, Point};
use crate::solve::system::chain::{self, Coverage, Observation};
use crate::solve::system::prepare::{self, is_immediate, law_of, rate_of};
use crate::solve::system::{Block, BlockKind, Component, ProofTests, Structure, renewal_cycle, value_or};
use crate::solve::{Answer, Attempt, Obstacle, Question, Real, Settings, hazard_fault};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Count {
    Failures,
    Renewals,
    Downtime,
}

pub enum Counter {
    /// The count per time in the long run.
    Rate(Estimate),
    /// A measure of a structure whose root is the block.
    Measure(Count, Structure),
    /// A part that is renewed at each multiple of a period and is never down. With the part as if it were not renewed.
    Periods(Count, Progression, Structure),
    /// A process whose downtime is the block's, or whose failures are what is counted. With the times at which it bends.
    Process(Count, EventProcess, Vec<Progression>),
}

impl Count {
    pub const ALL: [Self; 3] = [Self::Failures, Self::Renewals, Self::Downtime];

    /// Nothing if it is free.
    pub fn price(self, block: &Block) -> Option<f64> {
        let price = match self {
            Self::Failures => block.component()?.repair_cost,
            Self::Renewals => block.component()?.replace_cost,
            Self::Downtime => block.downtime_cost().copied(),
        };
        Some(price?.value.0).filter(|&price| price > 0.0)
    }

    pub fn copy_price(self, from: &Block, to: &mut Block) {
        match (self, from.component(), &mut to.kind) {
            (Self::Failures, Some(from), BlockKind::Component(to)) => to.repair_cost = from.repair_cost,
            (Self::Renewals, Some(from), BlockKind::Component(to)) => to.replace_cost = from.replace_cost,
            (_, _, BlockKind::Component(to)) => to.downtime_cost = from.downtime_cost().copied(),
            (_, _, BlockKind::Group(to)) => to.downtime_cost = from.downtime_cost().copied(),
            _ => {}
        }
    }

    /// What gives the count up to a time or its rate, with the method and the effort of a question of cost. The downtime
    /// comes as a share of the time.
    pub fn question(self, cost: &Question, time: Option<Real>) -> Question {
        let measure = match (self, time) {
            (Self::Downtime, Some(_)) => MeasureKind::MeanUnavailability,
            (Self::Downtime, None) => MeasureKind::Unavailability,
            (_, Some(_)) => MeasureKind::Failures,
            (_, None) => MeasureKind::Rocof,
        };
        Question { measure, argument: time, discount: Real::default(), ..cost.clone() }
    }
}

fn alone(block: &Block, part: Component) -> Structure {
    Structure {
        blocks: vec![Block { kind: BlockKind::Component(Box::new(part)), ..block.clone() }],
        causes: Vec::new(),
    }
}

impl Counter {
    /// `is_lone` says whether the block is a part that depends on no other. `watched` has it as its root, without costs.
    pub fn new(
        count: Count,
        block: &Block,
        is_lone: bool,
        watched: Structure,
        question: &Question,
        settings: &Settings,
    ) -> Attempt<Self> {
        let Some(part) = block.component() else { return Ok(Self::Measure(count, watched)) };
        let is_simple = is_lone && part.test_every.is_none();
        let has_closed_form = is_simple && question.method.is_none_or(|method| method == Method::Renewal);
        if let Some(rate) = (has_closed_form && question.argument.is_none())
            .then(|| renewal_cycle::long_run(part, settings))
            .transpose()?
            .flatten()
        {
            return Ok(Self::Rate([rate.failures, rate.replacements, rate.down][count as usize]));
        } else if let Some(period) = part.replace_every.filter(|_| has_closed_form && repeats_one_period(part)) {
            let unrenewed = alone(block, Component { replace_every: None, replace_cost: None, ..part.clone() });
            return Ok(Self::Periods(count, Progression::multiples_of(period.value.0), unrenewed));
        } else if count == Count::Downtime || count == Count::Failures && !part.has_planned_outages() {
            return Ok(Self::Measure(count, watched));
        } else if !is_simple {
            let reason = "the planned events of this part depend on tests or on other parts";
            return Err(Obstacle { span: block.span, reason }.refusal(question.method));
        }
        // A renewal that takes no time still needs a state, so that it can be counted.
        let at_once = || Some(law_of(Form::Fixed, Formula::constant(0.0, block.span)));
        let structure = alone(
            block,
            Component { replace_duration: part.replace_duration.clone().or_else(at_once), ..part.clone() },
        );
        if let Some(obstacle) = prepare::find_obstacle(&structure) {
            return Err(obstacle.refusal(question.method));
        }
        let observation =
            if count == Count::Failures { Observation::HasFailed(0) } else { Observation::IsInReplacement(0) };
        let process =
            chain::observed_process(&structure, &[0], &[observation], Coverage::AllTimes, question.method, settings)?;
        Ok(Self::Process(count, EventProcess::new(process, false, []), renewal_times(part).collect()))
    }

    /// Whether it needs more than the closed forms of memoryless parts.
    pub fn is_costly(&self) -> bool {
        let has_memory =
            |part: &Component| part.repair.is_some() && part.distributions().any(|(_, law)| rate_of(law).is_none());
        match self {
            Self::Rate(_) => false,
            Self::Measure(_, structure) | Self::Periods(_, _, structure) => {
                structure.blocks.len() > 1 || structure.blocks.iter().filter_map(Block::component).any(has_memory)
            }
            Self::Process(..) => true,
        }
    }

    pub fn method(&self, cost: &Question, settings: &Settings) -> Attempt<Method> {
        let Self::Measure(count, structure) = self else { return Ok(Method::Renewal) };
        Ok(bdd::explain(structure, &[&count.question(cost, cost.argument)], settings).remove(0)?.method)
    }

    /// The times at which the count may jump or bend.
    pub fn schedules(&self) -> Vec<Progression> {
        match self {
            Self::Rate(_) => Vec::new(),
            Self::Periods(_, renewals, _) => vec![*renewals],
            Self::Process(.., bends) => bends.clone(),
            Self::Measure(_, structure) => {
                let tests = structure.blocks.iter().filter_map(|block| ProofTests::of(block.component()?));
                let renewals = structure.blocks.iter().filter_map(Block::component).flat_map(renewal_times);
                tests.flat_map(ProofTests::instants).chain(renewals).collect()
            }
        }
    }

    /// Prepares for many questions up to a horizon: a process with memory is then solved only once.
    pub fn tabulated(self, horizon: f64, cost: &Question, settings: &Settings) -> Attempt<Self> {
        let bends = self.schedules();
        let (count, mut chain) = match self {
            Self::Process(count, chain, _) if cost.method.is_none() => (count, chain),
            Self::Measure(count, ref structure)
                if cost.method.is_none()
                    && let Some(chain) = bdd::only_process(structure, settings) =>
            {
                (count, chain)
            }
            _ => return Ok(self),
        };
        chain.tabulate(horizon, false, settings)?;
        Ok(Self::Process(count, chain, bends))
    }

    pub fn in_the_long_run(&self, cost: &Question, settings: &Settings) -> Attempt<Answer> {
        match self {
            &Self::Rate(rate) => Ok(Answer::exact(rate, Method::Renewal, false)),
            Self::Measure(count, structure) => {
                bdd::answer(structure, &[&count.question(cost, None)], settings).remove(0)
            }
            Self::Process(count, chain, _) => chain.answer(&[&count.question(cost, None)], settings)?.remove(0),
            Self::Periods(_, renewals, _) => {
                let once = self.up_to(&[renewals.period], cost, settings)?[0];
                Ok(Answer { value: once.value / Estimate::exact(renewals.period), ..once })
            }
        }
    }

    pub fn up_to(&self, times: &[f64], cost: &Question, settings: &Settings) -> Attempt<Vec<Answer>> {
        let count =
            if let Self::Measure(count, _) | Self::Process(count, ..) = self { *count } else { Count::Failures };
        let questions: Vec<Question> = times.iter().map(|&time| count.question(cost, Some(time.into()))).collect();
        let questions: Vec<&Question> = questions.iter().collect();
        let scaled = |(found, &time): (Attempt<Answer>, &f64)| {
            found.map(|own| {
                if count == Count::Downtime { Answer { value: own.value * Estimate::exact(time), ..own } } else { own }
            })
        };
        match self {
            Self::Rate(_) => unreachable!("a rate is made only for the long run"),
            Self::Process(_, chain, _) => {
                chain.answer(&questions, settings)?.into_iter().zip(times).map(scaled).collect()
            }
            Self::Measure(_, structure) => {
                bdd::answer(structure, &questions, settings).into_iter().zip(times).map(scaled).collect()
            }
            Self::Periods(count, renewals, part) => {
                let (periods, mut ages): (Vec<f64>, Vec<f64>) = times.iter().map(|&time| renewals.split(time)).unzip();
                ages.push(renewals.period);
                let failures =
                    (*count == Count::Failures).then(|| failures_from_new(part, &ages, cost, settings)).transpose()?;
                let total = |(place, periods): (usize, f64)| match &failures {
                    Some(failures) => Estimate::exact(periods) * failures[times.len()] + failures[place],
                    None => Estimate::exact(if *count == Count::Renewals { periods } else { 0.0 }),
                };
                Ok(periods
                    .into_iter()
                    .enumerate()
                    .map(|own| Answer::exact(total(own), Method::Renewal, failures.is_some()))
                    .collect())
            }
        }
    }
}

fn renewal_times(part: &Component) -> impl Iterator<Item = Progression> + use<> {
    part.replace_at.into_iter().map(|age| Progression::multiples_of(age.value.0))
}

/// Whether a part that is renewed by the calendar starts new and is never down. A fixed life could end at a renewal.
fn repeats_one_period(part: &Component) -> bool {
    part.repair.as_ref().map_or(part.life.is_none(), is_immediate)
        && (part.replace_at, &part.replace_duration) == (None, &None)
        && value_or(&part.age, 0.0) + value_or(&part.probability, 0.0) == 0.0
        && !part.life.as_ref().is_some_and(prepare::has_atom)
}

/// The renewal function of a part with immediate repair, or under minimal repair its cumulative hazard.
fn failures_from_new(part: &Structure, ages: &[f64], cost: &Question, settings: &Settings) -> Attempt<Vec<Estimate>> {
    if let Some(Component { life: Some(life), renewal: Some((_, share)), .. }) = part.blocks[0].component()
        && share.value.0 == 1.0
    {
        let law = life.at(&Point::ANYWHERE)?;
        let hazard =
            |&age: &f64| Ok(-law.survival(age).map_err(|fault| hazard_fault(fault, life.span, settings))?.ln());
        return ages.iter().map(hazard).collect();
    }
    let counts = Counter::Measure(Count::Failures, part.clone()).up_to(
        ages,
        &Question { method: None, ..cost.clone() },
        settings,
    )?;
    Ok(counts.into_iter().map(|count| count.value).collect())
}
