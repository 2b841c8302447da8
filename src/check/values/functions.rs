//! The built-in functions. They have a scope of their own, so only a function of the model can hide one.

use super::arguments::Call;
use super::{Number, Value};
use crate::check::scope::Context;
use crate::check::system::DIAGRAM_WORDS;
use crate::check::{Checked, Checker, all};
use crate::ir::{Dimension, ExprId, FAMILIES, Importance, MEASURES, MeasureSignature, Reading, Statistic, Table};
use crate::numeric::{Binary, Unary};

use crate::source::{Diagnostic, Help, Span};
use crate::syntax::tree::{Infix, Item, Name, StatementKind};

#[derive(Clone, Copy)]
enum Function {
    Unary(Unary),
    Modulo,
    /// Of any number of numbers.
    Fold(Binary),
    /// Of any number of conditions.
    Logical(Binary),
    Count,
    FromHazard,
    Earliest,
    Mixture,
    Truncated,
    Frequency,
    Sequences,
    Family,
    Measure(&'static MeasureSignature),
    Mean,
    Sd,
    Percentile,
    Chance,
    NoisyOr,
    Marginals,
    Diagram,
    Importance(Importance),
    ImportanceTable,
    CutSets,
    Study,
    Reading(Reading),
    Causes,
    /// A word that has a meaning only in one place.
    OnlyIn(&'static str),
    Load,
    Survival,
    MeanCumulative,
    Bound {
        is_upper: bool,
    },
    Under,
    Forecast,
    ObservedRate,
    Table,
    Has,
    Unique,
}

const WHOLE_REPORT: &str = "a `report`, as its whole value";

const FUNCTIONS: [(&str, Function); 54] = [
    ("minimize", Function::OnlyIn(WHOLE_REPORT)),
    ("maximize", Function::OnlyIn(WHOLE_REPORT)),
    ("sensitivity", Function::OnlyIn(WHOLE_REPORT)),
    ("up", Function::Reading(Reading::Up)),
    ("capacity", Function::Reading(Reading::Capacity)),
    ("causes", Function::Causes),
    ("table", Function::Table),
    ("has", Function::Has),
    ("unique", Function::Unique),
    ("load", Function::Load),
    ("survival", Function::Survival),
    ("mean_cumulative", Function::MeanCumulative),
    ("lower", Function::Bound { is_upper: false }),
    ("upper", Function::Bound { is_upper: true }),
    ("under", Function::Under),
    ("forecast", Function::Forecast),
    ("observed_rate", Function::ObservedRate),
    ("study", Function::Study),
    ("importance", Function::ImportanceTable),
    ("cut_sets", Function::CutSets),
    ("at_least", Function::OnlyIn("a `system` or a `gate`")),
    ("in_order", Function::OnlyIn("a `gate`")),
    ("xor", Function::OnlyIn("a `gate`")),
    ("kijima1", Function::OnlyIn("the `renewal` of a component")),
    ("kijima2", Function::OnlyIn("the `renewal` of a component")),
    ("mean", Function::Mean),
    ("sd", Function::Sd),
    ("percentile", Function::Percentile),
    ("chance", Function::Chance),
    ("noisy_or", Function::NoisyOr),
    ("marginals", Function::Marginals),
    ("exp", Function::Unary(Unary::Exp)),
    ("ln", Function::Unary(Unary::Ln)),
    ("log10", Function::Unary(Unary::Log10)),
    ("sqrt", Function::Unary(Unary::Sqrt)),
    ("abs", Function::Unary(Unary::Abs)),
    ("sin", Function::Unary(Unary::Sin)),
    ("cos", Function::Unary(Unary::Cos)),
    ("floor", Function::Unary(Unary::Floor)),
    ("ceil", Function::Unary(Unary::Ceil)),
    ("mod", Function::Modulo),
    ("min", Function::Fold(Binary::Min)),
    ("max", Function::Fold(Binary::Max)),
    ("sum", Function::Fold(Binary::Add)),
    ("product", Function::Fold(Binary::Multiply)),
    ("any", Function::Logical(Binary::Or)),
    ("all", Function::Logical(Binary::And)),
    ("count", Function::Count),
    ("from_hazard", Function::FromHazard),
    ("earliest", Function::Earliest),
    ("mixture", Function::Mixture),
    ("truncated", Function::Truncated),
    ("frequency", Function::Frequency),
    ("sequences", Function::Sequences),
];

fn functions() -> impl Iterator<Item = (&'static str, Function)> {
    let families = FAMILIES.iter().map(|signature| (signature.family, Function::Family));
    let measures = MEASURES.iter().map(|signature| (signature.name, Function::Measure(signature)));
    FUNCTIONS
        .into_iter()
        .chain(families)
        .chain(measures)
        .chain(DIAGRAM_WORDS.map(|name| (name, Function::Diagram)))
        .chain(Importance::NAMES.map(|(name, kind)| (name, Function::Importance(kind))))
}

#[cfg(test)]
pub fn function_names() -> impl Iterator<Item = &'static str> {
    functions().map(|(name, _)| name)
}

pub fn is_function(name: &str) -> bool {
    functions().any(|(known, _)| known == name)
}

impl<'a> Checker<'a> {
    pub fn call(&mut self, function: &'a Name, items: &'a [Item], span: Span, context: &Context<'a>) -> Checked<Value> {
        let call = &Call { function, items, span };
        if let Some(callee) = self.callable(function, context) {
            // A template may have the name of a built-in function, since it is called only after `instance`.
            let is_template =
                callee.is_ok_and(|id| matches!(self.declarations[id].statement.kind, StatementKind::Template { .. }));
            if !(is_template && is_function(&function.text)) {
                return self.call_function(callee?, call, context);
            }
        }
        let Some((name, found)) = functions().find(|&(name, _)| name == &*function.text) else {
            return self.unknown_function(call, context);
        };
        match found {
            Function::Unary(operation) => self.unary_function(operation, call, context),
            Function::Modulo => {
                let operands = self.exactly::<2>(call)?;
                let operands = all(operands.map(|operand| self.number(operand, context)))?;
                let dimension = self.common_dimension(operands[0], operands[1], "take the remainder of")?;
                Ok(Value::Number(self.binary(Binary::Modulo, operands[0].id, operands[1].id, span), dimension))
            }
            Function::Fold(operation) => self.fold_function(operation, call, context),
            Function::Logical(operation) => {
                let conditions = self.conditions(call, context)?;
                Ok(Value::Condition(self.fold(operation, conditions, f64::from(operation == Binary::And), span)))
            }
            Function::Count => self.count(call, context),
            Function::FromHazard => self.hazard_distribution(call, context),
            Function::Earliest => self.earliest(call, context),
            Function::Mixture => self.mixture(call, context),
            Function::Truncated => self.truncated(call, context),
            Function::Frequency => self.frequency(call, context),
            Function::Sequences => self.sequences(call, context),
            Function::Mean => self.moment(Statistic::Mean, call, context),
            Function::Sd => self.moment(Statistic::Sd, call, context),
            Function::Percentile => self.percentile(call, context),
            Function::Chance => self.chance_node(call, context),
            Function::NoisyOr => self.noisy_or(call, context),
            Function::Marginals => self.marginals(call, context),
            Function::Diagram => self.unnamed_system(call, context),
            Function::Importance(kind) => self.importance(kind, call, context),
            Function::ImportanceTable => self.importance_table(call, context),
            Function::CutSets => self.cut_sets(call, context),
            Function::Study => self.study(call, context),
            Function::Reading(reading) => self.reading(reading, call, context),
            Function::Causes => self.causes_table(call, context),
            Function::OnlyIn(place) => {
                self.fail(Diagnostic::error(function.span, format!("`{name}` can only stand in {place}")))
            }
            Function::Family => self.family(call, context),
            Function::Measure(signature) => self.measure(signature, call, context),
            Function::Table => self.table(call, context),
            Function::Has => self.has(call, context),
            Function::Unique => self.unique(call, context),
            Function::Load => self.load(call, context),
            Function::Survival => self.survival(call, context),
            Function::MeanCumulative => self.mean_cumulative(call, context),
            Function::Bound { is_upper } => self.confidence_bound(is_upper, call, context),
            Function::Under => self.under(call, context),
            Function::Forecast => self.forecast(call, context),
            Function::ObservedRate => self.observed_rate(call, context),
        }
    }

