//! Modular decomposition, for a system that no exact method solves as a whole.
//!
//! Each independent module is solved by its own best method, and a decision diagram joins the results. A module that
//! must be simulated gets only the precision that its Birnbaum importance calls for. The errors are added, not combined
//! in quadrature, so they need no independence. Importance follows by the chain rule; see `importance`.

mod importance;
mod module_solver;

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use self::module_solver::ModuleSolver;
use super::bdd::{self, ConditionalUnavailability, StaticLogic, TopEvent, independent_modules, may_be_periodic};
use super::measures::{Curve, Definition, Passage, Quantity};
use super::system::{self, Structure, prepare};
use super::{Answer, Explanation, Question, Settings, Solved, Subject};
use crate::ir::{Goal, MeasureKind, Method};
use crate::numeric::Estimate;
use crate::source::wording::counted;

/// A first simulation has this precision, which costs a hundredth of the default and shows what a module contributes.
const PILOT_PRECISION: f64 = 0.1;
/// Each round aims this far below the error that is allowed, since the errors are themselves estimates.
const AIM: f64 = 0.85;
/// One round nearly always suffices after the pilot; later ones correct a pilot that was far off.
const MAX_ROUNDS: usize = 4;
/// No module is asked for less than this share of the goal, however little the others leave it.
const MIN_SHARE_OF_GOAL: f64 = 0.1;
/// `explain` names this many modules.
const MAX_LISTED: usize = 8;

/// A system as static logic over independent modules.
struct Decomposition {
    logic: StaticLogic,
    modules: Vec<Structure>,
    /// For each block of the system that lies in a module: that module, and the place in it.
    places: FxHashMap<usize, (usize, usize)>,
}

/// What a question asks of each module: the measure that gives its probability of being down, or of having been.
fn module_question(question: &Question) -> Option<Question> {
    let measure = match question.definition() {
        _ if !matches!(question.effort.goal, Goal::Precision(_)) => return None,
        Definition::At(Curve::Surviving | Curve::Passed(Passage::Failure), ..) => MeasureKind::Unreliability,
        Definition::At(Curve::Mean(Quantity::Down | Quantity::Up), ..)
        | Definition::LongRun(Quantity::Down | Quantity::Up, _) => MeasureKind::Unavailability,
        _ => question.importance().map(|_| MeasureKind::Unavailability)?,
    };
    Some(Question { measure, ..question.clone() })
}

impl Decomposition {
    fn new(subject: &Subject, question: &Question, settings: &Settings) -> Option<Self> {
        let Subject::Structure(structure) = subject else { return None };
        let (structure, top_event) = match (system::checked(structure).ok()?, question.measure) {
            (structure, MeasureKind::Unreliability) => (prepare::until_failure(&structure), TopEvent::EverDown),
            (structure, _) => (structure, TopEvent::Down),
        };
        // Parts that rise and fall with the calendar are correlated in the long run.
        let is_periodic = |&block: &usize| question.argument.is_none() && may_be_periodic(&structure.blocks[block]);
        let periodic: Vec<usize> = (0..structure.blocks.len()).filter(is_periodic).collect();
        let (grown, outputs, moved) = independent_modules(&structure, top_event, &periodic);
        let (mut modules, mut inside) = (Vec::new(), FxHashMap::default());
        for &output in &outputs {
            let (module, places) = grown.only(&[output]);
            inside.extend(places.into_iter().map(|(block, place)| (block, (modules.len(), place))));
            modules.push(module);
        }
        let places = moved.iter().enumerate().filter_map(|(block, moved)| Some((block, *inside.get(moved)?))).collect();
        Some(Self { logic: StaticLogic::new(&grown, &outputs, settings).ok()?, modules, places })
    }

    /// The probability of being down to a relative precision, and the effect of each module on it.
    fn solve(&self, solver: &mut ModuleSolver<'_>, goal: f64) -> Option<(Estimate, Vec<ConditionalUnavailability>)> {
        let mut precisions = vec![goal.max(PILOT_PRECISION); self.modules.len()];
        for round in 0..=MAX_ROUNDS {
            let down =
                self.modules.iter().zip(&precisions).map(|(module, &precision)| solver.solve(module, precision, true));
            let down = down.collect::<Solved<Vec<Estimate>>>().ok()?;
            let (whole, effects) = self.logic.evaluate(&down).ok()?;
            let smaller_side = |chance: Estimate| chance.value().min((Estimate::ONE - chance).value());
            let allowed = goal * smaller_side(whole);
            if whole.error() <= allowed || round == MAX_ROUNDS {
                return Some((whole, effects));
            }
            // The work for an error e goes as (c/e)², where c is the present error at equal effort. So for a given sum of
            // errors, the least work in all has each in proportion to c^(2/3).
            let errors = down.iter().zip(&effects).map(|(down, effect)| effect.birnbaum().value().abs() * down.error());
            let weights: Vec<f64> =
                errors.clone().zip(&precisions).map(|(error, precision)| (error / precision).powf(2.0 / 3.0)).collect();
            // The diagram bounds the errors of the two branches of a node apart, so its error exceeds this first-order sum.
            let allowed_sum = AIM * allowed * (errors.clone().sum::<f64>() / whole.error()).min(1.0);
            let per_weight = allowed_sum / weights.iter().sum::<f64>();
            for (module, error) in errors.enumerate().filter(|&(module, error)| error > per_weight * weights[module]) {
                let reached = down[module].error() / smaller_side(down[module]);
                precisions[module] = precisions[module]
                    .min(reached * per_weight * weights[module] / error)
                    .max(MIN_SHARE_OF_GOAL * goal);
            }
        }
        None
    }
}

