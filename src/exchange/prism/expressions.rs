//! Formulas in PRISM's terms, where conditions, whole numbers and reals are different types.

use super::names::Names;
use crate::numeric::{Binary, Unary};
use crate::solve::Solved;
use crate::solve::formula::{Formula, Instruction, Register};
use crate::source::Diagnostic;

/// A longer expression is given a name, or sharing could make the text grow without bound.
const LONGEST: usize = 400;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Truth,
    Whole,
    Real,
}

pub struct Translator {
    pub variables: Vec<String>,
    prefix: String,
    definitions: Vec<String>,
}

/// The text of one kind as that of another. A whole number can stand for a real as it is.
fn converted((text, kind): &(String, Kind), wanted: Kind) -> String {
    match (kind, wanted) {
        (Kind::Truth, Kind::Whole | Kind::Real) => format!("({text} ? 1 : 0)"),
        (Kind::Whole | Kind::Real, Kind::Truth) => format!("({text} != 0)"),
        (Kind::Real, Kind::Whole) => format!("floor({text} + 0.5)"),
        _ => text.clone(),
    }
}

impl Translator {
    pub fn new(variables: Vec<String>, names: &mut Names) -> Self {
        Self { variables, prefix: names.name("shared_part"), definitions: Vec::new() }
    }

    pub fn definitions(&self) -> String {
        self.definitions
            .iter()
            .enumerate()
            .map(|(number, text)| format!("formula {}_of_{number} = {text};\n\n", self.prefix))
            .collect()
    }

    pub fn expression(&mut self, formula: &Formula, wanted: Kind) -> Solved<String> {
        let mut texts: Vec<(String, Kind)> = Vec::new();
        for step in formula.instructions() {
            let refusal = |what: &str| {
                Diagnostic::error(formula.span, format!("PRISM has no way to say this, since it uses {what}"))
            };
            let (mut text, kind) = self.step(step, &|register| &texts[register.index()]).map_err(refusal)?;
            if text.len() > LONGEST {
                let name = format!("{}_of_{}", self.prefix, self.definitions.len());
                self.definitions.push(std::mem::replace(&mut text, name));
            }
            texts.push((text, kind));
        }
        Ok(converted(&texts[texts.len() - 1], wanted))
    }

    fn step<'t>(
        &self,
        step: &Instruction,
        read: &dyn Fn(&Register) -> &'t (String, Kind),
    ) -> Result<(String, Kind), &'static str> {
        Ok(match step {
            Instruction::Constant(constant) => match constant.value() {
                value if !value.is_finite() => return Err("a value that is not finite"),
                value if value.fract() == 0.0 && (0.0..1e4).contains(&value) => (format!("{value}"), Kind::Whole),
                value @ ..0.0 => (format!("({value:?})"), Kind::Real),
                value => (format!("{value:?}"), Kind::Real),
            },
            Instruction::Variable(slot) => (self.variables[*slot].clone(), Kind::Whole),
            Instruction::Clock(_) => return Err("a clock"),
            Instruction::Measure(..) => return Err("a measure that depends on the state"),
            Instruction::Unary(operation, operand) => unary(*operation, read(operand))?,
            Instruction::Binary(operation, left, right) => binary(*operation, read(left), read(right)),
            Instruction::Select(condition, then, otherwise) => {
                let kind = read(then).1.max(read(otherwise).1);
                (
                    format!(
                        "({} ? {} : {})",
                        converted(read(condition), Kind::Truth),
                        converted(read(then), kind),
                        converted(read(otherwise), kind)
                    ),
                    kind,
                )
            }
        })
    }
}

fn unary(operation: Unary, operand: &(String, Kind)) -> Result<(String, Kind), &'static str> {
    let (x, kind, e) = (converted(operand, Kind::Real), operand.1.max(Kind::Whole), std::f64::consts::E);
    Ok(match operation {
        Unary::Not => (format!("(!{})", converted(operand, Kind::Truth)), Kind::Truth),
        Unary::Negate => (format!("(-{x})"), kind),
        Unary::Abs => (format!("max({x}, -{x})"), kind),
        Unary::Floor => (format!("floor({x})"), Kind::Whole),
        Unary::Ceil => (format!("ceil({x})"), Kind::Whole),
        Unary::Exp => (format!("pow({e}, {x})"), Kind::Real),
        Unary::Sqrt => (format!("pow({x}, 0.5)"), Kind::Real),
        Unary::Ln => (format!("log({x}, {e})"), Kind::Real),
        Unary::Log10 => (format!("log({x}, 10)"), Kind::Real),
        Unary::Sin | Unary::Cos => return Err("a sine or a cosine"),
    })
}

fn binary(operation: Binary, left: &(String, Kind), right: &(String, Kind)) -> (String, Kind) {
    let is_logical = matches!(operation, Binary::And | Binary::Or);
    let [x, y] = [left, right].map(|operand| converted(operand, if is_logical { Kind::Truth } else { Kind::Real }));
    let (infix, kind) = (|sign: &str| format!("({x} {sign} {y})"), left.1.max(right.1).max(Kind::Whole));
    match operation {
        Binary::Add => (infix("+"), kind),
        Binary::Subtract => (infix("-"), kind),
        Binary::Multiply => (infix("*"), kind),
        Binary::Divide => (format!("(1.0 * {x} / {y})"), Kind::Real),
        Binary::Power => (format!("pow(1.0 * {x}, {y})"), Kind::Real),
        Binary::Modulo => (format!("({x} - {y} * floor(1.0 * {x} / {y}))"), kind),
        Binary::Min => (format!("min({x}, {y})"), kind),
        Binary::Max => (format!("max({x}, {y})"), kind),
        Binary::Equal => (infix("="), Kind::Truth),
        Binary::NotEqual => (infix("!="), Kind::Truth),
        Binary::Less => (infix("<"), Kind::Truth),
        Binary::LessOrEqual => (infix("<="), Kind::Truth),
        Binary::And => (infix("&"), Kind::Truth),
        Binary::Or => (infix("|"), Kind::Truth),
    }
}