    /// For the names that other tools give to a measure.
    fn other_spelling(&self, call: &Call<'a>) -> Option<Diagnostic> {
        let (name, whole) = (call.function.text.to_lowercase(), self.sources.slice(call.span));
        let inside = self.sources.slice(call.items.first()?.span().to(call.items.last()?.span()));
        let (purpose, new) = match &name[..] {
            "pfd" | "pfdavg" | "pfd_avg" => {
                ("for the probability of failure on demand", format!("unavailability({inside})"))
            }
            "pfh" => ("for the frequency of failure", format!("rocof({inside})")),
            _ => {
                let percent =
                    name.strip_prefix('b')?.parse::<u8>().ok().filter(|percent| (1..100).contains(percent))?;
                ("for the age by which this share has failed", format!("quantile({inside}, {percent}%)"))
            }
        };
        Some(
            Diagnostic::error(call.span, format!("unknown function `{}`", call.function.text))
                .help(Help::rewrite(purpose, whole, new)),
        )
    }

    fn unknown_function(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let name = &*call.function.text;
        if self.parsed.lacks_import
            || self.holder_of(name, context.scope).is_some_and(|scope| self.is_broken_name(name, scope))
        {
            return Err(crate::check::Reported);
        } else if let Some(error) = self.other_spelling(call) {
            return self.fail(error);
        }
        let help = match name {
            "log" => Some("write `ln` or `log10`".into()),
            "pow" => Some("a power is written `a ^ b`".into()),
            _ => self.suggest_callable(name, functions().map(|(known, _)| known)),
        };
        // The arguments may hold mistakes of their own, except for words that only the intended function would know.
        let inner = Context { has_age: true, has_time: true, ..context.unreachable_if(true) };
        for item in call.items.iter().filter(|item| item.key.is_none()) {
            drop(self.flattened(std::slice::from_ref(item), &inner));
        }
        self.fail(Diagnostic::error(call.function.span, format!("unknown function `{name}`")).maybe_help(help))
    }

