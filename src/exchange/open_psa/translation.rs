//! Turns definitions into declarations, from the gates down, so that nothing unused is declared.

use rustc_hash::{FxHashMap, FxHashSet};
use unicode_normalization::UnicodeNormalization;

use super::Read;
use super::definitions::{Container, Definition, Definitions, Kind, Redefinition};
use super::term::{Binding, Term};
use super::xml::Element;
use crate::ir::{Clock, deeper};
use crate::source::Diagnostic;
use crate::syntax::{Units, written_name};

/// A longer operand gets a name. That keeps lines readable, and their nesting within what the parser takes.
pub const LONGEST_OPERAND: usize = 160;

/// The definition whose inside is being read.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub name: &'a str,
    pub container: &'a Container,
}

#[derive(Clone)]
enum Progress {
    Waiting,
    Begun,
    /// With the term that refers to it.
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
    /// Whether `/h` would be read as a division.
    pub declares_hour: bool,
    /// The names in use, each with the last number that was added to it to make another.
    taken: FxHashMap<String, usize>,
    progress: Vec<Progress>,
    referred_to: FxHashSet<usize>,
}

pub fn translate<'a>(definitions: &'a Definitions<'a>, mission_time: f64) -> Read<String> {
    let mut translation = Translation::new(definitions);
    let is_gate = |number: &usize| definitions.all[*number].kind == Kind::Gate;
    let mut gates: Vec<usize> = (0..definitions.all.len()).filter(is_gate).collect();
    if gates.is_empty() {
        let error = Diagnostic::unlocated("no gate is defined, so there is nothing to report");
        return Err(error.help("if another file has the fault tree, import the files together"));
    }
    for &gate in &gates {
        translation.declared(gate, definitions.all[gate].element)?;
    }
    gates.retain(|gate| !translation.referred_to.contains(gate));
    Ok(translation.finish(&gates, mission_time))
}

impl<'a> Translation<'a> {
    fn new(definitions: &'a Definitions<'a>) -> Self {
        let mut translation = Self {
            definitions,
            names: vec![String::new(); definitions.all.len()],
            parameters: Vec::new(),
            components: Vec::new(),
            gates: Vec::new(),
            causes: FxHashMap::default(),
            uses_mission_time: false,
            declares_hour: definitions.all.iter().any(|definition| definition.name == "h"),
            taken: FxHashMap::from_iter([("mission_time".to_owned(), 1)]),
            progress: vec![Progress::Waiting; definitions.all.len()],
            referred_to: FxHashSet::default(),
        };
        translation.choose_names();
        translation
    }

    /// The language has one scope where the format has several. Gates choose first, since reports carry their names.
    fn choose_names(&mut self) {
        let all = &self.definitions.all;
        let mut bearers = FxHashMap::<&str, usize>::default();
        all.iter().for_each(|definition| *bearers.entry(definition.name).or_default() += 1);
        let mut order: Vec<usize> = (0..all.len()).filter(|&number| all[number].kind != Kind::Group).collect();
        order.sort_by_key(|&number| (all[number].kind != Kind::Gate, all[number].kind == Kind::Parameter));
        for number in order {
            let definition = &all[number];
            let is_clock = Clock::ALL.iter().any(|clock| clock.name() == definition.name);
            self.names[number] = match definition.kind {
                _ if definition.container.is_private && bearers[definition.name] > 1 => self.fresh(&definition.path()),
                Kind::Parameter if is_clock => self.fresh(&format!("{}_parameter", definition.name)),
                _ => self.fresh(definition.name),
            };
        }
    }

    /// A name that nothing else has, as it must be written.
    pub fn fresh(&mut self, wanted: &str) -> String {
        let wanted: String = wanted.replace('`', "'").nfc().collect();
        written_name(&crate::exchange::unique::take(&mut self.taken, wanted))
    }

    /// The term for what a reference means, which is declared if it is not yet.
    pub fn reference(&mut self, reference: Element<'a>, place: Place<'a>) -> Read<Term> {
        reference.exactly::<0>()?;
        let number = self.definitions.resolve(reference, place.container)?;
        self.referred_to.insert(number);
        self.declared(number, reference)
    }

    fn declared(&mut self, number: usize, reference: Element<'a>) -> Read<Term> {
        let definition = &self.definitions.all[number];
        match &self.progress[number] {
            Progress::Done(term) => return Ok(term.clone()),
            Progress::Begun => {
                let error = reference.error(format!("`{}` depends on itself", definition.name));
                return Err(error.also(definition.element.span(), "defined here"));
            }
            Progress::Waiting => self.progress[number] = Progress::Begun,
        }
        let term = deeper(|| self.declare(number, definition))?;
        self.progress[number] = Progress::Done(term.clone());
        Ok(term)
    }

    fn declare(&mut self, number: usize, definition: &'a Definition<'a>) -> Read<Term> {
        let (name, element) = (self.names[number].clone(), definition.element);
        let place = Place { name: definition.name, container: &definition.container };
        let note = element.label().map_or(String::new(), |label| format!("    // {label}"));
        match definition.kind {
            Kind::Gate => {
                // Its line is held for it, so that the tree reads from the top down.
                let line = self.gates.len();
                self.gates.push(String::new());
                self.gates[line] = format!("gate {name} = {}{note}", self.gate_body(element, place)?);
            }
            Kind::BasicEvent => {
                let settings = self.settings(element, place)?;
                self.components.push(format!("component {name} {{ {settings} }}{note}"));
            }
            Kind::HouseEvent => {
                self.parameters.push(format!("param {name} = {}{note}", house_value(element)?));
                return Ok(Term::condition(name, Binding::Atom));
            }
            Kind::Parameter => return self.parameter(name, &note, element, place),
            Kind::Member(group) => {
                if !self.causes.contains_key(&number) {
                    self.expand_group(group)?;
                }
                self.gates.push(format!("gate {name} = any({})", self.causes[&number].join(", ")));
            }
            Kind::Group => unreachable!("no reference can name a group"),
        }
        Ok(Term::new(name, Binding::Atom, []))
    }

    fn parameter(&mut self, name: String, note: &str, element: Element<'a>, place: Place<'a>) -> Read<Term> {
        super::expressions::require_hours(element)?;
        let [value] = element.exactly()?;
        let (sign, value) = match self.distribution(value, place)? {
            Some(distribution) => ('~', distribution),
            None => ('=', self.term(value, place)?),
        };
        self.parameters.push(format!("param {name} {sign} {}{note}", value.text));
        // `2 / s` would be a rate.
        let is_unit = Units::Calendar.size(&name).is_some() || name == "FIT";
        let text = if is_unit { format!("({name})") } else { name };
        Ok(Term { text, binding: Binding::Atom, literal: None, ..value })
    }

    /// Declares a name for a term.
    pub fn named(&mut self, wanted: &str, term: Term) -> Term {
        let name = self.fresh(wanted);
        self.parameters.push(format!("let {name} = {}", term.text));
        Term { text: name, binding: Binding::Atom, ..term }
    }

    fn finish(mut self, tops: &[usize], mission_time: f64) -> String {
        let time = if self.uses_mission_time { ", mission_time" } else { "" };
        let report = |&top: &usize| format!("report {0} = unavailability({0}{time})", self.names[top]);
        let reports: Vec<String> = tops.iter().map(report).collect();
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

fn house_value(element: Element<'_>) -> Read<bool> {
    match element.children()[..] {
        [] => Ok(false),
        [value] if value.is_truth() => value.truth(),
        [value] => value.expect("constant")?.truth(),
        _ => Err(element.wrong_count("at most 1 element")),
    }
}
