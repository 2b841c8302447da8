//! Functions of `up` and `capacity`, from the joint distribution of what they read.
//!
//! `sources` takes the structure apart, and `convolution` joins the independent pieces. One distribution serves every
//! function that reads the same blocks, such as each load of a sweep. A function of one dynamic module alone is a reward
//! of that module's process.

mod analysis;
mod convolution;
mod sources;

use std::collections::BTreeMap;

use self::analysis::{Convolved, MultistateAnalysis, Outcomes};
use self::convolution::{Column, Convolution};
use self::sources::{Decomposition, MAX_CLASSES, Source, SourceKind, column_of, decompose, too_many_classes};
use super::dynamic_modules::TopEvent;
use super::event_model::{EventModel, EventProcess};
use super::fault_tree::{BasicEvent, EventOrigin, FaultTree};
use crate::ir::{Clock, Method};
use crate::numeric::Binary;
use crate::solve::formula::{Builder, Formula, Instruction, Point};
use crate::solve::system::{Block, BlockKind, Group, Logic, Structure, prepare};
use crate::solve::{self, Answer, Attempt, Explanation, Obstacle, Question, Settings, measures};
use crate::source::wording::counted;

enum Solver {
    /// All that is read lies in one process. With the condition on its state for each outcome.
    Reward(EventProcess, Vec<Formula>),
    Convolution(Box<Convolved>),
}

pub fn answer(
    structure: &Structure,
    top_event: TopEvent,
    method: Option<Method>,
    questions: &[&Question],
    settings: &Settings,
) -> Attempt<Vec<Attempt<Answer>>> {
    by_slots(structure, (top_event, method), questions, settings, |solver, outcomes, questions| match solver {
        Solver::Reward(chain, conditions) => {
            let questions = as_rewards(questions, outcomes, conditions)?;
            chain.answer(&questions.iter().collect::<Vec<_>>(), settings)
        }
        Solver::Convolution(convolved) => {
            let settings = &super::with_fallback(questions, settings);
            let mut analysis = MultistateAnalysis::new(convolved, outcomes, settings);
            let is_costly = convolved.tree.models.iter().any(|model| model.life().is_none())
                || convolved.convolution.products() > super::MAX_CHEAP_NODES;
            let values = measures::answer(&mut analysis, questions, settings).into_iter();
            Ok(values.map(|value| Ok(Answer::exact(value?, Method::Convolution, is_costly))).collect())
        }
    })
}

pub fn explain(
    structure: &Structure,
    top_event: TopEvent,
    method: Option<Method>,
    questions: &[&Question],
    settings: &Settings,
) -> Attempt<Vec<Attempt<Explanation>>> {
    by_slots(structure, (top_event, method), questions, settings, |solver, outcomes, questions| match solver {
        Solver::Reward(chain, conditions) => {
            let questions = as_rewards(questions, outcomes, conditions)?;
            let questions: Vec<&Question> = questions.iter().collect();
            Ok(solve::explain_exactly(&*chain.for_questions(&questions)?, &questions, settings))
        }
        Solver::Convolution(convolved) => {
            let explanation = Explanation {
                method: Method::Convolution,
                reason: "it is a function of independent modules".to_owned(),
                size: format!(
                    "{}, {}",
                    counted(convolved.events.len(), "module"),
                    counted(outcomes.rows.len(), "joint level")
                ),
                algorithm: "each module is solved alone, and their levels are convolved up the diagram".to_owned(),
            };
            Ok(vec![Ok(explanation); questions.len()])
        }
    })
}

fn formula_of(question: &Question) -> &Formula {
    question.quantity.as_ref().expect("the route is for functions of the state")
}

/// Calls `work` once for all the questions that read the same slots, and returns the results in the order of the questions.
fn by_slots<T: Clone>(
    structure: &Structure,
    (top_event, method): (TopEvent, Option<Method>),
    questions: &[&Question],
    settings: &Settings,
    work: impl Fn(&Solver, &Outcomes, &[&Question]) -> Attempt<Vec<Attempt<T>>>,
) -> Attempt<Vec<Attempt<T>>> {
    let span = structure.blocks[structure.root()].span;
    if matches!(method, Some(Method::Bdd | Method::BayesNet | Method::Intervals(_))) {
        return Err(Obstacle { span, reason: "this reads more than whether one system is up" }.refusal(method));
    } else if let Some(obstacle) = prepare::find_obstacle(structure) {
        return Err(obstacle.refusal(method));
    }
    let mut numbers = BTreeMap::new();
    for question in questions {
        let next = numbers.len();
        numbers.entry(formula_of(question).variables()).or_insert(next);
    }
    let group_of = |question: &Question| Ok(numbers[&formula_of(question).variables()]);
    Ok(solve::in_groups(questions, group_of, |_, questions| {
        let slots = formula_of(questions[0]).variables();
        let (solver, outcomes) = prepare(structure, slots, (top_event, method), settings)?;
        work(&solver, &outcomes, questions)
    }))
}

