//! The table of cut sets, whose rows are known only once it is solved.

use super::results::{Figure, Report, Row};
use crate::ir::{self, ExprId, Model, Sweep};
use crate::solve::bdd::{CutSet, list_cut_sets};
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;

/// Puts the cut sets in place of each row that counts them.
pub fn expand(
    model: &Model,
    sweep: &Sweep<ExprId>,
    counts: Report,
    settings: &Settings,
    diagnostics: &mut Vec<Diagnostic>,
) -> Report {
    let mut lists = Vec::new();
    for (row, count) in sweep.rows.iter().zip(&counts.rows).filter(|(_, count)| count.figure != Figure::Missing) {
        let listed = match row.listing {
            Some(ir::Listing::Ranked(measure)) => cut_sets(model, measure, true, settings),
            _ => cut_sets(model, row.value, false, settings),
        };
        match listed {
            Ok(listing) => lists.extend(listing.into_iter().map(|cut_set| (count, cut_set))),
            Err(failure) => diagnostics.push(failure),
        }
    }
    let is_ranked = lists.iter().all(|(_, cut_set)| cut_set.probability.is_some());
    let rows = lists.into_iter().map(|(count, cut_set)| {
        let order = Figure::Computed { value: cut_set.parts.len() as f64, error: 0.0 };
        let label = if cut_set.parts.is_empty() { "(nothing)".to_owned() } else { cut_set.parts.join(", ") };
        let row = Row { labels: vec![label], figure: order, ..count.clone() };
        match cut_set.probability.filter(|_| is_ranked) {
            Some(chance) => Row {
                figure: Figure::Solved { value: chance.value(), error: chance.error() },
                further: vec![order],
                converged: chance.meets(settings.tolerance),
                ..row
            },
            None => row,
        }
    });
    let rows: Vec<Row> = rows.collect();
    let total = Some(counts.rows.iter().filter_map(Row::value).sum()).filter(|&total| total > rows.len() as f64);
    let (columns, further): (&[_], &[_]) =
        if is_ranked { (&["cut_set", "probability"], &["order"]) } else { (&["cut_set", "order"], &[]) };
    Report { columns, further, rows, total, ..counts }
}

/// The flag says whether the measure is of the whole structure, or only of its outline.
fn cut_sets(model: &Model, id: ExprId, has_numbers: bool, settings: &Settings) -> Solved<Vec<CutSet>> {
    super::with_subject(model, id, settings, |subject, question| {
        list_cut_sets(subject, question, has_numbers, settings).map_err(crate::solve::Unsolved::into_diagnostic)
    })
}
