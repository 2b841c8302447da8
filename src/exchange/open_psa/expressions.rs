//! The constants and operations of the stochastic layer.

use super::Converted;
use super::term::{Precedence, Term};
use super::translation::{MAX_OPERAND_LENGTH, Scope, Translation};
use crate::exchange::xml::Element;
use crate::ir::deeper;

pub const MISSION_HOURS: &str = "mission_time / 1 h";

/// The format names other units but does not say whether they scale a value, and a wrong guess would go unnoticed.
pub fn require_hours(element: Element<'_>) -> Converted<()> {
    match element.optional("unit") {
        None | Some("bool" | "int" | "float" | "hours" | "hours-1" | "demands") => Ok(()),
        Some(unit) => Err(element
            .error(format!("the unit `{unit}` cannot be imported: the format does not say how it is converted"))
            .help("give the value in `hours` or `hours-1`, or remove the unit to have the number taken as it is")),
    }
}

impl<'a> Translation<'a> {
    pub fn term(&mut self, element: Element<'a>, scope: Scope<'a>) -> Converted<Term> {
        require_hours(element)?;
        match element.tag() {
            "float" | "int" => element.number().map(Term::number),
            _ if element.is_boolean() => Ok(Term::condition(element.truth()?.to_string(), Precedence::Atom)),
            "pi" => Ok(Term::number(std::f64::consts::PI)),
            "parameter" => self.reference(element, scope),
            _ if element.is_mission_time() => {
                self.uses_mission_time = true;
                Ok(Term::new(MISSION_HOURS.to_owned(), Precedence::Product, []))
            }
            _ => deeper(|| self.operation(element, scope)),
        }
    }

    fn operation(&mut self, element: Element<'a>, scope: Scope<'a>) -> Converted<Term> {
        match element.tag() {
            "add" | "sub" | "mul" | "div" | "min" | "max" | "mean" => self.variadic(element, scope),
            "neg" | "abs" | "exp" | "log" | "log10" | "sqrt" | "ceil" | "floor" | "sin" | "cos" | "tan" | "sinh"
            | "cosh" | "tanh" => self.numbers(element, scope).map(|[operand]| unary(element.tag(), operand)),
            "pow" | "mod" | "eq" | "df" | "lt" | "gt" | "leq" | "geq" => {
                self.numbers(element, scope).map(|operands| binary(element.tag(), &operands))
            }
            "not" | "and" | "or" => self.logical(element, scope),
            "ite" => {
                let [condition, then, otherwise] = element.exactly()?;
                let otherwise = self.number(otherwise, scope)?;
                self.choice([condition, then], otherwise, scope)
            }
            "switch" => self.switch(element, scope),
            "exponential" | "GLM" | "Weibull" | "periodic-test" => self.closed_form(element, scope),
            "histogram" => self.histogram(element, scope),
            "acos" | "asin" | "atan" => Err(element.refusal("the language has no inverse trigonometric functions")),
            "mission-time" => Err(element
                .refusal("as an expression it has no `value`")
                .help("remove the value, and set the parameter `mission_time` of the imported model")),
            "extern-function" => Err(element.refusal("a model cannot call outside code")),
            "test-initiating-event" | "test-functional-event" => {
                Err(element.refusal("an expression cannot ask for the path through an event tree"))
            }
            _ => match self.distribution(element, scope)? {
                Some(distribution) => Ok(self.drawn(distribution, scope)),
                None => Err(element.refusal("it is not an expression of the Open-PSA format")),
            },
        }
    }

    pub fn shortened(&mut self, term: Term, scope: Scope<'a>) -> Term {
        if term.text.len() > MAX_OPERAND_LENGTH { self.named(&format!("{}_part", scope.name), term) } else { term }
    }

    pub fn number(&mut self, element: Element<'a>, scope: Scope<'a>) -> Converted<Term> {
        let term = self.term(element, scope)?.into_number();
        Ok(self.shortened(term, scope))
    }

    pub fn numbers<const COUNT: usize>(&mut self, parent: Element<'a>, scope: Scope<'a>) -> Converted<[Term; COUNT]> {
        let numbers = parent.exactly::<COUNT>()?.map(|child| self.number(child, scope));
        let numbers = numbers.into_iter().collect::<Converted<Vec<_>>>()?;
        Ok(std::array::from_fn(|position| numbers[position].clone()))
    }

