//! Formulas in PRISM's terms, where conditions, whole numbers and reals are different types.

use super::names::Names;
use crate::numeric::{Binary, Unary};
use crate::solve::Solved;
use crate::solve::formula::{Formula, Instruction, Register};
use crate::source::Diagnostic;

/// A longer expression is given a name, or sharing could make the text grow without bound.
const MAX_EXPRESSION_LENGTH: usize = 400;
/// A larger whole number is written as a double, so that products do not overflow PRISM's 32-bit integers.
const MAX_INT_LITERAL: f64 = 1e4;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ValueType {
    Bool,
    Int,
    Double,
}

pub struct Translator {
    pub variables: Vec<String>,
    prefix: String,
    definitions: Vec<String>,
}

/// Converts an expression to another type. An integer can stand for a double as it is.
fn converted((text, kind): &(String, ValueType), wanted: ValueType) -> String {
    match (kind, wanted) {
        (ValueType::Bool, ValueType::Int | ValueType::Double) => format!("({text} ? 1 : 0)"),
        (ValueType::Int | ValueType::Double, ValueType::Bool) => format!("({text} != 0)"),
        (ValueType::Double, ValueType::Int) => format!("floor({text} + 0.5)"),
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

    pub fn expression(&mut self, formula: &Formula, wanted: ValueType) -> Solved<String> {
        let mut texts: Vec<(String, ValueType)> = Vec::new();
        for step in formula.instructions() {
            let refusal = |what: &str| {
                Diagnostic::error(formula.span, format!("PRISM has no way to say this, since it uses {what}"))
            };
            let (mut text, kind) = self.step(step, &|register| &texts[register.index()]).map_err(refusal)?;
            if text.len() > MAX_EXPRESSION_LENGTH {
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
        read: &dyn Fn(&Register) -> &'t (String, ValueType),
    ) -> Result<(String, ValueType), &'static str> {
        Ok(match step {
            Instruction::Constant(constant) => match constant.value() {
                value if !value.is_finite() => return Err("a value that is not finite"),
                value if value.fract() == 0.0 && (0.0..MAX_INT_LITERAL).contains(&value) => {
                    (format!("{value}"), ValueType::Int)
                }
                value @ ..0.0 => (format!("({value:?})"), ValueType::Double),
                value => (format!("{value:?}"), ValueType::Double),
            },
            Instruction::Variable(slot) => (self.variables[*slot].clone(), ValueType::Int),
            Instruction::Clock(_) => return Err("a clock"),
            Instruction::Measure(..) => return Err("a measure that depends on the state"),
            Instruction::Unary(operation, operand) => unary(*operation, read(operand))?,
            Instruction::Binary(operation, left, right) => binary(*operation, read(left), read(right)),
            Instruction::Select(condition, then, otherwise) => {
                let kind = read(then).1.max(read(otherwise).1);
                let [then, otherwise] = [then, otherwise].map(|branch| converted(read(branch), kind));
                (format!("({} ? {then} : {otherwise})", converted(read(condition), ValueType::Bool)), kind)
            }
        })
    }
}

fn unary(operation: Unary, operand: &(String, ValueType)) -> Result<(String, ValueType), &'static str> {
    let (x, kind, e) = (converted(operand, ValueType::Double), operand.1.max(ValueType::Int), std::f64::consts::E);
    Ok(match operation {
        Unary::Not => (format!("(!{})", converted(operand, ValueType::Bool)), ValueType::Bool),
        Unary::Negate => (format!("(-{x})"), kind),
        Unary::Abs => (format!("max({x}, -{x})"), kind),
        Unary::Floor => (format!("floor({x})"), ValueType::Int),
        Unary::Ceil => (format!("ceil({x})"), ValueType::Int),
        Unary::Exp => (format!("pow({e}, {x})"), ValueType::Double),
        Unary::Sqrt => (format!("pow({x}, 0.5)"), ValueType::Double),
        Unary::Ln => (format!("log({x}, {e})"), ValueType::Double),
        Unary::Log10 => (format!("log({x}, 10)"), ValueType::Double),
        Unary::Sin | Unary::Cos => return Err("a sine or a cosine"),
    })
}

fn binary(operation: Binary, left: &(String, ValueType), right: &(String, ValueType)) -> (String, ValueType) {
    let is_logical = matches!(operation, Binary::And | Binary::Or);
    let [x, y] =
        [left, right].map(|operand| converted(operand, if is_logical { ValueType::Bool } else { ValueType::Double }));
    let (infix, kind) = (|sign: &str| format!("({x} {sign} {y})"), left.1.max(right.1).max(ValueType::Int));
    match operation {
        Binary::Add => (infix("+"), kind),
        Binary::Subtract => (infix("-"), kind),
        Binary::Multiply => (infix("*"), kind),
        Binary::Divide => (format!("(1.0 * {x} / {y})"), ValueType::Double),
        Binary::Power => (format!("pow(1.0 * {x}, {y})"), ValueType::Double),
        Binary::Modulo => (format!("({x} - {y} * floor(1.0 * {x} / {y}))"), kind),
        Binary::Min => (format!("min({x}, {y})"), kind),
        Binary::Max => (format!("max({x}, {y})"), kind),
        Binary::Equal => (infix("="), ValueType::Bool),
        Binary::NotEqual => (infix("!="), ValueType::Bool),
        Binary::Less => (infix("<"), ValueType::Bool),
        Binary::LessOrEqual => (infix("<="), ValueType::Bool),
        Binary::And => (infix("&"), ValueType::Bool),
        Binary::Or => (infix("|"), ValueType::Bool),
    }
}
