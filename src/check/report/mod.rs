//! Reports and expectations.

pub mod decisions;
pub mod measures;
pub mod methods;
pub mod study;
pub mod sweeps;

use rustc_hash::FxHashMap;

use self::sweeps::StatementPass;
use super::scope::{Context, Key, Member, Scope, declared_twice};
use super::values::Value;
use super::{Checked, Checker, all};

use crate::ir::{
    Axis, Comparison, Content, Dimension, Expectation, ExprId, GIVEN, Id, Limit, Report, Row, Table, quantities,
};
use crate::numeric::{Binary, Unary};
use crate::source::wording::rounded;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{self, Expr, ExprKind, Infix, StatementKind};

impl<'a> Checker<'a> {
    /// Checks the reports and expectations of the main file. An imported file's are left out.
    pub(super) fn reports_and_expectations(&mut self, scope: Id<Scope<'a>>) {
        let mut passes: FxHashMap<Span, usize> = FxHashMap::default();
        let mut names: FxHashMap<Key, Span> = FxHashMap::default();
        for member in self.members(scope).iter().filter(|member| self.parsed.is_in_root(member.statement.span)) {
            let count = passes.entry(member.statement.span).or_default();
            let pass = std::mem::replace(count, *count + 1);
            match &member.statement.kind {
                StatementKind::Report(report) => {
                    let name = self.report_name(report, &member.context, &mut names);
                    let report = self.checked_report(report, member, pass);
                    self.model.reports.extend(name.and_then(|name| Ok(Report { name, ..report? })));
                }
                StatementKind::Expect(expect) => {
                    let expectation = self.expectation(expect, member, pass);
                    self.model.expectations.extend(expectation);
                }
                _ => {}
            }
        }
    }

    fn report_name(
        &mut self,
        report: &'a tree::Report,
        context: &Context<'a>,
        taken: &mut FxHashMap<Key, Span>,
    ) -> Checked<String> {
        let Some(name) = &report.name else { return Ok(self.text(report.value.span) + &self.loop_suffix(context)) };
        let key = self.key(name, context)?;
        match taken.insert(key.clone(), name.span) {
            Some(earlier) => self.fail(declared_twice(&key, name.span, earlier, context)),
            None => Ok(key.to_string()),
        }
    }

    /// " given a, b", or nothing.
    fn evidence_in_words(&self, clauses: &tree::Clauses) -> String {
        let Some((first, last)) = clauses.given.first().zip(clauses.given.last()) else { return String::new() };
        let generated = last.generators.last().map(|generator| generator.filter.as_ref().unwrap_or(&generator.values));
        let end = generated.or(last.likelihoods.as_ref()).unwrap_or(&last.subject);
        format!("{GIVEN}{}", self.text(first.subject.span.to(end.span)))
    }

    /// Tells apart the passes of a loop around a statement that is known by its text.
    fn loop_suffix(&self, context: &Context<'a>) -> String {
        let mut values: Vec<String> = Vec::new();
        for local in context.locals() {
            let value = match local.value {
                Value::Number(id, dimension) if let Some(value) = self.model.constant(id) => {
                    format!("{} {}", rounded(value.value()), dimension.unit(&self.model.time_unit.base))
                        .trim_end()
                        .to_owned()
                }
                Value::Number(id, _) | Value::Condition(id) => self.text(self.model.expressions[id].span),
                Value::Distribution(id, _) => self.text(self.model.distributions[id].span),
                Value::Process(id) => self.model.processes[id].name.clone(),
                Value::Block(block) => self.systems.declared.blocks[block].name.clone(),
                Value::State(holder, state) => self.model.variables[holder].states[state as usize].clone(),
                Value::Text(ref text) => text.text.to_string(),
                Value::Row(table, row) => self.tables.name_of_row(table, row),
                Value::Instance(scope) => self.name_of_instance(scope).to_owned(),
                _ => "…".to_owned(),
            };
            values.insert(0, format!("{} = {value}", local.name));
        }
        if values.is_empty() { String::new() } else { format!(" for {}", values.join(", ")) }
    }

