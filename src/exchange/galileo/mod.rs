//! Dynamic fault trees in the Galileo format. Its rates have no unit, and are taken to be per hour.

mod statements;

use rustc_hash::{FxHashMap, FxHashSet};
use unicode_normalization::UnicodeNormalization;

use self::statements::Word;
use super::unique::{Taken, take};
use super::{Converted, EXACT_DIGITS};
use crate::ir::deeper;
use crate::source::wording::significant;
use crate::source::{Diagnostic, FileId, Span};
use crate::syntax::written_name;

const SPARE_GATES: [&str; 4] = ["csp", "wsp", "hsp", "spare"];
const OTHER_GATES: [&str; 5] = ["and", "or", "pand", "seq", "fdep"];
/// `interval` is the phase from which an inspection finds wear. It changes nothing, since inspections are refused.
const ATTRIBUTES: [&str; 5] = ["lambda", "dorm", "prob", "phases", "interval"];

struct Element<'a> {
    name: Word<'a>,
    /// As the model writes it.
    written: String,
    /// The kind of a gate and its inputs, or the attributes of a basic event.
    words: &'a [Word<'a>],
}

impl Element<'_> {
    fn is_basic(&self) -> bool {
        self.words.get(1).is_some_and(|word| word.text == "=")
    }

    /// How many inputs must fail, if it is a vote.
    fn vote(&self) -> Option<usize> {
        let (kind, count) = (self.kind(), self.words.len() - 1);
        let needed = kind.strip_prefix("vot").or_else(|| kind.strip_suffix(&format!("of{count}")))?;
        needed.parse().ok().filter(|needed| (1..=count).contains(needed))
    }

    /// An element that no gate uses may still act on others, as an inspection does, so each must be of a known kind.
    fn check_kind(&self) -> Converted<()> {
        let (kind, first) = (self.kind(), self.words[0]);
        let is_gate = SPARE_GATES.iter().chain(&OTHER_GATES).any(|known| *known == kind) || self.vote().is_some();
        if is_gate || self.is_basic() && !first.text.eq_ignore_ascii_case("pdep") {
            return Ok(());
        }
        let error = first.error(format!("this `{}` cannot be imported", first.text));
        Err(error
            .help("the gates are `and`, `or`, votes such as `2of3`, `pand`, `csp`, `wsp`, `hsp`, `seq` and `fdep`"))
    }

    fn kind(&self) -> String {
        if self.is_basic() { String::new() } else { self.words[0].text.to_lowercase() }
    }
}

struct Translation<'a> {
    elements: Vec<Element<'a>>,
    numbers: FxHashMap<&'a str, usize>,
    /// For each element, whether it has been declared; and nothing if it has not been reached.
    is_done: Vec<Option<bool>>,
    /// The speed of ageing that a gate gives to the basic events under its spares, and whether it overrules their own.
    dormancy: FxHashMap<usize, (f64, bool)>,
    gates: Vec<String>,
}

pub fn is_galileo(text: &str) -> bool {
    text.lines().any(|line| line.trim_start().get(..8).is_some_and(|word| word.eq_ignore_ascii_case("toplevel")))
}

