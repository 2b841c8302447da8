//! Turns definitions into declarations, from the gates down, so that nothing unused is declared.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};
use unicode_normalization::UnicodeNormalization;

use super::Converted;
use super::definitions::{Container, Definition, DefinitionKind, Definitions, Redefinition};
use super::term::{Precedence, Term};
use crate::exchange::unique::{Taken, take};
use crate::exchange::xml::Element;
use crate::ir::{Clock, deeper};
use crate::source::Diagnostic;
use crate::syntax::{Units, written_name};

/// A longer operand gets a name. That keeps lines readable, and their nesting within what the parser takes.
pub const MAX_OPERAND_LENGTH: usize = 160;

/// The definition whose body is being translated.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub name: &'a str,
    pub container: &'a Container,
}

#[derive(Clone)]
enum DeclarationState {
    Waiting,
    InProgress,
    /// It holds the term that refers to the definition.
    Done(Term),
}

pub struct Translation<'a> {
    pub definitions: &'a Definitions<'a>,
    /// For each definition, as written in the model.
    pub names: Vec<String>,
    pub parameters: Vec<String>,
    pub components: Vec<String>,
    pub gates: Vec<String>,
    /// For each member of an expanded common-cause group, the components that fail it.
    pub causes: FxHashMap<usize, Vec<String>>,
    pub uses_mission_time: bool,
    /// Whether each parameter that has been looked at depends on the mission time.
    pub timed_parameters: FxHashMap<usize, bool>,
    /// The name of the delay of all tests, once it is declared.
    pub test_delay: Option<String>,
    /// Whether `/h` would be read as a division.
    pub declares_hour: bool,
    /// Whether the files give only the logic.
    pub has_no_probabilities: bool,
    /// The house events that the present path of an event tree has set.
    pub set_houses: BTreeMap<usize, bool>,
    /// The copies of gates that are read under such settings.
    copies: FxHashMap<(BTreeMap<usize, bool>, usize), Term>,
    taken: Taken,
    progress: Vec<DeclarationState>,
    referred_to: FxHashSet<usize>,
}

/// A report: the sum of some terms, each of which is a factor, the probability of a gate, or their product.
pub struct Reported {
    pub name: String,
    pub terms: Vec<(Option<String>, Option<String>)>,
}

pub fn translate<'a>(
    definitions: &'a Definitions<'a>,
    mission_time: f64,
    warnings: &mut Vec<Diagnostic>,
) -> Converted<String> {
    let mut translation = Translation::new(definitions);
    if translation.has_no_probabilities {
        let first = definitions.all.iter().find(|definition| definition.is_bare()).map(|event| event.element.span());
        let warning =
            |span| Diagnostic::warning(span, "no basic event has a probability, so the model reports only cut sets");
        warnings.extend(first.map(|span| warning(span).help("if another file has them, import the files together")));
    }
    if !definitions.of_event_trees.is_empty() {
        let sequences = translation.sequences()?;
        return Ok(translation.finish(&sequences, mission_time));
    }
    let is_gate = |number: &usize| definitions.all[*number].kind == DefinitionKind::Gate;
    let mut gates: Vec<usize> = (0..definitions.all.len()).filter(is_gate).collect();
    if gates.is_empty() {
        let error = Diagnostic::unlocated("no gate is defined, so there is nothing to report");
        return Err(error.help("if another file has the fault tree, import the files together"));
    }
    for &gate in &gates {
        translation.declared(gate, definitions.all[gate].element)?;
    }
    gates.retain(|gate| !translation.referred_to.contains(gate));
    let top = |gate: usize| Reported {
        name: translation.names[gate].clone(),
        terms: vec![(None, Some(translation.names[gate].clone()))],
    };
    let tops: Vec<Reported> = gates.into_iter().map(top).collect();
    Ok(translation.finish(&tops, mission_time))
}