fn prepare(
    structure: &Structure,
    slots: Vec<usize>,
    (top_event, method): (TopEvent, Option<Method>),
    settings: &Settings,
) -> Attempt<(Solver, Outcomes)> {
    let Decomposition { mut sources, groups } = decompose(structure, &slots, top_event, method, settings)?;
    if let ([Source { kind: SourceKind::Classes(chain, _), block, .. }], []) = (&sources[..], &groups[..]) {
        if chain.period.is_none() || top_event != TopEvent::DownInLongRun {
            let Source { outcomes, kind: SourceKind::Classes(chain, conditions), .. } = sources.remove(0) else {
                unreachable!("it was just matched")
            };
            return Ok((Solver::Reward(chain, conditions), Outcomes::new(slots, &outcomes, structure)));
        } else if method.is_some() {
            return Err(
                Obstacle { span: structure.blocks[*block].span, reason: "periodic tests never settle" }.refusal(method)
            );
        }
    }
    let mut wanted: Vec<Column> = slots.iter().map(|&slot| column_of(slot, structure)).collect();
    wanted.dedup();
    let (tree, events) = basic_events(structure, &sources, settings)?;
    let convolution =
        Convolution::new(structure, sources.into_iter().map(|own| own.outcomes).collect(), &groups, &wanted)?;
    let outcomes = Outcomes::new(slots, &convolution.result, structure);
    Ok((Solver::Convolution(Box::new(Convolved { tree, events, convolution })), outcomes))
}

/// Some basic events, each with a truth value.
type Literals = Vec<(usize, bool)>;

/// The fields `tree` and `events` of a [`Convolved`].
fn basic_events(structure: &Structure, sources: &[Source], settings: &Settings) -> Attempt<(FaultTree, Vec<Literals>)> {
    let binary: Vec<usize> =
        sources.iter().filter(|own| matches!(own.kind, SourceKind::Binary)).map(|own| own.block).collect();
    let mut blocks: Vec<Block> = binary.iter().map(|&block| structure.blocks[block].clone()).collect();
    let (any, span) =
        (Group::new(Logic::Failed(1), (0..blocks.len()).collect()), structure.blocks[structure.root()].span);
    blocks.push(Block { name: String::new(), span, kind: BlockKind::Group(any) });
    let mut tree = FaultTree::new(&Structure { blocks, causes: Vec::new() }, TopEvent::Down, settings)?;
    tree.structure = structure.clone();
    tree.events.iter_mut().zip(&binary).for_each(|(event, &block)| event.origin = EventOrigin::Part(block));
    let mut events = Vec::new();
    for Source { block, kind, .. } in sources {
        events.push(match kind {
            SourceKind::Constant => Vec::new(),
            SourceKind::Binary => {
                [true, false].map(|is_down| (binary.partition_point(|own| own < block), is_down)).into()
            }
            SourceKind::Classes(_, conditions) if conditions.len() > MAX_CLASSES => return Err(too_many_classes()),
            SourceKind::Classes(chain, conditions) => {
                let event = |holds: &Formula| {
                    let sides = [holds.joined(Binary::Equal, &Formula::constant(0.0, span)), holds.clone()];
                    tree.events
                        .push(BasicEvent { model: tree.models.len(), origin: EventOrigin::DynamicModule(*block) });
                    tree.models.push(EventModel::Conditional(chain.clone(), sides));
                    (tree.events.len() - 1, true)
                };
                conditions.iter().map(event).collect()
            }
        });
    }
    Ok((tree, events))
}

/// The same questions, with formulas that read the state of a process in place of the slots.
fn as_rewards(questions: &[&Question], outcomes: &Outcomes, conditions: &[Formula]) -> Attempt<Vec<Question>> {
    let reward = |&question: &&Question| {
        let (formula, mut builder) = (formula_of(question), Builder::default());
        if formula.uses(Clock::Time) && !formula.is_substitutable() {
            let reason = "this measure follows both the time and the state";
            return Err(Obstacle { span: formula.span, reason }.refusal(question.method));
        }
        let mut result = builder.constant(0.0);
        outcomes.for_each(|outcome, state| {
            let value = match formula.uses(Clock::Time) {
                true => builder.include_with(formula, |builder, slot| Some(builder.constant(state[slot]))),
                false => builder.constant(formula.at(&Point::at(state, 0.0))),
            };
            let holds = builder.include(&conditions[outcome]);
            result = builder.add(Instruction::Select(holds, value, result));
        });
        Ok(Question { quantity: Some(builder.finish(result, formula.span)), ..question.clone() })
    };
    questions.iter().map(reward).collect()
}