    fn unary_function(&mut self, operation: Unary, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let [operand] = self.exactly(call)?;
        let operand = self.number(operand, context)?;
        let dimension = match operation {
            Unary::Abs => operand.dimension,
            Unary::Sqrt => operand.dimension.raised(0.5),
            _ => self.require(operand, Dimension::PLAIN)?.dimension,
        };
        Ok(Value::Number(self.unary(operation, operand.id, call.span), dimension))
    }

    fn fold_function(&mut self, operation: Binary, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let items = self.unnamed_items(call)?;
        let values = self.flattened(items, context)?;
        let mut numbers = all(values.iter().map(|(value, span)| self.as_number(value, *span)))?;
        self.model.sort_by_node(&mut numbers, |number| number.id);
        let Some((&first, rest)) = numbers.split_first() else {
            return match operation {
                Binary::Add => Ok(Value::Number(self.exact(0.0, call.span), Dimension::Any)),
                Binary::Multiply => Ok(Value::Number(self.exact(1.0, call.span), Dimension::PLAIN)),
                _ => self.fail_if_live(
                    context,
                    Diagnostic::error(call.span, format!("there is no `{}` of no values", call.function.text)),
                ),
            };
        };
        let joined = rest.iter().try_fold(first, |so_far, &next| {
            let joined = match operation {
                Binary::Add => self.operate(Infix::Add, so_far, next)?,
                Binary::Multiply => self.operate(Infix::Multiply, so_far, next)?,
                _ => {
                    let dimension = self.common_dimension(so_far, next, "compare")?;
                    Number { id: self.binary(operation, so_far.id, next.id, call.span), dimension, span: next.span }
                }
            };
            Ok(Number { span: next.span, ..joined })
        });
        joined.map(Value::from)
    }

    fn conditions(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Vec<ExprId>> {
        let items = self.unnamed_items(call)?;
        let values = self.flattened(items, context)?;
        all(values.iter().map(|(value, span)| self.as_condition(value, *span)))
    }

    /// The number of true conditions, or of a table's rows.
    fn count(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let items = self.unnamed_items(call)?;
        let values = self.flattened(items, context)?;
        let counts = all(values.iter().map(|(value, span)| match value {
            Value::Table(table) if let Table::Values(table) = &**table => {
                Ok(self.exact(table.rows.len() as f64, *span))
            }
            Value::Table(table) if let Table::CutSets { count, .. } = **table => Ok(count),
            Value::Table(table) if let Table::Survival { estimate, .. } = &**table => {
                Ok(self.exact(estimate.step_count() as f64, *span))
            }
            Value::Data(data) => {
                Ok(self.exact(self.data.sets[*data].records.iter().map(|record| record.count).sum(), *span))
            }
            condition => self.as_condition(condition, *span),
        }))?;
        Ok(Value::Number(self.fold(Binary::Add, counts, 0.0, call.span), Dimension::PLAIN))
    }
}
