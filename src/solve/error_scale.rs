//! What the error of an answer is judged against, where it cannot have as many digits as the tolerance asks for.

use rustc_hash::FxHashMap;

use super::Question;
use super::measures::{Definition, Scale};
use crate::ir::MeasureKind;
use crate::numeric::Estimate;

/// The size of a value: for a probability, the smaller of it and its complement. Zero if it is infinite.
pub fn size_of(value: Estimate, question: &Question) -> f64 {
    let is_share =
        matches!(question.definition(), Definition::At(_, _, Scale::Share) | Definition::LongRun(_, Scale::Share));
    let complement = if is_share { (Estimate::ONE - value).value().abs() } else { f64::INFINITY };
    Some(value.value().abs().min(complement)).filter(|size| size.is_finite()).unwrap_or(0.0)
}

/// The size of each value. In a table of importance it is that of the largest entry of its column, so that the many
/// parts which matter little take no work of their own.
pub fn error_scales(questions: &[&Question], values: &[Option<Estimate>]) -> Vec<f64> {
    let column = |question: &Question| {
        if let MeasureKind::ImportanceInTable(kind, _) = question.measure { Some(kind) } else { None }
    };
    let sizes =
        questions.iter().zip(values).map(|(own, value)| (column(own), value.map_or(0.0, |it| size_of(it, own))));
    let mut largest: FxHashMap<_, f64> = FxHashMap::default();
    sizes
        .clone()
        .for_each(|(column, size)| _ = largest.entry(column).and_modify(|most| *most = most.max(size)).or_insert(size));
    sizes.map(|(column, size)| if column.is_some() { largest[&column] } else { size }).collect()
}
