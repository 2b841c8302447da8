//! The Boolean formulas of gates.

use super::Converted;
use super::term::{Precedence, Term};
use super::translation::{MAX_OPERAND_LENGTH, Scope, Translation};
use crate::exchange::xml::Element;
use crate::ir::deeper;
use crate::source::wording::counted;

impl<'a> Translation<'a> {
    pub fn gate_body(&mut self, gate: Element<'a>, scope: Scope<'a>) -> Converted<String> {
        let [formula] = gate.exactly()?;
        let formula = self.formula(formula, scope)?;
        // A condition can be a member of a gate, but not the whole of one.
        Ok(if formula.is_condition { format!("any({formula})") } else { formula.text })
    }

    pub fn formula(&mut self, element: Element<'a>, scope: Scope<'a>) -> Converted<Term> {
        match element.tag() {
            "event" | "gate" | "basic-event" | "house-event" => self.reference(element, scope),
            _ if element.is_boolean() => Ok(Term::condition(element.truth()?.to_string(), Precedence::Atom)),
            _ => Ok(Term::new(deeper(|| self.connective(element, scope))?, Precedence::Lowest, [])),
        }
    }

    fn connective(&mut self, element: Element<'a>, scope: Scope<'a>) -> Converted<String> {
        let mut members = |max_length| self.members(&element.one_or_more()?, max_length, scope);
        Ok(match element.tag() {
            "and" => format!("all({})", members(MAX_OPERAND_LENGTH)?.join(", ")),
            "or" => format!("any({})", members(MAX_OPERAND_LENGTH)?.join(", ")),
            "nand" => format!("not(all({}))", members(MAX_OPERAND_LENGTH)?.join(", ")),
            "nor" => format!("not(any({}))", members(MAX_OPERAND_LENGTH)?.join(", ")),
            "xor" => parity(&members(MAX_OPERAND_LENGTH)?, false),
            // Each `iff` of a chain is a negated `xor`, and the negations cancel in pairs.
            "iff" => members(MAX_OPERAND_LENGTH).map(|members| parity(&members, members.len() % 2 == 0))?,
            "atleast" => at_least(min_count(element)?, &members(MAX_OPERAND_LENGTH)?),
            // The members are written twice, so each gets a name.
            "cardinality" => cardinality(element, &members(0)?)?,
            "not" => format!("not({})", self.members(&element.exactly::<1>()?, MAX_OPERAND_LENGTH, scope)?[0]),
            "imply" => {
                let members = self.members(&element.exactly::<2>()?, MAX_OPERAND_LENGTH, scope)?;
                format!("any(not({}), {})", members[0], members[1])
            }
            _ => return Err(element.refusal("it is not a formula of the Open-PSA format")),
        })
    }

    fn members(&mut self, elements: &[Element<'a>], max_length: usize, scope: Scope<'a>) -> Converted<Vec<String>> {
        let member = |&element: &Element<'a>| {
            let Term { text, precedence, .. } = self.formula(element, scope)?;
            if precedence == Precedence::Atom || text.len() <= max_length {
                return Ok(text);
            }
            let name = self.fresh(&format!("{}_part", scope.name));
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

fn min_count(element: Element<'_>) -> Converted<usize> {
    let (min_count, count) = (element.count("min")?, element.children().len());
    if min_count > count {
        return Err(element.error(format!(
            "`{}` needs {min_count} of only {}",
            element.tag(),
            counted(count, "member")
        )));
    }
    Ok(min_count)
}

fn at_least(min_count: usize, members: &[String]) -> String {
    let members = members.join(", ");
    if min_count == 0 { format!("any(true, {members})") } else { format!("at_least({min_count}, {members})") }
}

fn cardinality(element: Element<'_>, members: &[String]) -> Converted<String> {
    let (min_count, max_count) = (min_count(element)?, element.count("max")?);
    if max_count < min_count {
        return Err(element.wrong_value("max", "at least its `min`"));
    } else if max_count >= members.len() {
        return Ok(at_least(min_count, members));
    }
    let not_more = format!("not({})", at_least(max_count + 1, members));
    Ok(if min_count == 0 { not_more } else { format!("all({}, {not_more})", at_least(min_count, members)) })
}
