//! Puts numbers into a model, to make what a solver takes.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::bound::{Input, Perturbation, SubjectKey};
use crate::evaluate::evaluation::{Attempt, Provenance, Stop};
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::operations::combine;
use crate::ir::structure::{Block, BlockKind, Convert};
use crate::ir::{
    self, DistributionKind, ExprId, ExprKind, Id, Measure, MeasureKind, Method, Model, Placed, deeper, quantities,
};
use crate::numeric::{Binary, Estimate};
use crate::solve::formula::{Builder, Formula, InnerMeasure, Instruction, Register};
use crate::solve::system::readings;
use crate::solve::{self, BoundDistribution, BoundKind, Effort, Question, Real, Subject};
use crate::source::{Diagnostic, Span};

/// A constant that is better than this has only the rounding that any float has.
const ROUNDING: f64 = 1e-13;

/// Where each variable stands in a state, and where each declared block stands in a structure.
#[derive(Default)]
struct Slots {
    variables: FxHashMap<Id<ir::Variable>, usize>,
    blocks: FxHashMap<usize, usize>,
}

pub struct Binder<'e, 'm> {
    evaluator: &'e mut Evaluator<'m>,
    model: &'m Model,
    perturbation: Option<Perturbation>,
    values: FxHashMap<ExprId, Attempt<Estimate>>,
    inputs: Vec<Input>,
    /// Why the result will be thrown away. Binding goes on with placeholders, to find everything that it waits for.
    stop: Option<Stop>,
}

impl<'e, 'm> Binder<'e, 'm> {
    pub fn new(evaluator: &'e mut Evaluator<'m>, perturbation: Option<Perturbation>) -> Self {
        Self {
            model: evaluator.model,
            evaluator,
            perturbation,
            values: FxHashMap::default(),
            inputs: Vec::new(),
            stop: None,
        }
    }

    pub fn finish<T>(mut self, bind: impl FnOnce(&mut Self) -> T) -> Attempt<(T, Vec<Input>)> {
        let bound = bind(&mut self);
        self.stop.map_or(Ok((bound, self.inputs)), Err)
    }

    fn or_stop<T>(&mut self, attempt: Result<T, impl Into<Stop>>, placeholder: T) -> T {
        attempt.unwrap_or_else(|stop| {
            self.stop.get_or_insert(stop.into());
            placeholder
        })
    }

    fn estimate(&mut self, id: ExprId) -> Estimate {
        let value = self.steady(id);
        self.or_stop(value, Estimate::ONE)
    }

    fn number(&mut self, id: ExprId) -> f64 {
        self.estimate(id).value()
    }

    pub fn checked(&mut self, placed: Placed, rule: impl FnOnce(f64, Span) -> Result<f64, Diagnostic>) -> Real {
        let value = rule(self.number(placed.id), placed.span);
        self.or_stop(value, 1.0).into()
    }

    /// The value of an expression that depends on no state or clock.
    fn steady(&mut self, id: ExprId) -> Attempt<Estimate> {
        let meets_goal = |constant: &Estimate| constant.meets(ROUNDING) || constant.value().is_nan();
        if let Some(constant) = self.model.constant(id).filter(meets_goal) {
            return Ok(constant);
        } else if let Some(known) = self.values.get(&id) {
            return known.clone();
        }
        let value = deeper(|| match self.model.expressions[id].kind {
            ExprKind::Unary(..) | ExprKind::Binary(..) | ExprKind::Select { .. } if !self.evaluator.is_drawn(id) => {
                combine(self.model, id, &mut |operand| self.steady(operand))
            }
            _ => {
                let found = self.evaluator.value(id, None)?;
                Ok(self.input(Input { id, value: found.estimate, provenance: found.provenance }))
            }
        });
        self.values.insert(id, value.clone());
        value
    }

