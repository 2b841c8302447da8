//! The tables of `study`: the simulated figures, beside the distributions that fit the up times and the outages.

use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::measures::bind::Binder;
use crate::fit::{FamilySelection, select_family};
use crate::ir::{Dimension, ExprKind, Method, Study, quantities};
use crate::numeric::Estimate;
use crate::numeric::distribution::Distribution;
use crate::numeric::special::{Tail, normal_quantile};
use crate::results::{Cell, Plot, Table, TableSet};
use crate::solve::Solved;
use crate::solve::simulation::{self, StudyEstimates};

/// The relative error given to values of a fitted distribution. It only keeps them from being shown as exact.
const FITTED_ACCURACY: f64 = 1e-8;
const PLAIN: Dimension = Dimension::PLAIN;

pub fn study_tables(evaluator: &mut Evaluator<'_>, study: &Study) -> Solved<TableSet> {
    let ExprKind::Measure(measure) = &evaluator.model.expressions[study.means[0]].kind else {
        unreachable!("a study has its measures")
    };
    let ((request, inputs), times) = evaluator.until_one_done(|evaluator| {
        let times = Binder::new(evaluator, None).finish(|binder| {
            [study.mission, study.repair]
                .map(|time| binder.checked(time, |time, span| quantities::amount(time, "time", span)).0)
        });
        Ok((evaluator.request(measure, None, None)?, times?.0))
    })?;
    let settings = &evaluator.settings;
    let found = simulation::study(evaluator.requests.subject(&request), times, request.question.effort, settings)?;
    let fits: [FamilySelection; 2] = rayon::join(
        || select_family(&found.samples[0], "up_time_fits", "up times", settings.seed),
        || select_family(&found.samples[1], "outage_fits", "outages", settings.seed),
    )
    .into();
    let mut tables = vec![figures(&found, study, times)];
    tables.extend(curves(&found, fits.each_ref().map(|fit| fit.chosen.as_ref()), study.clock));
    tables.push(causes(&found));
    tables.extend(fits.iter().map(|fit| fit.table.clone()));
    let mut notes = Vec::from(fits.map(|fit| fit.verdict));
    let caveat =
        "The bounds are one-sided. `reliability` is that of an up time in the long run, not that of a new system.";
    notes.push(caveat.to_owned());
    if inputs.iter().any(|input| input.provenance.is_sampled()) {
        notes.push("Some inputs of the model are sampled themselves. They are taken as given here.".to_owned());
    }
    Ok(TableSet { tables, notes, simulated: Some(found.simulated), ..TableSet::new(Method::Simulation) })
}

fn figures(found: &StudyEstimates, &Study { confidence, clock, .. }: &Study, [mission, repair]: [f64; 2]) -> Table {
    // An error is the half-width of a 95% interval, which this turns into the distance to a one-sided bound.
    let margin = normal_quantile(confidence) / normal_quantile(0.975);
    let bounded = |name: &str, estimate: Estimate, dimension: Dimension, is_lower: bool| {
        let bound = (estimate.value() + margin * estimate.error() * if is_lower { -1.0 } else { 1.0 }).max(0.0);
        let mut bounds = [Cell::Bound(Estimate::new(bound, estimate.error()), dimension), Cell::Empty];
        bounds.rotate_left(usize::from(!is_lower));
        [Cell::text(name), Cell::Sampled(estimate, dimension)].into_iter().chain(bounds).collect()
    };
    let rows = vec![
        vec![Cell::text("mission"), Cell::given(mission, clock)],
        vec![Cell::text("repair"), Cell::given(repair, clock)],
        vec![Cell::text("confidence"), Cell::given(confidence, PLAIN)],
        vec![Cell::text("sample_size"), Cell::auxiliary(found.failures)],
        bounded("mut", found.mean_up_time, clock, true),
        bounded("mdt", found.mean_down_time, clock, false),
        bounded("mtbf", found.mtbf, clock, true),
        bounded("reliability", found.reliability, PLAIN, true),
        bounded("maintainability", found.maintainability, PLAIN, true),
        bounded("availability", found.availability, PLAIN, true),
    ];
    Table::of_quantities(&["lower", "upper"], rows)
}

fn observed(estimate: Option<Estimate>, dimension: Dimension) -> Cell {
    estimate.map_or(Cell::Empty, |estimate| Cell::Sampled(estimate, dimension))
}

fn fitted(fit: Option<&Distribution>, dimension: Dimension, of: impl Fn(&Distribution) -> Option<f64>) -> Cell {
    let value = fit.and_then(of).filter(|value| value.is_finite());
    value.map_or(Cell::Empty, |value| Cell::Bound(Estimate::relative(value, FITTED_ACCURACY), dimension))
}

/// The reliability, the failure rate and the maintainability.
fn curves(found: &StudyEstimates, [life, repair]: [Option<&Distribution>; 2], clock: Dimension) -> [Table; 3] {
    let (mut reliability, mut rates, mut from, per_time) = (Vec::new(), Vec::new(), 0.0, clock.raised(-1.0));
    for &(to, [survival, rate]) in &found.up_times {
        let mean_rate = |life: &Distribution| {
            let [before, after] = [from, to].map(|time| {
                Some((life.at(time).ok()?.survival(), life.integral_to(time, Tail::survival).ok()?.value()))
            });
            Some((before?.0 - after?.0) / (after?.1 - before?.1))
        };
        reliability.push(vec![
            Cell::given(to, clock),
            observed(survival, PLAIN),
            fitted(life, PLAIN, |life| Some(life.at(to).ok()?.survival())),
            fitted(life, per_time, |life| Some(life.at(to).ok()?.hazard)),
        ]);
        let [start, end] = [from, to].map(|time| Cell::given(time, clock));
        rates.push(vec![start, end, observed(rate, per_time), fitted(life, per_time, mean_rate)]);
        from = to;
    }
    let repairs = found.outages.iter().map(|&(time, share)| {
        let fitted = fitted(repair, PLAIN, |repair| Some(repair.at(time).ok()?.probability()));
        vec![Cell::given(time, clock), observed(share, PLAIN), fitted]
    });
    let plot = |observed| Plot::ObservedAndFitted { observed, fitted: observed + 1 };
    [
        Table::new("reliability", &["time", "observed", "fitted", "fitted_hazard"], reliability).with_plot(plot(1)),
        Table::new("failure_rate", &["from", "to", "observed", "fitted"], rates).with_plot(plot(2)),
        Table::new("maintainability", &["time", "observed", "fitted"], repairs.collect()).with_plot(plot(1)),
    ]
}

fn causes(found: &StudyEstimates) -> Table {
    let sizes = |shares: &[Option<Estimate>; 2]| shares.map(|share| share.map_or(0.0, Estimate::value));
    let mut causes: Vec<_> = found.causes.iter().filter(|(_, shares)| sizes(shares) != [0.0; 2]).collect();
    causes.sort_by(|a, b| sizes(&b.1).partial_cmp(&sizes(&a.1)).unwrap_or(std::cmp::Ordering::Equal));
    let rows = causes.into_iter().map(|(name, [downtime, failures])| {
        let name = Cell::text(if name.is_empty() { "(a group)" } else { name });
        vec![name, observed(*downtime, PLAIN), observed(*failures, PLAIN)]
    });
    Table::new("causes", &["part", "downtime_share", "failure_share"], rows.collect())
        .with_plot(Plot::Bars { caption: "share of the downtime".to_owned(), column: 1 })
}