pub fn import(file: FileId, text: &str) -> Converted<String> {
    let statements = statements::read(file, text)?;
    let (tops, others): (Vec<_>, Vec<_>) =
        statements.iter().partition(|words| words[0].text.eq_ignore_ascii_case("toplevel"));
    let top = match tops[..] {
        [words] if words.len() == 2 => words[1],
        _ => {
            let span = tops.last().map_or(Span::new(file, 0..0), |words| words[0].span);
            return Err(Diagnostic::error(span, "a tree needs one line `toplevel \"name\";`"));
        }
    };
    let mut taken = Taken::from_iter(["mission_time", "h"].map(|name| (name.to_owned(), 1)));
    let mut translation = Translation::new(&others, &mut taken)?;
    let mut root = translation.reference(top)?;
    let restrictions = translation.restrictions()?;
    if !restrictions.is_empty() {
        let whole = written_name(&take(&mut taken, "top".to_owned()));
        translation.gates.push("// A `seq` acts on its events without being a cause of the top event.".to_owned());
        translation.gates.push(format!("gate {whole} = any({root}, all(false, {}))", restrictions.join(", ")));
        root = whole;
    }
    let reached = (0..translation.elements.len()).filter(|&number| translation.is_done[number].is_some());
    let events = reached.filter(|&number| translation.elements[number].is_basic());
    let components = events.map(|number| translation.component(number)).collect::<Converted<Vec<_>>>()?;
    let reports = format!("report unreliability = unreliability({root}, mission_time)\nreport mttf = mttf({root})");
    Ok(format!(
        "param mission_time = 1 h\n\n{}\n\n{}\n\n{reports}\n",
        translation.gates.join("\n"),
        components.join("\n")
    ))
}

