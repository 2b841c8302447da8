//! A formula in many states at once, which spreads the cost of interpreting it and lets the loops be vectorised.

use super::{Formula, Instruction, Point, precision, select};
use crate::numeric::Binary;

/// Registers for this many values stay in the processor's cache.
const MAX_REGISTERS: usize = 1 << 15;

/// The values of the variables in some states, one state after another. Each state is called a lane.
#[derive(Default)]
pub struct Batch {
    pub width: usize,
    pub values: Vec<f64>,
}

impl Batch {
    pub fn state(&self, lane: usize) -> &[f64] {
        &self.values[lane * self.width..][..self.width]
    }
}

#[derive(Default)]
pub struct Scratch(Vec<f64>);

impl Formula {
    /// Sets `results` to the value in each of the lanes, with every clock at zero.
    pub fn in_lanes(&self, batch: &Batch, lanes: &[usize], scratch: &mut Scratch, results: &mut Vec<f64>) {
        results.clear();
        let has_guarded = self.guarded.contains(&true);
        for lanes in lanes.chunks((MAX_REGISTERS / self.instructions.len()).max(1)) {
            let count = lanes.len();
            if scratch.0.len() < count * self.instructions.len() {
                scratch.0.resize(count * self.instructions.len(), 0.0);
            }
            for (position, instruction) in self.instructions.iter().enumerate() {
                let (earlier, later) = scratch.0.split_at_mut(position * count);
                run(instruction, batch, lanes, earlier, &mut later[..count]);
            }
            let first = results.len();
            results.extend(&scratch.0[(self.instructions.len() - 1) * count..][..count]);
            let guarded = || self.instructions.iter().enumerate().filter(|&(position, _)| self.guarded[position]);
            for (place, &lane) in lanes.iter().enumerate().filter(|_| has_guarded) {
                let read = |position: usize| scratch.0[position * count + place];
                if guarded().any(|(position, instruction)| {
                    precision::is_rounding_sensitive(instruction, read(position), |register| read(register.index()))
                }) {
                    results[first + place] = self.in_double_double(&Point::at(batch.state(lane), 0.0));
                }
            }
        }
    }
}

fn run(instruction: &Instruction, batch: &Batch, lanes: &[usize], earlier: &[f64], out: &mut [f64]) {
    let read = |register: &super::Register| &earlier[register.index() * lanes.len()..][..lanes.len()];
    match instruction {
        Instruction::Constant(value) => out.fill(value.value()),
        Instruction::Clock(_) => out.fill(0.0),
        Instruction::Variable(slot) => {
            out.iter_mut().zip(lanes).for_each(|(out, lane)| *out = batch.values[lane * batch.width + slot])
        }
        Instruction::Unary(operation, operand) => {
            out.iter_mut().zip(read(operand)).for_each(|(out, &x)| *out = operation.apply(x))
        }
        Instruction::Binary(operation, left, right) => binary(*operation, read(left), read(right), out),
        Instruction::Select(condition, then, otherwise) => {
            let choices = read(condition).iter().zip(read(then)).zip(read(otherwise));
            out.iter_mut()
                .zip(choices)
                .for_each(|(out, ((&condition, &then), &otherwise))| *out = select(condition, then, otherwise));
        }
        Instruction::Measure(inner, argument) => {
            let inputs = lanes.iter().zip(read(argument));
            out.iter_mut().zip(inputs).for_each(|(out, (&lane, &argument))| {
                *out = inner.at(&Point::at(batch.state(lane), 0.0), argument).value()
            });
        }
    }
}

/// One loop for each operation, so that the choice of operation is made outside it.
fn binary(operation: Binary, left: &[f64], right: &[f64], out: &mut [f64]) {
    macro_rules! loops {
        ($($name:ident)*) => {
            match operation {
                $(Binary::$name => {
                    out.iter_mut().zip(left.iter().zip(right)).for_each(|(out, (&a, &b))| *out = Binary::$name.apply(a, b))
                })*
            }
        };
    }
    loops!(Add Subtract Multiply Divide Power Modulo Min Max Equal NotEqual Less LessOrEqual And Or)
}