/// Nothing for a question that is better simulated as a whole.
pub fn answer(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Option<Solved<Answer>>> {
    let mut groups: FxHashMap<Question, Vec<usize>> = FxHashMap::default();
    for (position, question) in questions.iter().enumerate() {
        module_question(question).into_iter().for_each(|asked| groups.entry(asked).or_default().push(position));
    }
    // The runs of one simulation serve all the times of a sweep, which is cheaper than modules at each of many times.
    let is_sweep =
        |measure| groups.keys().filter(|asked| asked.measure == measure && asked.argument.is_some()).count() > 1;
    let mut answers = vec![None; questions.len()];
    for (asked, positions) in &groups {
        let (tables, plain): (Vec<usize>, Vec<usize>) =
            positions.iter().partition(|&&position| questions[position].importance().is_some());
        let is_worthwhile = !tables.is_empty() || asked.argument.is_none() || !is_sweep(asked.measure);
        let (Goal::Precision(goal), true) = (asked.effort.goal, is_worthwhile) else { continue };
        let Some(decomposition) = Decomposition::new(subject, asked, settings) else { continue };
        let mut solver = ModuleSolver::new(asked, settings);
        let of_parts: Vec<&Question> = tables.iter().map(|&position| questions[position]).collect();
        for (&position, found) in tables.iter().zip(importance::answer(&decomposition, &mut solver, &of_parts, goal.0))
        {
            answers[position] = found;
        }
        if let Some((down, _)) = (!plain.is_empty() && decomposition.modules.len() > 1)
            .then(|| decomposition.solve(&mut solver, goal.0))
            .flatten()
        {
            let is_good = down.meets(goal.0) && (Estimate::ONE - down).meets(goal.0) || down.error() == 0.0;
            for position in plain {
                let is_up = matches!(
                    questions[position].definition(),
                    Definition::At(Curve::Surviving | Curve::Mean(Quantity::Up), ..)
                        | Definition::LongRun(Quantity::Up, _)
                );
                answers[position] = Some(Ok(solver.answer(if is_up { Estimate::ONE - down } else { down }, is_good)));
            }
        }
    }
    answers
}

/// Names the modules with the method of each. Nothing if the question is simulated as a whole.
pub fn explain(
    subject: &Subject,
    question: &Question,
    whole: &Explanation,
    settings: &Settings,
) -> Option<Explanation> {
    let asked = module_question(question)?;
    let Decomposition { modules, .. } =
        Decomposition::new(subject, &asked, settings).filter(|found| found.modules.len() > 1)?;
    let mut by_method: BTreeMap<Method, Vec<String>> = BTreeMap::new();
    for module in &modules {
        let method = bdd::explain(module, &[&asked], settings).remove(0).map_or(Method::Simulation, |how| how.method);
        by_method.entry(method).or_default().push(name_of(module));
    }
    let list = |(method, mut names): (Method, Vec<String>)| {
        if names.len() > MAX_LISTED {
            names.splice(MAX_LISTED.., [format!("{} more", names.len() - MAX_LISTED)]);
        }
        format!("{} for {}", method.name(), names.join(", "))
    };
    let methods: Vec<String> = by_method.into_iter().map(list).collect();
    Some(Explanation {
        method: Method::Modular,
        reason: whole.reason.clone(),
        size: counted(modules.len(), "independent module"),
        algorithm: format!("a decision diagram over the modules; {}", methods.join("; ")),
    })
}

/// Its own name, or else those of its parts.
fn name_of(module: &Structure) -> String {
    let parts: Vec<&str> = module.blocks.iter().filter(|block| block.is_part()).map(|block| &block.name[..]).collect();
    match (&module.blocks[module.root()].name[..], &parts[..]) {
        ("", [first, _, _, _, ..]) => format!("({first} and {} others)", parts.len() - 1),
        ("", parts) => format!("({})", parts.join(", ")),
        (name, _) => name.to_owned(),
    }
}
