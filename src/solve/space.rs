//! The state space of a process as found so far: a hash table of states, each packed into as few bits as it needs.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::formula::{Batch, Formula, Scratch};
use super::{Process, Solved};
use crate::source::Diagnostic;

/// The number of states in a batch: enough to spread the cost of interpreting a formula, few enough to stay in cache.
pub const LANES: usize = 256;

/// Where one variable sits in a packed state.
struct Field {
    word: usize,
    shift: u32,
    mask: u64,
    lowest: i64,
}

pub struct StateSpace<'a> {
    pub process: &'a Process,
    fields: Vec<Field>,
    /// How many words a packed state has.
    pub words: usize,
    packed: Vec<u64>,
    numbers: HashTable<u32>,
}

impl<'a> StateSpace<'a> {
    pub fn new(process: &'a Process) -> Self {
        let (mut word, mut shift) = (0, 0);
        let mut fields = Vec::new();
        for variable in &process.variables {
            let bits = (u64::BITS - variable.highest.abs_diff(variable.lowest).leading_zeros()).max(1);
            if shift + bits > u64::BITS {
                (word, shift) = (word + 1, 0);
            }
            fields.push(Field { word, shift, mask: u64::MAX >> (u64::BITS - bits), lowest: variable.lowest });
            shift += bits;
        }
        Self { process, fields, words: word + 1, packed: Vec::new(), numbers: HashTable::new() }
    }

    pub fn len(&self) -> usize {
        self.packed.len() / self.words
    }

    pub fn packed(&self, state: usize) -> &[u64] {
        &self.packed[state * self.words..][..self.words]
    }

    /// The number of a state, if it has been found.
    #[inline]
    pub fn find(&self, state: &[u64]) -> Option<u32> {
        // For the usual single word, the general comparison of slices would be most of the work.
        match *state {
            [word] => self.numbers.find(hash(&[word]), |&number| self.packed[number as usize] == word),
            _ => self.numbers.find(hash(state), |&number| self.packed(number as usize).iter().eq(state)),
        }
        .copied()
    }

    /// The number of a state, which is added if it is new.
    pub fn number(&mut self, state: &[u64]) -> usize {
        if let Some(number) = self.find(state) {
            return number as usize;
        }
        let (packed, words, number) = (&mut self.packed, self.words, self.numbers.len());
        let stored_hash = |number: &u32| hash(&packed[*number as usize * words..][..words]);
        self.numbers.insert_unique(hash(state), number as u32, stored_hash);
        state.iter().for_each(|&word| packed.push(word));
        number
    }

    /// Adds the states in which the process starts, and gives their numbers with their probabilities.
    pub fn add_start(&mut self) -> Vec<(usize, f64)> {
        let process = self.process;
        let mut add = |values: &[i64]| {
            let mut state = vec![0; self.words];
            values.iter().enumerate().for_each(|(slot, &value)| self.put(&mut state, slot, value));
            self.number(&state)
        };
        process.start.iter().map(|(values, probability)| (add(values), probability.0)).collect()
    }

    /// Frees the memory that only finding states needs.
    pub fn close(&mut self) {
        self.numbers = HashTable::new();
    }

    fn put(&self, state: &mut [u64], slot: usize, value: i64) {
        let field = &self.fields[slot];
        state[field.word] =
            state[field.word] & !(field.mask << field.shift) | value.abs_diff(field.lowest) << field.shift;
    }

    /// Gives a variable its new value, which must be whole and in range.
    #[inline]
    pub fn update(&self, state: &mut [u64], update: &(usize, Formula), value: f64, before: &[f64]) -> Solved<()> {
        self.put(state, update.0, self.process.checked_update(update, value, before)?);
        Ok(())
    }

    pub fn values(&self, state: usize) -> Vec<f64> {
        let mut batch = Batch::default();
        self.unpack(state..state + 1, &mut batch);
        batch.values
    }

    pub fn unpack(&self, states: std::ops::Range<usize>, batch: &mut Batch) {
        batch.width = self.fields.len();
        batch.values.clear();
        for packed in states.map(|state| self.packed(state)) {
            batch.values.extend(
                self.fields
                    .iter()
                    .map(|field| ((packed[field.word] >> field.shift & field.mask) as i64 + field.lowest) as f64),
            );
        }
    }

    /// A formula's value in every state, which must be finite.
    pub fn evaluate(&self, formula: &Formula) -> Solved<Vec<f64>> {
        let (mut batch, mut scratch, mut results) = (Batch::default(), Scratch::default(), Vec::new());
        let lanes: Vec<usize> = (0..LANES.min(self.len())).collect();
        let mut values: Vec<f64> = Vec::with_capacity(self.len());
        for first in (0..self.len()).step_by(LANES) {
            let count = LANES.min(self.len() - first);
            self.unpack(first..first + count, &mut batch);
            formula.in_lanes(&batch, &lanes[..count], &mut scratch, &mut results);
            values.extend(&results);
        }
        match values.iter().position(|value| !value.is_finite()) {
            Some(state) => Err(self.process.in_state(not_finite(values[state], formula), &self.values(state))),
            None => Ok(values),
        }
    }
}

#[inline]
fn hash(state: &[u64]) -> u64 {
    state.iter().fold(0, |hash, word| FxBuildHasher.hash_one(hash ^ word))
}

pub fn not_finite(value: f64, formula: &Formula) -> Diagnostic {
    if value.is_nan() {
        crate::ir::quantities::not_a_number(formula.span)
    } else {
        Diagnostic::error(formula.span, "this is infinite")
    }
}

/// How far to explore.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Extent {
    Everything,
    /// Down states are found but not left, which is all that reliability needs.
    UntilDown,
    UntilUp,
}

impl Extent {
    /// Whether the transitions out of a state count.
    pub fn leaves(self, is_down: bool) -> bool {
        self == Self::Everything || is_down == (self == Self::UntilUp)
    }
}
