//! The Boolean formulas of gates.

use super::Read;
use super::term::{Binding, Term};
use super::translation::{LONGEST_OPERAND, Place, Translation};
use super::xml::Element;
use crate::ir::deeper;
use crate::source::wording::counted;

impl<'a> Translation<'a> {
    pub fn gate_body(&mut self, gate: Element<'a>, place: Place<'a>) -> Read<String> {
        let [formula] = gate.exactly()?;
        let formula = self.formula(formula, place)?;
        // A condition can be a member of a gate, but not the whole of one.
        Ok(if formula.is_condition { format!("any({formula})") } else { formula.text })
    }

    fn formula(&mut self, element: Element<'a>, place: Place<'a>) -> Read<Term> {
        match element.tag() {
            "event" | "gate" | "basic-event" | "house-event" => self.reference(element, place),
            _ if element.is_truth() => Ok(Term::condition(element.truth()?.to_string(), Binding::Atom)),
            _ => Ok(Term::new(deeper(|| self.connective(element, place))?, Binding::Loose, [])),
        }
    }

    fn connective(&mut self, element: Element<'a>, place: Place<'a>) -> Read<String> {
        let mut members = |longest| self.members(&element.one_or_more()?, longest, place);
        Ok(match element.tag() {
            "and" => format!("all({})", members(LONGEST_OPERAND)?.join(", ")),
            "or" => format!("any({})", members(LONGEST_OPERAND)?.join(", ")),
            "nand" => format!("not(all({}))", members(LONGEST_OPERAND)?.join(", ")),
            "nor" => format!("not(any({}))", members(LONGEST_OPERAND)?.join(", ")),
            "xor" => parity(&members(LONGEST_OPERAND)?, false),
            // Each `iff` of a chain is a negated `xor`, and the negations cancel in pairs.
            "iff" => members(LONGEST_OPERAND).map(|members| parity(&members, members.len() % 2 == 0))?,
            "atleast" => at_least(least(element)?, &members(LONGEST_OPERAND)?),
            // The members are written twice, so each gets a name.
            "cardinality" => cardinality(element, &members(0)?)?,
            "not" => format!("not({})", self.members(&element.exactly::<1>()?, LONGEST_OPERAND, place)?[0]),
            "imply" => {
                let members = self.members(&element.exactly::<2>()?, LONGEST_OPERAND, place)?;
                format!("any(not({}), {})", members[0], members[1])
            }
            _ => return Err(element.refusal("it is not a formula of the Open-PSA format")),
        })
    }

    fn members(&mut self, elements: &[Element<'a>], longest: usize, place: Place<'a>) -> Read<Vec<String>> {
        let member = |&element: &Element<'a>| {
            let Term { text, binding, .. } = self.formula(element, place)?;
            if binding == Binding::Atom || text.len() <= longest {
                return Ok(text);
            }
            let name = self.fresh(&format!("{}_part", place.name));
            self.gates.push(format!("gate {name} = {text}"));
            Ok(name)
        };
        elements.iter().map(member).collect()
    }
}

/// Whether an odd number of the members have occurred, or an even number.
fn parity(members: &[String], is_even: bool) -> String {
    fn odd(members: &[String]) -> String {
        match members.split_at(members.len() / 2) {
            ([], only) => only.concat(),
            (first, second) => format!("xor({}, {})", odd(first), odd(second)),
        }
    }
    match members {
        _ if is_even => format!("not({})", odd(members)),
        [only] => format!("any({only})"),
        _ => odd(members),
    }
}

fn least(element: Element<'_>) -> Read<usize> {
    let (least, count) = (element.count("min")?, element.children().len());
    if least > count {
        return Err(element.error(format!("`{}` needs {least} of only {}", element.tag(), counted(count, "member"))));
    }
    Ok(least)
}

fn at_least(least: usize, members: &[String]) -> String {
    let members = members.join(", ");
    if least == 0 { format!("any(true, {members})") } else { format!("at_least({least}, {members})") }
}

fn cardinality(element: Element<'_>, members: &[String]) -> Read<String> {
    let (least, most) = (least(element)?, element.count("max")?);
    if most < least {
        return Err(element.wrong_value("max", "at least its `min`"));
    } else if most >= members.len() {
        return Ok(at_least(least, members));
    }
    let not_more = format!("not({})", at_least(most + 1, members));
    Ok(if least == 0 { not_more } else { format!("all({}, {not_more})", at_least(least, members)) })
}
