//! The constants and operations of the stochastic layer.

use super::Read;
use super::term::{Binding, Term};
use super::translation::{LONGEST_OPERAND, Place, Translation};
use super::xml::Element;
use crate::ir::deeper;

pub const MISSION_HOURS: &str = "mission_time / 1 h";

/// The format names other units but does not say whether they scale a value, and a wrong guess would go unnoticed.
pub fn require_hours(element: Element<'_>) -> Read<()> {
    match element.optional("unit") {
        None | Some("bool" | "int" | "float" | "hours" | "hours-1" | "demands") => Ok(()),
        Some(unit) => Err(element
            .error(format!("the unit `{unit}` cannot be imported: the format does not say how it is converted"))
            .help("give the value in `hours` or `hours-1`, or remove the unit to have the number taken as it is")),
    }
}

impl<'a> Translation<'a> {
    pub fn term(&mut self, element: Element<'a>, place: Place<'a>) -> Read<Term> {
        require_hours(element)?;
        match element.tag() {
            "float" | "int" => element.number().map(Term::number),
            _ if element.is_truth() => Ok(Term::condition(element.truth()?.to_string(), Binding::Atom)),
            "pi" => Ok(Term::number(std::f64::consts::PI)),
            "parameter" => self.reference(element, place),
            _ if element.is_mission_time() => {
                self.uses_mission_time = true;
                Ok(Term::new(MISSION_HOURS.to_owned(), Binding::Product, []))
            }
            _ => deeper(|| self.operation(element, place)),
        }
    }

    fn operation(&mut self, element: Element<'a>, place: Place<'a>) -> Read<Term> {
        match element.tag() {
            "add" | "sub" | "mul" | "div" | "min" | "max" | "mean" => self.of_many(element, place),
            "neg" | "abs" | "exp" | "log" | "log10" | "sqrt" | "ceil" | "floor" | "sin" | "cos" | "tan" | "sinh"
            | "cosh" | "tanh" => self.numbers(element, place).map(|[operand]| of_one(element.tag(), operand)),
            "pow" | "mod" | "eq" | "df" | "lt" | "gt" | "leq" | "geq" => {
                self.numbers(element, place).map(|operands| of_two(element.tag(), &operands))
            }
            "not" | "and" | "or" => self.logical(element, place),
            "ite" => {
                let [condition, then, otherwise] = element.exactly()?;
                let otherwise = self.number(otherwise, place)?;
                self.choice([condition, then], otherwise, place)
            }
            "switch" => self.switch(element, place),
            "exponential" | "GLM" | "Weibull" | "periodic-test" => self.closed_form(element, place),
            "histogram" => self.histogram(element, place),
            "acos" | "asin" | "atan" => Err(element.refusal("the language has no inverse trigonometric functions")),
            "mission-time" => Err(element
                .refusal("as an expression it has no `value`")
                .help("remove the value, and set the parameter `mission_time` of the imported model")),
            "extern-function" => Err(element.refusal("a model cannot call outside code")),
            "test-initiating-event" | "test-functional-event" => Err(element.refusal("it belongs to event trees")),
            _ => match self.distribution(element, place)? {
                Some(distribution) => Ok(self.drawn(distribution, place)),
                None => Err(element.refusal("it is not an expression of the Open-PSA format")),
            },
        }
    }

    pub fn shortened(&mut self, term: Term, place: Place<'a>) -> Term {
        if term.text.len() > LONGEST_OPERAND { self.named(&format!("{}_part", place.name), term) } else { term }
    }

    pub fn number(&mut self, element: Element<'a>, place: Place<'a>) -> Read<Term> {
        let term = self.term(element, place)?.into_number();
        Ok(self.shortened(term, place))
    }

    pub fn numbers<const COUNT: usize>(&mut self, parent: Element<'a>, place: Place<'a>) -> Read<[Term; COUNT]> {
        let numbers = parent.exactly::<COUNT>()?.map(|child| self.number(child, place));
        let numbers = numbers.into_iter().collect::<Read<Vec<_>>>()?;
        Ok(std::array::from_fn(|position| numbers[position].clone()))
    }

