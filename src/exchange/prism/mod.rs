//! A Markov chain in the language of PRISM, which Storm reads too.

mod expressions;
mod names;

use self::expressions::{Kind, Translator};
use self::names::Names;
use crate::evaluate::{Session, with_subject};
use crate::ir::{self, Drawn, ExprId, Model, Subject};
use crate::solve::states::as_chain;
use crate::solve::{Outcome, Process, Rule, Settings, Solved, Timing};
use crate::source::Diagnostic;
use crate::source::wording::quoted_list;

/// The one model that the reports measure, or without reports the one process of the file.
pub fn export(model: &Model, reports: &[&ir::Report], settings: &Settings) -> Solved<String> {
    let measure = only_subject(model, reports)?;
    if model.uses(measure).doubt.is_drawn() {
        let error =
            Diagnostic::error(model.expressions[measure].span, "PRISM takes one chain, but this model is uncertain");
        return Err(error.help("give its uncertain parameters values, with `--set`"));
    }
    with_subject(&Session::new(model, settings), measure, |subject, _| {
        let chain = as_chain(subject, settings).map_err(|failure| match failure.is_refusal && failure.is_error() {
            true => Diagnostic { message: "PRISM takes only a Markov chain".to_owned(), help: None, ..failure },
            false => failure,
        })?;
        write(&chain, &model.time_unit.base)
    })
}

/// A measure of it, by preference one that starts where the model does.
fn only_subject(model: &Model, reports: &[&ir::Report]) -> Solved<ExprId> {
    let mut found: Vec<(crate::source::Span, &str, ExprId)> = Vec::new();
    for report in reports {
        let Some(ends) = report.ends() else { continue };
        let [first, last] = ends.map(|(_, value)| super::measures_in(model, value));
        let is_same =
            |pair: (&(ExprId, &ir::Measure), &(ExprId, &ir::Measure))| match (&pair.0.1.subject, &pair.1.1.subject) {
                (Subject::Processes { processes: own, .. }, Subject::Processes { processes: other, .. }) => {
                    own == other
                }
                (Subject::Structure(own), Subject::Structure(other)) => own == other,
                _ => true,
            };
        if !first.iter().zip(&last).all(is_same) {
            let error = Diagnostic::error(
                report.sweep.span,
                "a PRISM file holds one chain, but this sweep gives another on each row",
            );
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
        let help = || {
            format!(
                "choose a report with `--only`; {} measure another model than the first",
                quoted_list(found.iter().map(|(_, name, _)| name), "and")
            )
        };
        return if found.is_empty() {
            Ok(first)
        } else {
            Err(Diagnostic::unlocated("a PRISM file holds one chain, but the reports measure several").help(help()))
        };
    }
    match model
        .drawings
        .iter()
        .filter_map(|drawing| if let Drawn::Process(_, measure) = drawing.what { Some(measure) } else { None })
        .collect::<Vec<_>>()[..]
    {
        [only] => Ok(only),
        _ => {
            Err(Diagnostic::unlocated("there is no one process or system to export")
                .help("add a report that measures it"))
        }
    }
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
        steps(process, &mut translator)?
    } else {
        process.rules.iter().map(|rule| command(rule, &mut translator)).collect::<Solved<_>>()?
    };
    module += &format!("\n{commands}endmodule\n\n");
    let mut labels = Names::default();
    if let Some(down) = &process.down {
        let down = translator.expression(down, Kind::Truth)?;
        module += &format!(
            "label \"{}\" = {down};\n\nrewards \"downtime\"\n  {down} : 1;\nendrewards\n\n",
            labels.name("down")
        );
    }
    let named = process
        .variables
        .iter()
        .zip(&variables)
        .filter(|(variable, _)| variable.states.first().is_some_and(|first| first != "1"));
    for (variable, name) in named {
        module.extend(
            variable
                .states
                .iter()
                .enumerate()
                .map(|(value, state)| format!("label \"{}\" = {name} = {value};\n", labels.name(state))),
        );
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

fn guard(rule: &Rule, translator: &mut Translator) -> Solved<String> {
    match (rule.source, &rule.guard) {
        (Some((slot, state)), _) => Ok(format!("{} = {state}", translator.variables[slot])),
        (_, Some(guard)) => translator.expression(guard, Kind::Truth),
        _ => Ok("true".to_owned()),
    }
}

/// Each outcome with its weight, and its updates.
fn branches(rule: &Rule, translator: &mut Translator) -> Solved<Vec<(String, String)>> {
    let weight = match (&rule.timing, rule.weight()) {
        (Timing::Rate(_) | Timing::Step, Some(weight)) => translator.expression(weight, Kind::Real)?,
        _ => {
            return Err(Diagnostic::error(rule.span, "PRISM has no transitions at set times")
                .help("phases and periodic tests cannot be exported"));
        }
    };
    let branch = |Outcome { probability, updates }: &Outcome| {
        let share = if probability.as_constant() == Some(1.0) {
            String::new()
        } else {
            format!(" * {}", translator.expression(probability, Kind::Real)?)
        };
        let update = |(slot, value): &(usize, _)| {
            Ok(format!("({}' = {})", translator.variables[*slot].clone(), translator.expression(value, Kind::Whole)?))
        };
        let updates = updates.iter().map(update).collect::<Solved<Vec<_>>>()?;
        Ok((format!("{weight}{share}"), if updates.is_empty() { "true".to_owned() } else { updates.join(" & ") }))
    };
    rule.outcomes.iter().filter(|outcome| outcome.probability.as_constant() != Some(0.0)).map(branch).collect()
}

fn line(guard: &str, branches: &[(String, String)]) -> String {
    format!(
        "  [] {guard} -> {};\n",
        branches.iter().map(|(weight, updates)| format!("{weight} : {updates}")).collect::<Vec<_>>().join(" + ")
    )
}

fn command(rule: &Rule, translator: &mut Translator) -> Solved<String> {
    Ok(line(&guard(rule, translator)?, &branches(rule, translator)?))
}

/// PRISM would choose evenly among the commands that are enabled, so each state gets only one.
fn steps(process: &Process, translator: &mut Translator) -> Solved<String> {
    let mut rules: Vec<&Rule> = process.rules.iter().collect();
    rules.sort_by_key(|rule| rule.source);
    let command = |rules: &[&Rule]| {
        let (mut guards, mut all) = (Vec::new(), Vec::new());
        for rule in rules {
            let own = guard(rule, translator)?;
            let guarded = |(weight, updates)| {
                (if rule.source.is_some() { weight } else { format!("({own} ? {weight} : 0)") }, updates)
            };
            all.extend(branches(rule, translator)?.into_iter().map(guarded));
            guards.extend((!guards.contains(&own)).then_some(own));
        }
        Ok(line(&guards.join(" | "), &all))
    };
    rules.chunk_by(|a, b| a.source == b.source).map(command).collect()
}
