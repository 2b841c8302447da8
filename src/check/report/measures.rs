//! Calls that ask for a measure.

use crate::check::names::Reference;
use crate::check::scope::Context;
use crate::check::values::arguments::{Arguments, Call};
use crate::check::values::{Number, Value};
use crate::check::{Checked, Checker};
use crate::ir::{
    Clock, Dimension, ExprId, ExprKind, Id, Measure, MeasureArgument, MeasureDimension, MeasureKind, MeasureSignature,
    Operand, Owner, Placed, Process, Subject, Timing, Variable, quantities,
};
use crate::numeric::Binary;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{self, Expr};

/// What a measure is about.
pub struct MeasureSubject {
    pub subject: Subject,
    /// The dimension of time, which in a discrete-time chain is a plain count of steps.
    pub clock: Dimension,
    /// The dimension of the function of the state, or of the distribution's values.
    values: Dimension,
}

impl<'a> Checker<'a> {
    pub fn measure(&mut self, signature: &MeasureSignature, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let (mut kind, operand) = (signature.kind, signature.operand);
        if operand == Operand::Costs {
            return self.cost(signature, call, context);
        }
        let arguments = self.arguments(call, if operand == Operand::Distribution { &[] } else { &["from"] })?;
        let is_timeless =
            signature.argument == MeasureArgument::TimeIfDynamic && self.is_static_without_time(&arguments, context)?;
        let (first, second) = if is_timeless {
            (arguments.unnamed[0], None)
        } else {
            self.measure_arguments(signature.argument, &arguments, call)?
        };
        let takes_quantity = matches!(operand, Operand::Condition | Operand::Quantity);
        if !takes_quantity && let Ok(Value::Data(data)) = self.value_if_named(first, context) {
            return self.observed(kind, data, second, call, context);
        }
        let about = match takes_quantity.then(|| self.quantity_of(kind, first, context)) {
            Some(Ok(quantity))
                if self.is_only_uncertain(quantity) && signature.argument == MeasureArgument::OptionalTime =>
            {
                return self.over_uncertainty(kind, quantity, second.or(arguments.get("from")), call.span);
            }
            Some(quantity) => {
                quantity.and_then(|quantity| self.about_quantity(kind, quantity, arguments.get("from"), context))
            }
            None => self.about_model(kind, first, arguments.get("from"), context),
        };
        let clock = about.as_ref().map_or(Dimension::Any, |about| about.clock);
        let argument = second.map(|second| self.measure_argument(kind, second, clock, context)).transpose();
        let (MeasureSubject { subject, clock, values }, argument) = (about?, argument?);
        let argument =
            argument.or_else(|| is_timeless.then(|| Placed { id: self.exact(0.0, call.span), span: call.span }));
        if kind == MeasureKind::Maintainability && arguments.get("from").is_some() {
            kind = MeasureKind::Restoration;
        }
        let dimension = match signature.dimension {
            MeasureDimension::Plain => Dimension::PLAIN,
            MeasureDimension::Time => clock,
            MeasureDimension::Rate => clock.raised(-1.0),
            MeasureDimension::Operand => values,
            MeasureDimension::OperandTimesTime => values.times(clock),
        };
        let follows_clock = argument.is_some_and(|argument| self.model.uses(argument.id).varies());
        if let Some(jump) =
            self.jump_in(&subject).filter(|_| follows_clock && signature.dimension == MeasureDimension::Rate)
        {
            let error = Diagnostic::error(
                call.span,
                format!("a `{}` over time would leave out what fails at one instant", kind.name()),
            );
            return self.fail(
                error
                    .also(jump, "this happens at one instant")
                    .help("give the distribution to the transition, with `after`"),
            );
        }
        if let Some(time) = argument.filter(|_| matches!(subject, Subject::StateOfParts { .. })) {
            self.require_steady(time.id, time.span)?;
        }
        if let Some(id) = subject.structure() {
            self.warn_of_other_time(id, kind, argument, call.span);
        }
        let measure = ExprKind::Measure(Box::new(Measure { kind, subject, argument }));
        Ok(Value::Number(self.model.add_expression(measure, call.span), dimension))
    }

    /// Whether the only argument is a structure in which nothing changes.
    fn is_static_without_time(&mut self, arguments: &Arguments<'a>, context: &Context<'a>) -> Checked<bool> {
        if let [only] = arguments.unnamed[..]
            && let Value::Block(root) = self.value(only, context)?
        {
            let (id, _) = self.extract_structure(root, context)?;
            return Ok(self.model.structures[id].structure.is_timeless());
        }
        Ok(false)
    }