    fn condition(&mut self, element: Element<'a>, place: Place<'a>) -> Read<Term> {
        let term = self.term(element, place)?.into_condition();
        Ok(self.shortened(term, place))
    }

    fn of_many(&mut self, element: Element<'a>, place: Place<'a>) -> Read<Term> {
        let operands = element.one_or_more()?.into_iter().map(|child| self.number(child, place));
        let operands = operands.collect::<Read<Vec<_>>>()?;
        Ok(match element.tag() {
            "add" => Term::chain("+", Binding::Sum, &operands),
            "sub" => Term::chain("-", Binding::Sum, &operands),
            "mul" => Term::chain("*", Binding::Product, &operands),
            "div" => Term::chain("/", Binding::Product, &operands),
            "mean" => {
                Term::chain("/", Binding::Product, &[Term::call("sum", &operands), Term::number(operands.len() as f64)])
            }
            function => Term::call(function, &operands),
        })
    }

    fn logical(&mut self, element: Element<'a>, place: Place<'a>) -> Read<Term> {
        if element.tag() == "not" {
            let [operand] = element.exactly()?;
            return Ok(Term::condition(format!("not {}", self.condition(operand, place)?), Binding::Loose));
        }
        let operands = element.one_or_more()?.into_iter().map(|child| Ok(self.condition(child, place)?.closed()));
        let operands = operands.collect::<Read<Vec<_>>>()?;
        Ok(Term::condition(operands.join(&format!(" {} ", element.tag())), Binding::Loose))
    }

    fn choice(&mut self, [condition, then]: [Element<'a>; 2], otherwise: Term, place: Place<'a>) -> Read<Term> {
        let (condition, then) = (self.condition(condition, place)?, self.number(then, place)?);
        Ok(self.select(&condition.text, &then, otherwise, place))
    }

    pub fn select(&mut self, condition: &str, then: &Term, otherwise: Term, place: Place<'a>) -> Term {
        let otherwise = self.shortened(otherwise, place);
        Term::new(format!("if {condition} then {then} else {}", otherwise.text), Binding::Loose, [then, &otherwise])
    }

    fn switch(&mut self, element: Element<'a>, place: Place<'a>) -> Read<Term> {
        let children = element.one_or_more()?;
        let (cases, last) = (&children[..children.len() - 1], children[children.len() - 1]);
        if last.tag() == "case" {
            return Err(element.error("a `switch` must end with the value for when no case holds"));
        }
        let otherwise = self.number(last, place)?;
        cases.iter().rev().try_fold(otherwise, |rest, case| self.choice(case.expect("case")?.exactly()?, rest, place))
    }
}

fn of_one(tag: &str, x: Term) -> Term {
    let (text, binding) = match tag {
        "neg" => (format!("-{x}"), Binding::Sum),
        "tan" => (format!("sin({x}) / cos({x})"), Binding::Product),
        "sinh" => (format!("(exp({x}) - exp(-{x})) / 2"), Binding::Product),
        "cosh" => (format!("(exp({x}) + exp(-{x})) / 2"), Binding::Product),
        "tanh" => (format!("1 - 2 / (exp(2 * min({x}, 300)) + 1)"), Binding::Sum),
        "log" => return Term::call("ln", &[x]),
        function => return Term::call(function, &[x]),
    };
    Term::new(text, binding, [&x])
}

fn of_two(tag: &str, operands: &[Term; 2]) -> Term {
    let [left, right] = operands;
    let comparison = match tag {
        "pow" => return Term::new(format!("{left} ^ {right}"), Binding::Product, operands),
        "mod" => return Term::call("mod", operands),
        "eq" => "==",
        "df" => "!=",
        "lt" => "<",
        "gt" => ">",
        "leq" => "<=",
        _ => ">=",
    };
    Term::condition(format!("{left} {comparison} {right}"), Binding::Loose)
}