impl<'a> Translation<'a> {
    fn new(statements: &[&'a Vec<Word<'a>>], taken: &mut Taken) -> Converted<Self> {
        let (mut elements, mut numbers) = (Vec::<Element<'a>>::new(), FxHashMap::default());
        for (&name, words) in statements.iter().filter_map(|words| words.split_first()) {
            if words.len() < 2 || name.text.is_empty() || name.text.contains(char::is_control) {
                return Err(name
                    .error("a statement is a name, and then a gate with its inputs or attributes such as `lambda=1`"));
            } else if let Some(earlier) = numbers.insert(name.text, elements.len()) {
                return Err(name
                    .error(format!("`{}` is defined twice", name.text))
                    .also(elements[earlier].name.span, "first here"));
            }
            elements.push(Element {
                name,
                written: written_name(&take(taken, name.text.replace('`', "'").nfc().collect())),
                words,
            });
        }
        elements.iter().try_for_each(Element::check_kind)?;
        Ok(Self {
            is_done: vec![None; elements.len()],
            elements,
            numbers,
            dormancy: FxHashMap::default(),
            gates: Vec::new(),
        })
    }

    fn number(&self, name: Word<'a>) -> Converted<usize> {
        self.numbers.get(name.text).copied().ok_or_else(|| name.error(format!("`{}` is not defined", name.text)))
    }

    fn inputs(&self, gate: usize) -> Converted<Vec<usize>> {
        let element = &self.elements[gate];
        element.words[1..].iter().filter(|_| !element.is_basic()).map(|&input| self.number(input)).collect()
    }

    /// Declares an element on its first use. An `fdep` never fails itself.
    fn reference(&mut self, name: Word<'a>) -> Converted<String> {
        let number = self.number(name)?;
        match self.is_done[number] {
            _ if self.elements[number].kind() == "fdep" => return Ok("false".to_owned()),
            Some(false) => return Err(name.error(format!("`{}` depends on itself", name.text))),
            Some(true) => {}
            None => {
                self.is_done[number] = Some(false);
                if !self.elements[number].is_basic() {
                    // The line is reserved first, so that the tree reads from the top down.
                    let line = self.gates.len();
                    self.gates.push(String::new());
                    self.gates[line] = deeper(|| self.gate(number))?;
                }
                self.is_done[number] = Some(true);
            }
        }
        Ok(self.elements[number].written.clone())
    }

    fn gate(&mut self, number: usize) -> Converted<String> {
        let (kind, words) = (self.elements[number].kind(), self.elements[number].words);
        let inputs = words[1..].iter().map(|&input| self.reference(input)).collect::<Converted<Vec<_>>>()?;
        let list = inputs.join(", ");
        let body = match &kind[..] {
            "and" => format!("all({list})"),
            "or" => format!("any({list})"),
            "pand" => format!("in_order({list})"),
            _ if let Some(needed) = self.elements[number].vote() => format!("at_least({needed}, {list})"),
            _ => {
                self.note_spares(number)?;
                format!("standby({list})")
            }
        };
        Ok(format!("gate {} = {body}", self.elements[number].written))
    }

    fn note_spares(&mut self, gate: usize) -> Converted<()> {
        let (kind, mut pending, mut seen) = (self.elements[gate].kind(), self.inputs(gate)?, FxHashSet::default());
        let is_sequence = kind == "seq";
        if is_sequence && let Some(place) = pending.iter().position(|&input| !self.elements[input].is_basic()) {
            return Err(
                self.elements[gate].words[place + 1].error("a `seq` is imported only if its inputs are basic events")
            );
        }
        pending.remove(0);
        while let Some(element) = pending.pop() {
            if seen.insert(element) {
                self.dormancy.insert(element, (f64::from(!is_sequence && kind != "csp"), is_sequence));
                pending.extend(self.inputs(element)?);
            }
        }
        Ok(())
    }

    /// Declares each `fdep`, and gives each `seq` that no gate uses. They act wherever they stand.
    fn restrictions(&mut self) -> Converted<Vec<String>> {
        let mut unused = Vec::new();
        for number in 0..self.elements.len() {
            let Element { name, words, .. } = self.elements[number];
            match &self.elements[number].kind()[..] {
                "seq" if self.is_done[number].is_none() => unused.push(self.reference(name)?),
                "fdep" => {
                    let inputs = self.inputs(number)?;
                    if inputs.len() < 2 || inputs[1..].iter().any(|&input| !self.elements[input].is_basic()) {
                        return Err(name.error("an `fdep` needs a trigger, and then basic events that depend on it"));
                    }
                    let inputs =
                        words[1..].iter().map(|&input| self.reference(input)).collect::<Converted<Vec<_>>>()?;
                    let (own, members) = (&self.elements[number].written, inputs[1..].join(", "));
                    self.gates.push(format!("common_cause {own} {{ members: {members}; trigger: {} }}", inputs[0]));
                }
                _ => {}
            }
        }
        Ok(unused)
    }

    fn component(&self, number: usize) -> Converted<String> {
        let (Element { name, written, words }, mut values) = (&self.elements[number], [None; ATTRIBUTES.len()]);
        for attribute in words.chunks(3) {
            let place = ATTRIBUTES.iter().position(|known| attribute[0].text.eq_ignore_ascii_case(known));
            let (Some(place), [_, Word { text: "=", .. }, value]) = (place, attribute) else {
                let error = attribute[0].error(format!("`{}` cannot be imported", attribute[0].text));
                return Err(error.help("a basic event has `lambda=`, `dorm=`, `prob=` and `phases=`"));
            };
            let parsed = value.text.parse().ok().filter(|&own: &f64| own == 0.0 || own.is_normal() && own > 0.0);
            if values[place]
                .replace(parsed.ok_or_else(|| value.error("this must be a number, zero or more"))?)
                .is_some()
            {
                return Err(attribute[0].error(format!("`{}` is given twice", attribute[0].text)));
            }
        }
        let ([rate, dormant, probability, phases, _], text) = (values, |value: f64| significant(value, EXACT_DIGITS));
        let failure = match (rate, probability, phases) {
            (Some(rate), None, None | Some(1.0)) => format!("life: exponential(rate: {} /h)", text(rate)),
            (Some(rate), None, Some(stages)) => format!("life: erlang(stages: {stages}, rate: {} /h)", text(rate)),
            (None, Some(probability), None) => format!("probability: {}", text(probability)),
            _ => return Err(name.error(format!("`{}` needs either a `lambda` or a `prob`", name.text))),
        };
        let speed = self.dormancy.get(&number).map(|&(own, overrules)| dormant.filter(|_| !overrules).unwrap_or(own));
        let dormant =
            speed.filter(|&speed| speed > 0.0).map_or(String::new(), |speed| format!("; dormant: {}", text(speed)));
        Ok(format!("component {written} {{ {failure}{dormant} }}"))
    }
}