impl<'a> Translation<'a> {
    fn new(definitions: &'a Definitions<'a>) -> Self {
        let events = || definitions.all.iter().filter(|definition| definition.kind.tag() == "basic-event");
        let mut translation = Self {
            definitions,
            names: vec![String::new(); definitions.all.len()],
            parameters: Vec::new(),
            components: Vec::new(),
            gates: Vec::new(),
            causes: FxHashMap::default(),
            uses_mission_time: false,
            timed_parameters: FxHashMap::default(),
            test_delay: None,
            declares_hour: definitions.all.iter().any(|definition| definition.name == "h"),
            has_no_probabilities: events().all(Definition::is_bare) && events().next().is_some(),
            set_houses: BTreeMap::new(),
            copies: FxHashMap::default(),
            taken: FxHashMap::from_iter([("mission_time".to_owned(), 1)]),
            progress: vec![DeclarationState::Waiting; definitions.all.len()],
            referred_to: FxHashSet::default(),
        };
        translation.choose_names();
        translation
    }

    /// The language has one scope where the format has several. Gates choose first, since reports carry their names.
    fn choose_names(&mut self) {
        let all = &self.definitions.all;
        let mut name_counts = FxHashMap::<&str, usize>::default();
        all.iter().for_each(|definition| *name_counts.entry(definition.name).or_default() += 1);
        let mut order: Vec<usize> =
            (0..all.len()).filter(|&number| all[number].kind != DefinitionKind::Group).collect();
        order.sort_by_key(|&number| {
            (all[number].kind != DefinitionKind::Gate, all[number].kind == DefinitionKind::Parameter)
        });
        for number in order {
            let definition = &all[number];
            let is_clock = Clock::ALL.iter().any(|clock| clock.name() == definition.name);
            self.names[number] = match definition.kind {
                _ if definition.container.is_private && name_counts[definition.name] > 1 => {
                    self.fresh(&definition.path())
                }
                DefinitionKind::Parameter if is_clock => self.fresh(&format!("{}_parameter", definition.name)),
                _ => self.fresh(definition.name),
            };
        }
    }

    /// A name that nothing else has, as it must be written.
    pub fn fresh(&mut self, wanted: &str) -> String {
        let wanted: String = wanted.replace('`', "'").nfc().collect();
        written_name(&take(&mut self.taken, wanted))
    }

    /// The term for the target of a reference, which is declared on first use.
    pub fn reference(&mut self, reference: Element<'a>, scope: Scope<'a>) -> Converted<Term> {
        reference.exactly::<0>()?;
        let number = self.definitions.resolve(reference, scope.container)?;
        self.referred_to.insert(number);
        match self.set_houses.get(&number) {
            Some(truth) => Ok(Term::condition(truth.to_string(), Precedence::Atom)),
            None if !self.set_houses.is_empty() && self.definitions.all[number].kind == DefinitionKind::Gate => {
                self.copy(number, reference)
            }
            None => self.declared(number, reference),
        }
    }

    /// A gate as it is with the house events that have been set.
    fn copy(&mut self, number: usize, reference: Element<'a>) -> Converted<Term> {
        let (key, definition) = ((self.set_houses.clone(), number), &self.definitions.all[number]);
        if let Some(known) = self.copies.get(&key) {
            return Ok(known.clone());
        } else if let DeclarationState::InProgress = self.progress[number] {
            return self.declared(number, reference);
        }
        let earlier = std::mem::replace(&mut self.progress[number], DeclarationState::InProgress);
        let scope = Scope { name: definition.name, container: &definition.container };
        let (name, body) = (self.fresh(definition.name), deeper(|| self.gate_body(definition.element, scope))?);
        self.gates.push(format!("gate {name} = {body}"));
        self.progress[number] = earlier;
        Ok(self.copies.entry(key).or_insert(Term::new(name, Precedence::Atom, [])).clone())
    }

    fn declared(&mut self, number: usize, reference: Element<'a>) -> Converted<Term> {
        let definition = &self.definitions.all[number];
        match &self.progress[number] {
            DeclarationState::Done(term) => return Ok(term.clone()),
            DeclarationState::InProgress => {
                let error = reference.error(format!("`{}` depends on itself", definition.name));
                return Err(error.also(definition.element.span(), "defined here"));
            }
            DeclarationState::Waiting => self.progress[number] = DeclarationState::InProgress,
        }
        let term = deeper(|| self.declare(number, definition))?;
        self.progress[number] = DeclarationState::Done(term.clone());
        Ok(term)
    }