    fn input(&mut self, input: Input) -> Estimate {
        let is_exact = input.value.meets(if input.value.is_solved() { 0.0 } else { ROUNDING });
        if !is_exact && !self.inputs.iter().any(|known| known.id == input.id) {
            self.inputs.push(input);
        }
        self.perturbation
            .filter(|perturbation| perturbation.input == input.id)
            .map_or(input.value, |perturbation| input.value + Estimate::exact(perturbation.by.0))
    }

    fn formula(&mut self, id: ExprId, span: Span, slots: &Slots) -> Formula {
        if !self.model.uses(id).varies() {
            return Formula::constant(self.number(id), span);
        }
        let mut builder = Builder::default();
        let result = self.compile(id, slots, &mut builder, &mut FxHashMap::default());
        builder.finish(result, span)
    }

    fn placed(&mut self, placed: Placed, slots: &Slots) -> Formula {
        self.formula(placed.id, placed.span, slots)
    }

    fn compile(
        &mut self,
        id: ExprId,
        slots: &Slots,
        builder: &mut Builder,
        done: &mut FxHashMap<ExprId, Register>,
    ) -> Register {
        if let Some(&register) = done.get(&id) {
            return register;
        }
        let expression = &self.model.expressions[id];
        let mut operand = |id| deeper(|| self.compile(id, slots, builder, done));
        let step = match expression.kind {
            _ if !expression.uses.varies() => Instruction::Constant(self.estimate(id).into()),
            ExprKind::Variable(variable) => Instruction::Variable(slots.variables[&variable]),
            ExprKind::Reading(reading, block) => Instruction::Variable(readings::slot(reading, slots.blocks[&block])),
            ExprKind::Clock(clock) => Instruction::Clock(clock),
            ExprKind::Unary(operation, only) => Instruction::Unary(operation, operand(only)),
            ExprKind::Binary(operation, left, right) => Instruction::Binary(operation, operand(left), operand(right)),
            ExprKind::Select { condition, then, otherwise } => {
                Instruction::Select(operand(condition), operand(then), operand(otherwise))
            }
            ExprKind::Measure(ref measure) => {
                let argument =
                    measure.argument.map(|argument| operand(argument.id)).unwrap_or_else(|| builder.constant(0.0));
                let inner = builder
                    .add(Instruction::Measure(Arc::new(self.inner_measure(measure, expression.span, slots)), argument));
                // The error of all its values together is carried as that of a factor of 1.
                let factor = self.input(Input {
                    id,
                    value: Estimate::new(1.0, InnerMeasure::accuracy(&measure.subject)),
                    provenance: Provenance::default(),
                });
                Instruction::Binary(Binary::Multiply, inner, builder.constant(factor.value()))
            }
            _ => unreachable!("nothing else depends on a state or a clock"),
        };
        *done.entry(id).or_insert(builder.add(step))
    }

    fn inner_measure(&mut self, measure: &Measure, span: Span, slots: &Slots) -> InnerMeasure {
        let subject = match measure.subject {
            ir::Subject::Distribution(id) => Subject::Lifetime(self.law(id, slots)),
            _ => self.subject(&SubjectKey::of(&measure.subject)),
        };
        let argument = measure.argument.map(|_| Real::default());
        let question = Question::new(measure.kind, self.quantity(measure), argument);
        if !matches!(subject, Subject::Lifetime(_)) && self.stop.is_none() {
            // It will be asked at very many times, as one of many draws is, which rules out a refinement for each.
            let effort = solve::Effort { stream: 1, ..question.effort };
            let sample = Question { argument: argument.map(|_| 1.0.into()), effort, ..question.clone() };
            if solve::explain(&subject, &[&sample], &self.evaluator.settings)[0]
                .as_ref()
                .is_ok_and(|how| matches!(how.method, Method::Simulation | Method::Modular))
            {
                let error = Diagnostic::error(
                    span,
                    "a measure that follows a clock needs an exact method, but none fits this model",
                );
                self.or_stop(Err(error.help("make the two models one, or give the measure a fixed time")), ());
            }
        }
        InnerMeasure::new(subject, question, &self.evaluator.settings)
    }