    /// Only a name or a `load` can be a data set, and nothing else is worth checking twice.
    fn value_if_named(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<Value> {
        match &written.without_indices().0.kind {
            tree::ExprKind::Name(_) => self.value_not_state(written, context),
            tree::ExprKind::Call { function, .. } if &*function.text == "load" => self.value(written, context),
            _ => Err(crate::check::Reported),
        }
    }

    /// A fixed time in a subject.
    fn jump_in(&self, subject: &Subject) -> Option<Span> {
        match subject {
            Subject::Distribution(id) => self.model.fixed_part(*id),
            Subject::StateOfParts { .. } | Subject::Costs { .. } => None,
            Subject::Structure(id) => {
                self.model.structures[*id].structure.blocks.iter().filter_map(|block| block.component()).find_map(
                    |part| {
                        let planned =
                            part.test_duration.or(part.replace_duration.and(part.replace_at.or(part.replace_every)));
                        planned.map(|own| own.span).or_else(|| self.model.fixed_part(part.life?))
                    },
                )
            }
            Subject::Processes { processes, .. } => processes
                .iter()
                .flat_map(|&process| &self.model.processes[process].rules)
                .find_map(|rule| match rule.timing {
                    Timing::At(time) => Some(time.span),
                    Timing::After(delay, _) => self.model.fixed_part(delay),
                    _ => None,
                }),
        }
    }

    pub fn measure_arguments(
        &mut self,
        wanted: MeasureArgument,
        arguments: &Arguments<'a>,
        call: &Call<'a>,
    ) -> Checked<(&'a Expr, Option<&'a Expr>)> {
        let name = &call.function.text;
        let (second, example) = match wanted {
            MeasureArgument::Probability => ("a probability", "10%".to_owned()),
            _ => ("a time", format!("100 {}", self.model.time_unit.name)),
        };
        let error = match (&arguments.unnamed[..], wanted) {
            (&[first], MeasureArgument::OptionalTime | MeasureArgument::Absent) => return Ok((first, None)),
            (&[first, second], _) if wanted != MeasureArgument::Absent => return Ok((first, Some(second))),
            ([], _) => Diagnostic::error(call.span, format!("`{name}` needs something to measure")),
            ([first], _) => Diagnostic::error(call.span, format!("`{name}` needs {second}"))
                .help(format!("write `{name}({}, {example})`", self.text(first.span))),
            ([_, extra, ..], MeasureArgument::Absent) => {
                Diagnostic::error(extra.span, format!("`{name}` takes no time"))
            }
            ([.., extra], _) => Diagnostic::error(extra.span, format!("`{name}` has an argument too many"))
                .help("a state to start in is given with `from:`"),
        };
        self.fail(error)
    }

    pub fn measure_argument(
        &mut self,
        kind: MeasureKind,
        argument: &'a Expr,
        clock: Dimension,
        context: &Context<'a>,
    ) -> Checked<Placed> {
        let number = self.number(argument, context)?;
        let number = if kind == MeasureKind::Quantile {
            self.require(number, Dimension::PLAIN)?;
            self.validate(number, context, quantities::probability)?
        } else if matches!(clock, Dimension::Power(0.0)) && !number.dimension.fits(clock) {
            let error = self.mismatch(&number.into(), "a number of steps", number.span);
            return self.fail(
                error.help("no transition of this process has a rate or a delay, so it is a discrete-time chain"),
            );
        } else {
            self.require(number, clock)?;
            self.validate(number, context, |value, span| quantities::amount(value, "time", span))?
        };
        Ok(number.placed())
    }

    pub fn about_model(
        &mut self,
        kind: MeasureKind,
        model: &'a Expr,
        from: Option<&'a Expr>,
        context: &Context<'a>,
    ) -> Checked<MeasureSubject> {
        let operand = kind.operand();
        let value = match self.value_not_state(model, context)? {
            // A fit with a renewal model is repaired at once, which shows only after its first failure.
            Value::Distribution(life, _)
                if let Some(block) = self.data.fits.get(&life).and_then(|known| known.block)
                    && !matches!(operand, Operand::Life | Operand::Distribution) =>
            {
                Value::Block(block)
            }
            value => value,
        };
        let name = kind.name();
        let values = match value {
            Value::Process(process) if operand != Operand::Distribution => {
                let about = self.about_processes(vec![process], None, from, context);
                if self.model.processes[process].down.is_none() {
                    let process = &self.model.processes[process];
                    let error = Diagnostic::error(
                        model.span,
                        format!("`{name}` needs to know when `{}` is down", process.name),
                    );
                    return self.fail(
                        error
                            .also(process.span, "this process has no `down:` line")
                            .help("add `down:` with a list of states or a condition"),
                    );
                }
                return about;
            }
            Value::Block(_) if let Some(from) = from => {
                return self.fail(Diagnostic::error(from.span, "only a process has states to start from"));
            }
            Value::Block(root) if operand != Operand::Distribution => {
                let subject = Subject::Structure(self.extract_structure(root, context)?.0);
                return Ok(MeasureSubject { subject, clock: Dimension::TIME, values: Dimension::PLAIN });
            }
            Value::Distribution(_, dimension) if operand == Operand::Distribution => dimension,
            Value::Distribution(..) | Value::Number(..) if operand == Operand::Repairable => {
                let error = Diagnostic::error(
                    model.span,
                    format!("`{name}` is about something that is repaired, but this is one life"),
                );
                return self.fail(error.help("the mean of a life is `mttf(…)`"));
            }
            Value::Distribution(..) => Dimension::TIME,
            Value::Number(_, dimension) if dimension.fits(Dimension::TIME) => Dimension::TIME,
            Value::Network(_) | Value::Labelled(..) => {
                return self.fail(
                    self.mismatch(&value, "a process or a distribution", model.span)
                        .help("ask a network for a `probability(…)`"),
                );
            }
            _ => {
                let wanted =
                    if operand == Operand::Distribution { "a distribution" } else { "a process or a distribution" };
                let is_state = matches!(value, Value::State(..) | Value::Condition(_));
                let help =
                    is_state.then(|| format!("the chance of a state is `probability({}, …)`", self.text(model.span)));
                return self.fail(self.mismatch(&value, wanted, model.span).maybe_help(help));
            }
        };
        if let Some(from) = from {
            return self.fail(Diagnostic::error(from.span, "a distribution has no states to start from"));
        }
        let subject = Subject::Distribution(self.as_distribution_of(&value, values, model.span, context)?);
        Ok(MeasureSubject { subject, clock: Dimension::TIME, values })
    }

    /// The first argument of `probability`, `expected` or `accumulated`, with a condition as a number.
    fn quantity_of(&mut self, kind: MeasureKind, quantity: &'a Expr, context: &Context<'a>) -> Checked<Number> {
        let span = quantity.span;
        self.processes.last_accessed = None;
        match self.value(quantity, &Context { has_time: true, ..context.clone() })? {
            Value::Number(id, dimension) if kind.operand() == Operand::Quantity => Ok(Number { id, dimension, span }),
            value => Ok(Number { id: self.as_condition(&value, span)?, dimension: Dimension::PLAIN, span }),
        }
    }

    /// Whether it is about networks or uncertain parameters, and no process.
    fn is_only_uncertain(&self, quantity: Number) -> bool {
        let uses = self.model.uses(quantity.id);
        !uses.varies() && (uses.uncertainty.is_drawn() || self.processes.last_accessed.is_none())
    }

    fn about_quantity(
        &mut self,
        kind: MeasureKind,
        quantity: Number,
        from: Option<&'a Expr>,
        context: &Context<'a>,
    ) -> Checked<MeasureSubject> {
        let Number { id, dimension: values, span } = quantity;
        let uses = self.model.uses(id);
        if let Some(clock) = [Clock::Sojourn, Clock::Entered, Clock::Age].into_iter().find(|&clock| uses.clock(clock)) {
            return self.fail(Diagnostic::error(
                span,
                format!("`{}` cannot take an expression that uses `{}`", kind.name(), clock.name()),
            ));
        }
        let ((variables, readings), mut processes) = (self.model.state_in(id), Vec::new());
        for variable in variables {
            let process = self.model.variables[variable].process;
            processes.extend((!processes.contains(&process)).then_some(process));
        }
        if processes.is_empty() && readings.is_empty() {
            // With some parameters, a condition on a process is the same in all its states.
            let Some(process) = self.processes.last_accessed else {
                let message = format!("`{}` needs something that depends on the state of a process", kind.name());
                return self.fail_if_live(context, Diagnostic::error(span, message));
            };
            processes.push(process);
        }
        if processes.iter().any(|process| self.processes.open.contains(process)) {
            return self.fail(Diagnostic::error(span, "a process cannot depend on a measure of itself"));
        }
        if let Some(from) = from.filter(|_| !readings.is_empty()) {
            return self.fail(Diagnostic::error(from.span, "a measure with `up` or `capacity` has no `from:`"));
        } else if !readings.is_empty() {
            let subject = self.state_of_parts(quantity, &readings, &processes, context)?;
            return Ok(MeasureSubject { subject, clock: Dimension::TIME, values });
        }
        Ok(MeasureSubject { values, ..self.about_processes(processes, Some(Placed { id, span }), from, context)? })
    }

    fn about_processes(
        &mut self,
        processes: Vec<Id<Process>>,
        quantity: Option<Placed>,
        from: Option<&'a Expr>,
        context: &Context<'a>,
    ) -> Checked<MeasureSubject> {
        let discrete = processes.iter().filter(|&&process| self.model.processes[process].discrete).count();
        if let Some(quantity) = quantity.filter(|_| discrete > 0 && processes.len() > 1) {
            return self.fail(Diagnostic::error(
                quantity.span,
                "a discrete-time chain cannot be measured together with another process",
            ));
        }
        let clock = if discrete > 0 { Dimension::PLAIN } else { Dimension::TIME };
        let from = from.map_or(Ok(Vec::new()), |from| self.start_from(from, &processes, context))?;
        Ok(MeasureSubject {
            subject: Subject::Processes { processes, from, quantity },
            clock,
            values: Dimension::PLAIN,
        })
    }

    /// `from: state`, or for variables `from: pool.failed == 2 and …`. The process's own names need no prefix.
    fn start_from(
        &mut self,
        from: &'a Expr,
        processes: &[Id<Process>],
        context: &Context<'a>,
    ) -> Checked<Vec<(Id<Variable>, i64)>> {
        let (base, indices) = from.without_indices();
        let own_scope = processes.first().map(|process| self.processes.scopes[process]);
        let value = match (base.as_name(), own_scope) {
            (Some(name), Some(scope)) if !context.locals().any(|local| local.name == name.text) => {
                self.state_named(Reference { name, indices, span: from.span }, scope, context)?
            }
            (_, Some(scope)) if self.scopes[scope].parent == Some(context.scope) => {
                self.value(from, &Context { scope, ..context.clone() })?
            }
            _ => self.value(from, context)?,
        };
        let condition = self.as_condition(&value, from.span)?;
        let mut values = Vec::new();
        if !self.read_equalities(condition, &mut values) {
            let error = Diagnostic::error(from.span, "`from:` needs one state");
            return self.fail(
                error.help("name a state, or give values to variables, as in `from: failed == 2 and spare == 0`"),
            );
        }
        for (position, &(id, value)) in values.iter().enumerate() {
            let Variable { process, name, lowest, highest, .. } = &self.model.variables[id];
            let problem = if !processes.contains(process) {
                format!(
                    "this is a state of `{}`, which is not the process being measured",
                    self.model.processes[*process].name
                )
            } else if !(lowest..=highest).contains(&&value) {
                format!("`{name}` cannot be {value}: its range is {lowest}..{highest}")
            } else if values[..position].iter().any(|&(earlier, other)| earlier == id && other != value) {
                "a process cannot start in two states at once".to_owned()
            } else {
                continue;
            };
            return self.fail_if_live(context, Diagnostic::error(from.span, problem));
        }
        self.usage.other_starts.extend(
            values.iter().map(|&(id, value)| (self.model.processes[self.model.variables[id].process].span, value)),
        );
        Ok(values)
    }

    /// Reads `x == 1 and y == 2`; false if the condition is anything else.
    fn read_equalities(&self, condition: ExprId, values: &mut Vec<(Id<Variable>, i64)>) -> bool {
        match self.model.expressions[condition].kind {
            ExprKind::Binary(Binary::And, left, right) => {
                crate::ir::deeper(|| self.read_equalities(left, values) && self.read_equalities(right, values))
            }
            ExprKind::Binary(Binary::Equal, left, right) => {
                let value = self.model.constant(right).and_then(|value| value.whole());
                let (ExprKind::Variable(variable), Some(value)) = (&self.model.expressions[left].kind, value) else {
                    return false;
                };
                values.push((*variable, value));
                true
            }
            _ => false,
        }
    }

    /// Refuses a value that depends on the state of a process or on a clock, where there is neither.
    pub fn require_steady(&mut self, id: ExprId, span: Span) -> Checked<()> {
        let uses = self.model.uses(id);
        if !uses.varies() {
            return Ok(());
        }
        let error = Diagnostic::error(
            span,
            match uses.state {
                Owner::Nobody => "this depends on a clock of a process, so it has no one value",
                _ if !self.model.state_in(id).1.is_empty() => {
                    "this depends on the state of a system, so it has no one value"
                }
                _ => "this depends on the state of a process, so it has no one value",
            },
        );
        self.fail(
            error.help("ask for a measure of it, with `probability(…)` for a condition or `expected(…)` for a number"),
        )
    }
}
