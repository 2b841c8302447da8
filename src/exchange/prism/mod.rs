//! A Markov chain in the language of PRISM, which Storm reads too.

mod expressions;
mod names;

use self::expressions::{Translator, ValueType};
use self::names::Names;
use crate::evaluate::{Session, with_subject};
use crate::ir::{self, Drawn, ExprId, Model, Subject};
use crate::solve::states::as_chain;
use crate::solve::{BoundOutcome, BoundRule, Process, Settings, Solved, Timing, Unsolved};
use crate::source::Diagnostic;
use crate::source::wording::quoted_list;

/// The one model that the reports measure, or without reports the one process of the file.
pub fn export(model: &Model, reports: &[&ir::Report], settings: &Settings) -> Solved<String> {
    let measure = only_subject(model, reports)?;
    if model.uses(measure).uncertainty.is_drawn() {
        let error =
            Diagnostic::error(model.expressions[measure].span, "PRISM takes one chain, but this model is uncertain");
        return Err(error.help("give its uncertain parameters values, with `--set`"));
    }
    with_subject(&Session::new(model, settings), measure, |subject, _| {
        let chain = as_chain(subject, settings).map_err(|failure| match failure {
            Unsolved::Refused(refusal) if refusal.is_error() => {
                Diagnostic { message: "PRISM takes only a Markov chain".to_owned(), help: None, ..refusal }
            }
            failure => failure.into_diagnostic(),
        })?;
        write(&chain, &model.time_unit.base)
    })
}

/// A measure of the one model to export, preferably one that starts in the model's own initial state.
fn only_subject(model: &Model, reports: &[&ir::Report]) -> Solved<ExprId> {
    let mut found: Vec<(crate::source::Span, &str, ExprId)> = Vec::new();
    for report in reports {
        let Some(ends) = report.ends() else { continue };
        let [first, last] = ends.map(|(_, value)| model.measures_in(value));
        let is_same =
            |pair: (&(ExprId, &ir::Measure), &(ExprId, &ir::Measure))| match (&pair.0.1.subject, &pair.1.1.subject) {
                (Subject::Processes { processes: own, .. }, Subject::Processes { processes: other, .. }) => {
                    own == other
                }
                (Subject::Structure(own), Subject::Structure(other)) => own == other,
                _ => true,
            };
        if !first.iter().zip(&last).all(is_same) {
            let message = "a PRISM file holds one chain, but this sweep gives another on each row";
            let error = Diagnostic::error(report.sweep.span, message);
            return Err(error.help("choose the reports with `--only`, and values with `--set`"));
        }
        for (id, measure) in first {
            found.extend(match &measure.subject {
                Subject::Processes { processes, from, .. } if from.is_empty() => {
                    Some((model.processes[processes[0]].span, &*report.name, id))
                }
                Subject::Structure(structure) if !matches!(measure.kind, ir::MeasureKind::CutSets(_)) => {
                    model.structures[*structure].structure.blocks.last().map(|root| (root.span, &*report.name, id))
                }
                _ => None,
            });
        }
    }
    if let Some(&(span, _, first)) = found.first() {
        found.retain(|&(other, ..)| other != span);
        if found.is_empty() {
            return Ok(first);
        }
        let others = quoted_list(found.iter().map(|(_, name, _)| name), "and");
        let help = format!("choose a report with `--only`; {others} measure another model than the first");
        return Err(Diagnostic::unlocated("a PRISM file holds one chain, but the reports measure several").help(help));
    }
    let measure = |drawn: &Drawn| if let Drawn::Process(_, measure) = *drawn { Some(measure) } else { None };
    let measures: Vec<_> = model.drawings.iter().filter_map(|drawing| measure(&drawing.what)).collect();
    let [only] = measures[..] else {
        let error = Diagnostic::unlocated("there is no one process or system to export");
        return Err(error.help("add a report that measures it"));
    };
    Ok(only)
}