    pub fn question(&mut self, measure: &Measure, method: Option<Method>, effort: Effort) -> Question {
        let argument = measure.argument.map(|argument| match measure.kind {
            MeasureKind::Quantile => {
                self.checked(argument, quantities::probability);
                let probability = self.steady(argument.id).unwrap_or(Estimate::ZERO).clamped(0.0, 1.0);
                (-(Estimate::ONE - probability).ln()).value().into()
            }
            _ => self.checked(argument, |time, span| quantities::amount(time, "time", span)),
        });
        let method = method.filter(|_| measure.kind != MeasureKind::Quantile);
        let discount = match measure.subject {
            ir::Subject::Costs { discount: Some(rate), .. } => {
                self.checked(rate, |rate, span| quantities::amount(rate, "rate", span))
            }
            _ => Real::default(),
        };
        Question { measure: measure.kind, quantity: self.quantity(measure), argument, discount, method, effort }
    }

    fn quantity(&mut self, measure: &Measure) -> Option<Formula> {
        match &measure.subject {
            ir::Subject::Processes { processes, quantity, .. } => {
                Some(self.placed((*quantity)?, &self.slots(processes)))
            }
            ir::Subject::StateOfParts { structure, quantity, places } => {
                let blocks = &self.model.structures[*structure].structure.blocks;
                let process =
                    |block: &Block| if let BlockKind::Process(process) = block.kind { Some(process) } else { None };
                let mut slots = self.slots(&blocks.iter().filter_map(process).collect::<Vec<_>>());
                slots.variables.values_mut().for_each(|slot| *slot += readings::first_variable(blocks.len()));
                slots.blocks = places.iter().copied().collect();
                Some(self.placed(*quantity, &slots).with_near_ties_equal())
            }
            _ => None,
        }
    }

    fn slots(&self, processes: &[Id<ir::Process>]) -> Slots {
        let variables = processes.iter().flat_map(|&process| &self.model.processes[process].variables);
        Slots { variables: variables.copied().zip(0..).collect(), ..Slots::default() }
    }

    pub fn subject(&mut self, key: &SubjectKey) -> Subject {
        match key {
            SubjectKey::Distribution(id) => Subject::Lifetime(self.law(*id, &Slots::default())),
            SubjectKey::Structure(id) => Subject::Structure(self.model.structures[*id].structure.convert(self)),
            SubjectKey::Processes(ids, from) => {
                let slots = self.slots(ids);
                let parts: Vec<_> =
                    ids.iter().map(|&id| self.process(&self.model.processes[id], from, &slots)).collect();
                Subject::Process(solve::Process::side_by_side(parts))
            }
        }
    }

    fn law(&mut self, id: Id<ir::Distribution>, slots: &Slots) -> BoundDistribution {
        let ir::Distribution { kind, span, .. } = &self.model.distributions[id];
        let span = *span;
        let kind = deeper(|| match kind {
            &DistributionKind::Family { form, ref arguments, duration } => BoundKind::Family {
                form,
                arguments: arguments.iter().map(|&argument| self.placed(argument, slots)).collect(),
                duration,
            },
            DistributionKind::Hazard(hazard) => BoundKind::Hazard(self.formula(*hazard, span, slots)),
            &DistributionKind::Truncated(whole, ends) => {
                BoundKind::Truncated(Box::new(self.law(whole, slots)), ends.map(|end| self.placed(end, slots)))
            }
            DistributionKind::Earliest(modes) => {
                BoundKind::Earliest(modes.iter().map(|&mode| self.law(mode, slots)).collect())
            }
            DistributionKind::Mixture(parts) => BoundKind::Mixture(
                parts
                    .iter()
                    .map(|&(weight, part)| (self.formula(weight, span, slots), self.law(part, slots)))
                    .collect(),
            ),
            &DistributionKind::Select { condition, then, otherwise } => BoundKind::Select(
                self.formula(condition, span, slots),
                Box::new([then, otherwise].map(|choice| self.law(choice, slots))),
            ),
        });
        BoundDistribution { kind, span }
    }