    fn declare(&mut self, number: usize, definition: &'a Definition<'a>) -> Converted<Term> {
        let (name, element) = (self.names[number].clone(), definition.element);
        let scope = Scope { name: definition.name, container: &definition.container };
        let note = element.label().map_or(String::new(), |label| format!("    // {label}"));
        // Text has no escapes, so it cannot hold a double quotation mark.
        let label = element.label().map(|label| format!("label: \"{}\"", label.replace('"', "'")));
        match definition.kind {
            DefinitionKind::Gate => {
                // The line is reserved first, so that the tree reads from the top down.
                let line = self.gates.len();
                self.gates.push(String::new());
                let settings = label.map_or(String::new(), |label| format!(" {{ {label} }}"));
                self.gates[line] = format!("gate {name} = {}{settings}", self.gate_body(element, scope)?);
            }
            DefinitionKind::BasicEvent => {
                let settings = Vec::from_iter(
                    [self.settings(element, scope)?].into_iter().filter(|own| !own.is_empty()).chain(label),
                )
                .join("; ");
                self.components.push(format!("component {name} {{ {settings} }}"));
            }
            DefinitionKind::HouseEvent => {
                self.parameters.push(format!("param {name} = {}{note}", house_value(element)?));
                return Ok(Term::condition(name, Precedence::Atom));
            }
            DefinitionKind::Parameter => return self.parameter(name, &note, element, scope),
            DefinitionKind::Member(group) => {
                if !self.causes.contains_key(&number) {
                    self.expand_group(group)?;
                }
                self.gates.push(format!("gate {name} = any({})", self.causes[&number].join(", ")));
            }
            DefinitionKind::Group => unreachable!("no reference can name a group"),
        }
        Ok(Term::new(name, Precedence::Atom, []))
    }

    fn parameter(&mut self, name: String, note: &str, element: Element<'a>, scope: Scope<'a>) -> Converted<Term> {
        super::expressions::require_hours(element)?;
        let [value] = element.exactly()?;
        let (sign, value) = match self.distribution(value, scope)? {
            Some(distribution) => ('~', distribution),
            None => ('=', self.term(value, scope)?),
        };
        self.parameters.push(format!("param {name} {sign} {}{note}", value.text));
        // `2 / s` would be a rate.
        let is_unit = Units::Calendar.size(&name).is_some() || Units::Calendar.time_per_failure(&name).is_some();
        let text = if is_unit { format!("({name})") } else { name };
        Ok(Term { text, precedence: Precedence::Atom, literal: None, ..value })
    }

    /// Declares a name for a term.
    pub fn named(&mut self, wanted: &str, term: Term) -> Term {
        let name = self.fresh(wanted);
        self.parameters.push(format!("let {name} = {}", term.text));
        Term { text: name, precedence: Precedence::Atom, ..term }
    }

    fn finish(mut self, reported: &[Reported], mission_time: f64) -> String {
        let time = if self.uses_mission_time { ", mission_time" } else { "" };
        let term = |(factor, gate): &(Option<String>, Option<String>)| {
            let chance = gate.as_ref().map(|gate| format!("unavailability({gate}{time})"));
            Some(factor.iter().cloned().chain(chance).collect::<Vec<_>>().join(" * "))
                .filter(|text| !text.is_empty())
                .unwrap_or("1".to_owned())
        };
        let report = |Reported { name, terms }: &Reported| match &terms[..] {
            [(_, Some(gate))] if self.has_no_probabilities => format!("report {name} = cut_sets({gate})"),
            _ => format!("report {name} = {}", terms.iter().map(term).collect::<Vec<_>>().join(" + ")),
        };
        let reports: Vec<String> = reported.iter().map(report).collect();
        if self.uses_mission_time {
            self.parameters.insert(0, format!("param mission_time = {} h", Term::number(mission_time).text));
        }
        let note =
            |found: &Redefinition<'_>| format!("// `{}` was defined again; the last definition counts.", found.name);
        let notes = self.definitions.redefinitions.iter().map(note).collect();
        let sections = [notes, self.parameters, self.gates, self.components, reports];
        let filled = sections.iter().filter(|lines| !lines.is_empty());
        filled.map(|lines| lines.join("\n") + "\n").collect::<Vec<_>>().join("\n")
    }
}

fn house_value(element: Element<'_>) -> Converted<bool> {
    match element.children()[..] {
        [] => Ok(false),
        [value] if value.is_boolean() => value.truth(),
        [value] => value.expect("constant")?.truth(),
        _ => Err(element.wrong_count("at most 1 element")),
    }
}
