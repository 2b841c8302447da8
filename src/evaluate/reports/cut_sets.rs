//! The table of cut sets.

use super::queries::options;
use crate::evaluate::evaluation::EvaluationOptions;
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::measures::subjects::with_subject;
use crate::evaluate::session::Session;
use crate::ir::{self, CutSetSource, Dimension};
use crate::numeric::Estimate;
use crate::results::{Cell, Figure, Plot, Report, Row, Sampling, Table};
use crate::solve::bdd::{CutSet, MAX_LISTED, list_cut_sets};
use crate::solve::{Solved, Unsolved};
use crate::source::Diagnostic;

/// `counts` has the number of the cut sets at each point of the sweep.
pub fn add_cut_sets(
    report: &mut Report,
    session: &Session<'_>,
    ir::Report { sweep, time_unit, dimension, .. }: &ir::Report,
    counts: &[Row],
    diagnostics: &mut Vec<Diagnostic>,
) {
    let (settings, mut lists) = (&session.settings, Vec::new());
    for (point, counted) in sweep.rows.iter().zip(counts).filter(|(_, count)| count.figure() != Figure::Missing) {
        let Some(ir::Table::CutSets { sources, .. }) = point.value.table() else { continue };
        match cut_sets_of(sources, session, options(sweep, point)) {
            Ok((list, sampling)) => lists.extend(list.into_iter().map(|cut_set| ((counted, sampling), cut_set))),
            Err(failure) => diagnostics.push(failure),
        }
    }
    let dimension = dimension.unwrap_or(Dimension::PLAIN);
    let is_ranked = lists.iter().all(|(_, cut_set)| cut_set.probability.is_some());
    let rows = lists.into_iter().map(|((counted, sampling), cut_set)| {
        let sampling = sampling.filter(|_| is_ranked);
        let order = cut_set.parts.len() as f64;
        let label =
            Cell::Text(if cut_set.parts.is_empty() { "(nothing)".to_owned() } else { cut_set.parts.join(", ") });
        let chance = cut_set.probability.filter(|_| is_ranked);
        let converged =
            chance.map_or(counted.converged, |chance| sampling.is_some() || chance.meets(settings.tolerance));
        let number = if converged && !counted.is_sampled() && !matches!(sampling, Some(Sampling::Draws(_))) {
            Cell::Solved
        } else {
            Cell::Sampled
        };
        let mut row = counted.with_cells(match chance {
            Some(chance) => vec![label, number(chance, dimension).in_unit(time_unit), Cell::auxiliary(order)],
            None => vec![label, number(Estimate::exact(order), Dimension::PLAIN)],
        });
        (row.converged, row.sampling) = (converged, sampling.or(row.sampling));
        row
    });
    let rows: Vec<Row> = rows.collect();
    report.total = Some(counts.iter().filter_map(Row::value).sum()).filter(|&total| total > rows.len() as f64);
    if !is_ranked {
        report.unit.clear();
    }
    report.tables.push(match is_ranked {
        true => Table::of_values(
            &["cut_set", if dimension.power() == 0.0 { "probability" } else { "frequency" }, "order"],
            rows,
        )
        .with_plot(Plot::Bars { caption: "the likeliest cut sets".to_owned(), column: 1 }),
        false => Table::of_values(&["cut_set", "order"], rows),
    });
}

/// The sets of all sources, with the number of draws if they have mean probabilities. Those of an event tree start with
/// its initiator, and have a frequency in place of the probability.
fn cut_sets_of(
    sources: &[CutSetSource],
    session: &Session<'_>,
    options: EvaluationOptions,
) -> Solved<(Vec<CutSet>, Option<Sampling>)> {
    let (mut sets, mut sampling) = (Vec::new(), None);
    for source in sources {
        let means = (!source.is_certain).then(|| Evaluator::new(session, options).mean_cut_sets(source)).flatten();
        let mut own = match means {
            Some((own, draws)) => {
                sampling = sampling.max(Some(draws));
                own
            }
            None => certain_cut_sets(source, session)?,
        };
        if let Some((name, _)) = &source.initiator {
            own.iter_mut().for_each(|set| set.parts.insert(0, name.clone()));
        }
        sets.extend(own);
    }
    if sources.len() > 1 {
        let is_ranked = sets.iter().all(|set| set.probability.is_some());
        let key =
            |set: &CutSet| set.probability.filter(|_| is_ranked).map_or(set.parts.len() as f64, |own| -own.value());
        sets.sort_by(|a, b| key(a).total_cmp(&key(b)));
        sets.truncate(MAX_LISTED);
    }
    Ok((sets, sampling))
}

/// The sets of a source that is uncertain have no probabilities here.
fn certain_cut_sets(source: &CutSetSource, session: &Session<'_>) -> Solved<Vec<CutSet>> {
    let &CutSetSource { count, ranked, is_certain, ref initiator } = source;
    let list = |subject: &_, question: &_| {
        list_cut_sets(subject, question, is_certain, &session.settings).map_err(Unsolved::into_diagnostic)
    };
    let mut sets = with_subject(session, if is_certain { ranked } else { count }, list)?;
    if let Some(&(_, frequency)) = initiator.as_ref().filter(|_| is_certain) {
        let frequency = session.value(frequency)?;
        sets.iter_mut().for_each(|set| set.probability = set.probability.map(|chance| chance * frequency));
    }
    Ok(sets)
}