    fn process(&mut self, process: &ir::Process, from: &[(Id<ir::Variable>, i64)], slots: &Slots) -> solve::Process {
        let variables = process.variables.iter().map(|&id| {
            let ir::Variable { name, lowest, highest, states, .. } = &self.model.variables[id];
            solve::Variable { name: name.clone(), lowest: *lowest, highest: *highest, states: states.clone() }
        });
        solve::Process {
            name: process.name.clone(),
            span: process.span,
            variables: variables.collect(),
            start: self.start(process, from),
            down: process.down.map(|down| self.placed(down, slots)),
            rules: process
                .rules
                .iter()
                .map(|rule| self.rule(rule, slots.variables[&process.variables[0]], slots))
                .collect(),
            discrete: process.discrete,
        }
    }

    fn start(&mut self, process: &ir::Process, from: &[(Id<ir::Variable>, i64)]) -> Vec<(Vec<i64>, Real)> {
        let mut probabilities: Vec<f64> =
            process.start.states.iter().map(|&(_, probability)| self.number(probability)).collect();
        let checked = quantities::normalise(&mut probabilities, process.start.span);
        self.or_stop(checked, ());
        let given = |variable| from.iter().find(|&&(given, _)| given == variable).map(|&(_, value)| value);
        let moved = |values: &[i64]| {
            process.variables.iter().zip(values).map(|(&variable, &value)| given(variable).unwrap_or(value)).collect()
        };
        if process.variables.iter().all(|&variable| given(variable).is_some()) {
            return vec![(moved(&process.start.states[0].0), 1.0.into())];
        }
        let states = process.start.states.iter().zip(probabilities).filter(|&(_, probability)| probability > 0.0);
        states.map(|((values, _), probability)| (moved(values), probability.into())).collect()
    }

    fn rule(&mut self, rule: &ir::Rule, states_slot: usize, slots: &Slots) -> solve::BoundRule {
        let timing = match rule.timing {
            ir::Timing::Step => solve::Timing::Step,
            ir::Timing::Rate(rate) => solve::Timing::Rate(self.placed(rate, slots)),
            ir::Timing::After(delay, span) => {
                solve::Timing::After(BoundDistribution { span, ..self.law(delay, slots) })
            }
            ir::Timing::At(time) => {
                solve::Timing::At(self.checked(time, |time, span| quantities::amount(time, "time", span)))
            }
        };
        let outcomes = rule.outcomes.iter().map(|outcome| solve::BoundOutcome {
            probability: self.formula(outcome.probability, rule.outcomes_span, slots),
            updates: outcome
                .updates
                .iter()
                .map(|&(variable, value)| (slots.variables[&variable], self.placed(value, slots)))
                .collect(),
        });
        solve::BoundRule {
            span: rule.span,
            event: rule.event,
            source: rule.source.map(|state| (states_slot, state)),
            outcomes: outcomes.collect(),
            guard: rule.guard.map(|guard| self.placed(guard, slots)),
            chance: rule.chance.map(|chance| self.placed(chance, slots)),
            timing,
            outcomes_span: rule.outcomes_span,
        }
    }
}

impl Convert for Binder<'_, '_> {
    type Number = solve::system::Number;
    type BoundDistribution = BoundDistribution;
    type Process = solve::Process;

    fn number(&mut self, number: Placed) -> Self::Number {
        solve::system::Number { value: self.estimate(number.id).value().into(), span: number.span }
    }

    fn law(&mut self, distribution: Id<ir::Distribution>) -> BoundDistribution {
        Binder::law(self, distribution, &Slots::default())
    }

    fn process(&mut self, process: Id<ir::Process>) -> solve::Process {
        Binder::process(self, &self.model.processes[process], &[], &self.slots(&[process]))
    }
}