    fn condition(&mut self, element: Element<'a>, scope: Scope<'a>) -> Converted<Term> {
        let term = self.term(element, scope)?.into_condition();
        Ok(self.shortened(term, scope))
    }

    fn variadic(&mut self, element: Element<'a>, scope: Scope<'a>) -> Converted<Term> {
        let operands = element.one_or_more()?.into_iter().map(|child| self.number(child, scope));
        let operands = operands.collect::<Converted<Vec<_>>>()?;
        Ok(match element.tag() {
            "add" => Term::chain("+", Precedence::Sum, &operands),
            "sub" => Term::chain("-", Precedence::Sum, &operands),
            "mul" => Term::chain("*", Precedence::Product, &operands),
            "div" => Term::chain("/", Precedence::Product, &operands),
            "mean" => Term::chain(
                "/",
                Precedence::Product,
                &[Term::call("sum", &operands), Term::number(operands.len() as f64)],
            ),
            function => Term::call(function, &operands),
        })
    }

    fn logical(&mut self, element: Element<'a>, scope: Scope<'a>) -> Converted<Term> {
        if element.tag() == "not" {
            let [operand] = element.exactly()?;
            return Ok(Term::condition(format!("not {}", self.condition(operand, scope)?), Precedence::Lowest));
        }
        let operands =
            element.one_or_more()?.into_iter().map(|child| Ok(self.condition(child, scope)?.parenthesized()));
        let operands = operands.collect::<Converted<Vec<_>>>()?;
        Ok(Term::condition(operands.join(&format!(" {} ", element.tag())), Precedence::Lowest))
    }

    fn choice(&mut self, [condition, then]: [Element<'a>; 2], otherwise: Term, scope: Scope<'a>) -> Converted<Term> {
        let (condition, then) = (self.condition(condition, scope)?, self.number(then, scope)?);
        Ok(self.select(&condition.text, &then, otherwise, scope))
    }

    pub fn select(&mut self, condition: &str, then: &Term, otherwise: Term, scope: Scope<'a>) -> Term {
        let otherwise = self.shortened(otherwise, scope);
        Term::new(format!("if {condition} then {then} else {}", otherwise.text), Precedence::Lowest, [then, &otherwise])
    }

    fn switch(&mut self, element: Element<'a>, scope: Scope<'a>) -> Converted<Term> {
        let children = element.one_or_more()?;
        let (cases, last) = (&children[..children.len() - 1], children[children.len() - 1]);
        if last.tag() == "case" {
            return Err(element.error("a `switch` must end with the value for when no case holds"));
        }
        let otherwise = self.number(last, scope)?;
        cases.iter().rev().try_fold(otherwise, |rest, case| self.choice(case.expect("case")?.exactly()?, rest, scope))
    }
}

fn unary(tag: &str, x: Term) -> Term {
    let (text, precedence) = match tag {
        "neg" => (format!("-{x}"), Precedence::Sum),
        "tan" => (format!("sin({x}) / cos({x})"), Precedence::Product),
        "sinh" => (format!("(exp({x}) - exp(-{x})) / 2"), Precedence::Product),
        "cosh" => (format!("(exp({x}) + exp(-{x})) / 2"), Precedence::Product),
        // (format! => The cap keeps `exp` finite, and changes nothing else.
        "tanh" => (format!("1 - 2 / (exp(2 * min({x}, 300)) + 1)"), Precedence::Sum),
        "log" => return Term::call("ln", &[x]),
        function => return Term::call(function, &[x]),
    };
    Term::new(text, precedence, [&x])
}

fn binary(tag: &str, operands: &[Term; 2]) -> Term {
    let [left, right] = operands;
    let comparison = match tag {
        "pow" => return Term::new(format!("{left} ^ {right}"), Precedence::Product, operands),
        "mod" => return Term::call("mod", operands),
        "eq" => "==",
        "df" => "!=",
        "lt" => "<",
        "gt" => ">",
        "leq" => "<=",
        _ => ">=",
    };
    Term::condition(format!("{left} {comparison} {right}"), Precedence::Lowest)
}