fn write(process: &Process, unit: &str) -> Solved<String> {
    let [(start, _)] = &process.start[..] else {
        return Err(Diagnostic::error(process.span, "PRISM takes one state to start in, but this has several"));
    };
    let mut names = Names::default();
    let variables: Vec<String> = (process.variables.iter())
        .map(|variable| names.name(if variable.states.is_empty() { &variable.name } else { "state" }))
        .collect();
    let mut translator = Translator::new(variables.clone(), &mut names);
    let mut module = format!("module {}\n", names.name(&process.name));
    for ((variable, name), value) in process.variables.iter().zip(&variables).zip(start) {
        module += &format!("  {name} : [{}..{}] init {value};\n", variable.lowest, variable.highest);
    }
    let commands = if process.discrete {
        dtmc_commands(process, &mut translator)?
    } else {
        process.rules.iter().map(|rule| command(rule, &mut translator)).collect::<Solved<_>>()?
    };
    module += &format!("\n{commands}endmodule\n\n");
    let mut labels = Names::default();
    if let Some(down) = &process.down {
        let down = translator.expression(down, ValueType::Bool)?;
        module += &format!(
            "label \"{}\" = {down};\n\nrewards \"downtime\"\n  {down} : 1;\nendrewards\n\n",
            labels.name("down")
        );
    }
    for (variable, name) in process.variables.iter().zip(&variables) {
        if variable.states.first().is_some_and(|first| first != "1") {
            for (value, state) in variable.states.iter().enumerate() {
                module += &format!("label \"{}\" = {name} = {value};\n", labels.name(state));
            }
        }
    }
    let (kind, time) = if process.discrete { ("dtmc", "steps".to_owned()) } else { ("ctmc", unit.to_owned()) };
    // Storm's own dialect writes rates in another way, and refuses those of PRISM unless it is told.
    Ok(format!(
        "// Storm needs its PRISM compatibility option: storm --prismcompat --prism FILE\n\
         // Times are in {time}. Some measures, as properties:\n//   unreliability at t    P=? [ F<=t \"down\" ]\n\
         //   unavailability        S=? [ \"down\" ]\n//   mttf                  R{{\"time\"}}=? [ F \"down\" ]\n\n\
         {kind}\n\n{}{module}\nrewards \"time\"\n  true : 1;\nendrewards\n",
        translator.definitions()
    ))
}

fn guard(rule: &BoundRule, translator: &mut Translator) -> Solved<String> {
    match (rule.source, &rule.guard) {
        (Some((slot, state)), _) => Ok(format!("{} = {state}", translator.variables[slot])),
        (_, Some(guard)) => translator.expression(guard, ValueType::Bool),
        _ => Ok("true".to_owned()),
    }
}

/// Each outcome with its weight, and its updates.
fn branches(rule: &BoundRule, translator: &mut Translator) -> Solved<Vec<(String, String)>> {
    let weight = match (&rule.timing, rule.weight()) {
        (Timing::Rate(_) | Timing::Step, Some(weight)) => translator.expression(weight, ValueType::Double)?,
        _ => {
            return Err(Diagnostic::error(rule.span, "PRISM has no transitions at set times")
                .help("phases and periodic tests cannot be exported"));
        }
    };
    let branch = |BoundOutcome { probability, updates }: &BoundOutcome| {
        let share = if probability.as_constant() == Some(1.0) {
            String::new()
        } else {
            format!(" * {}", translator.expression(probability, ValueType::Double)?)
        };
        let update = |(slot, value): &(usize, _)| {
            Ok(format!(
                "({}' = {})",
                translator.variables[*slot].clone(),
                translator.expression(value, ValueType::Int)?
            ))
        };
        let updates = updates.iter().map(update).collect::<Solved<Vec<_>>>()?;
        Ok((format!("{weight}{share}"), if updates.is_empty() { "true".to_owned() } else { updates.join(" & ") }))
    };
    rule.outcomes.iter().filter(|outcome| outcome.probability.as_constant() != Some(0.0)).map(branch).collect()
}

fn command_text(guard: &str, branches: &[(String, String)]) -> String {
    format!(
        "  [] {guard} -> {};\n",
        branches.iter().map(|(weight, updates)| format!("{weight} : {updates}")).collect::<Vec<_>>().join(" + ")
    )
}

fn command(rule: &BoundRule, translator: &mut Translator) -> Solved<String> {
    Ok(command_text(&guard(rule, translator)?, &branches(rule, translator)?))
}

/// The commands of a DTMC. PRISM would choose uniformly among those that are enabled, so each state gets only one.
fn dtmc_commands(process: &Process, translator: &mut Translator) -> Solved<String> {
    let mut rules: Vec<&BoundRule> = process.rules.iter().collect();
    rules.sort_by_key(|rule| rule.source);
    let command = |rules: &[&BoundRule]| {
        let (mut guards, mut all) = (Vec::new(), Vec::new());
        for rule in rules {
            let own = guard(rule, translator)?;
            let guarded = |(weight, updates)| {
                (if rule.source.is_some() { weight } else { format!("({own} ? {weight} : 0)") }, updates)
            };
            all.extend(branches(rule, translator)?.into_iter().map(guarded));
            guards.extend((!guards.contains(&own)).then_some(own));
        }
        Ok(command_text(&guards.join(" | "), &all))
    };
    rules.chunk_by(|a, b| a.source == b.source).map(command).collect()
}