    fn checked_report(&mut self, report: &'a tree::Report, member: &Member<'a>, pass: usize) -> Checked<Report> {
        let span = report.value.span;
        let mut column = None;
        let mut is_list = false;
        let mut sweep = self.sweep(member, pass, &report.clauses, span, |checker, context| {
            let decision = checker.decision(&report.value, StatementPass { member, pass }, context);
            let value = match decision.unwrap_or_else(|| checker.value(&report.value, context))? {
                value if let Some(known) = checker.fit_of(&value).filter(|known| known.ln_stretch.is_none()) => {
                    Table::Fit(known.id).into()
                }
                value => value,
            };
            if let Value::Table(table) = value {
                column = Some(Some(table.dimension()));
                return Ok(vec![Row::of(Content::Table(table))]);
            }
            let items = if let Value::List(items) = &value { &items[..] } else { std::slice::from_ref(&value) };
            is_list = matches!(value, Value::List(_));
            all(items.iter().zip(1..).map(|(item, position)| {
                let column =
                    column.get_or_insert(if let Value::Number(_, dimension) = item { Some(*dimension) } else { None });
                let at = if is_list { vec![checker.exact(f64::from(position), span)] } else { Vec::new() };
                Ok(Row { at, ..Row::of(Content::Value(checker.alike(column, item, span)?)) })
            }))
        })?;
        // Fits, studies and survival tables can stand side by side, since their tables have names.
        let kind = |row: &Row<Content>| {
            row.value.table().map(|table| (matches!(table, Table::Values(_)), matches!(table, Table::CutSets { .. })))
        };
        if sweep.rows.windows(2).any(|pair| kind(&pair[0]) != kind(&pair[1])) {
            let error = Diagnostic::error(span, "this is not the same kind of table on each row of the sweep");
            return self.fail(error.help("give each kind a report of its own"));
        }
        if is_list {
            sweep.axes.push(Axis {
                name: "item".to_owned(),
                dimension: Some(Dimension::PLAIN),
                time_unit: self.model.time_unit.clone(),
                written: Vec::new(),
            });
        }
        // The mean of an uncertain condition is its probability.
        let is_drawn =
            |row: &Row<_>| matches!(row.value, Content::Value(id) if self.model.uses(id).uncertainty.is_drawn());
        let is_uncertain = sweep.rows.iter().any(is_drawn);
        let dimension = column.flatten().or(is_uncertain.then_some(Dimension::PLAIN));
        let time_unit =
            report.unit.as_ref().map_or(Ok(self.model.time_unit.clone()), |word| self.report_unit(word, dimension))?;
        // A unit of rates leaves the times of a sweep as they are.
        let is_of_times = self.parsed.units.time_per_failure(&time_unit.name).is_none();
        for axis in
            sweep.axes.iter_mut().filter(|axis| is_of_times || axis.dimension.is_some_and(|own| own.power() == -1.0))
        {
            axis.time_unit = time_unit.clone();
            axis.written.retain(|_| report.unit.is_none() || !is_of_times);
        }
        Ok(Report {
            time_unit,
            name: String::new(),
            statement: member.statement.span,
            text: self.text(span) + &self.evidence_in_words(&report.clauses),
            sweep,
            dimension,
        })
    }

    fn expectation(&mut self, expect: &'a tree::Expect, member: &Member<'a>, pass: usize) -> Checked<Expectation> {
        let span = expect.condition.span;
        let mut dimension = Dimension::PLAIN;
        let sweep = self.sweep(member, pass, &expect.clauses, span, |checker, context| {
            let value =
                checker.expected_condition(expect, &mut dimension, &Context { by_mean: true, ..context.clone() })?;
            checker.require_decided(value.holds, span)?;
            Ok(vec![Row::of(value)])
        })?;
        let statement = member.statement.span;
        let text = self.text(statement)["expect".len()..].trim_start().to_owned() + &self.loop_suffix(&member.context);
        Ok(Expectation { text, statement, sweep, dimension })
    }

    /// A condition that is tested must be simply true or false.
    fn require_decided(&mut self, holds: ExprId, span: Span) -> Checked<()> {
        if self.model.uses(holds).uncertainty.is_drawn() {
            let error = Diagnostic::error(span, "this is true for some outcomes and false for others");
            return self.fail(error.help("say how likely it must be, as in `probability(…) >= 99%`"));
        }
        self.require_steady(holds, span)
    }

    fn expected_condition(
        &mut self,
        expect: &'a tree::Expect,
        dimension: &mut Dimension,
        context: &Context<'a>,
    ) -> Checked<Comparison> {
        let span = expect.condition.span;
        let holds = self.condition(&expect.condition, context)?;
        let sides = match sides_of(&expect.condition) {
            Some((left, operator, right)) if let Value::Number(..) = self.value(left, context)? => {
                Some((self.number(left, context)?, operator, self.number(right, context)?))
            }
            _ => None,
        };
        let Some((left, operator, right)) = sides else {
            return match &expect.within {
                Some(within) => self.fail(Diagnostic::error(within.span, "`within` needs a comparison of two numbers")),
                None => Ok(Comparison { holds, tested: None, limit: None }),
            };
        };
        let (left, right) = (self.mean_if_expected(left, context), self.mean_if_expected(right, context));
        *dimension = self.common_dimension(left, right, "compare")?;
        let limit_first = self.model.constant(left.id).is_some() && self.model.constant(right.id).is_none();
        let (tested, value) = if limit_first { (Some(right.id), left.id) } else { (Some(left.id), right.id) };
        let is_upper = matches!(operator, Infix::Less | Infix::LessOrEqual) != limit_first;
        let limit = match operator {
            Infix::NotEqual => None,
            Infix::Equal => Some(Limit { value, within: None, is_lower: true, is_upper: true }),
            _ => Some(Limit { value, within: None, is_lower: !is_upper, is_upper }),
        };
        let Some(within) = &expect.within else {
            return Ok(Comparison { holds: self.compare(left.id, operator, right.id, span), tested, limit });
        };

        let margin = self.quantity(within, *dimension, context)?;
        let margin = self.validate(margin, context, |value, span| quantities::amount(value, "margin", span))?.id;
        let difference = self.binary(Binary::Subtract, left.id, right.id, span);
        let (excess, operator) = match operator {
            Infix::Equal => (self.unary(Unary::Abs, difference, span), Infix::LessOrEqual),
            Infix::NotEqual => (self.unary(Unary::Abs, difference, span), Infix::Greater),
            Infix::Greater => (self.unary(Unary::Negate, difference, span), Infix::Less),
            Infix::GreaterOrEqual => (self.unary(Unary::Negate, difference, span), Infix::LessOrEqual),
            less => (difference, less),
        };
        let limit = limit.map(|limit| Limit { within: Some(margin), ..limit });
        Ok(Comparison { holds: self.compare(excess, operator, margin, span), tested, limit })
    }
}

fn sides_of(condition: &Expr) -> Option<(&Expr, Infix, &Expr)> {
    match &condition.ungrouped().kind {
        ExprKind::Chain { first, rest } if !matches!(rest[0].0, Infix::And | Infix::Or) => {
            Some((first, rest[0].0, &rest[0].1))
        }
        _ => None,
    }
}
