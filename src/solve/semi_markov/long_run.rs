//! The long run and the mean time to failure, from the embedded chain. A process that changes with time is first
//! followed by the renewal equations, to growing horizons, until it has settled.

use super::embedded::EmbeddedChain;
use super::graph::TransitionGraph;
use super::renewal::{self, RewardQuery};
use crate::numeric::Estimate;
use crate::numeric::tail::{LONGEST_LIFE, ROUGH_TOLERANCE, remaining_life};
use crate::solve::curves::well_after;
use crate::solve::markov::long_run::LongRun;
use crate::solve::measures::no_outages;
use crate::solve::reward::{Reward, indicator};
use crate::solve::{Attempt, Settings};
use crate::source::Diagnostic;

/// Each horizon is at most this many times the last. Cells grow with time, so a long step costs little more.
const MAX_HORIZON_GROWTH: f64 = 32.0;
/// Shares of the tolerance, for the chance of each closed class and for a whole renewal solution. The rest is left for
/// what lies past the horizon. Rounding keeps the chances from summing to 1 more closely than the minimum.
const CLASS_SHARE: f64 = 0.2;
const RESULT_SHARE: f64 = 0.5;
const MIN_TOLERANCE: f64 = 1e-10;
/// The first horizon spans this many of the longest mean stays, which empties a transient state without memory.
const FIRST_VISITS: f64 = 50.0;
/// The life past the horizon is negligible at this share of the tolerance. It is only a rough figure, so it enters the
/// error with a margin, and with a larger one if it never became negligible.
const TAIL_SHARE: f64 = 1e-3;
const TAIL_SAFETY: f64 = 10.0;
const OPEN_TAIL_SAFETY: f64 = 100.0;
/// The search ends this far past the last change. A remainder that has not fallen by then means an infinite mean.
const MAX_SETTLING_TIMES: f64 = 1e6;
const UNDIMINISHED: f64 = 0.99;
/// The next horizon aims past the forecast, so that it is the last. The cap keeps the forecast's logarithm from zero.
const OVERSHOOT: f64 = 1.3;
const MAX_SURVIVAL: f64 = 0.9;

/// A process as it is once nothing changes any more.
pub struct SettledProcess {
    /// The time from which that holds.
    pub time: f64,
    /// Its start is the distribution over the closed classes in which the process ends.
    embedded: EmbeddedChain,
    long_run: LongRun,
    /// The relative error of the chance of ending in each closed class.
    relative_error: f64,
}

impl SettledProcess {
    pub fn new(graph: &TransitionGraph<'_>, settings: &Settings) -> Attempt<Self> {
        let settles = graph.settles()?;
        let time = if settles > 0.0 { well_after(settles) } else { 0.0 };
        let mut embedded = EmbeddedChain::new(graph, time, settings)?;
        let mut relative_error = 0.0;
        if settles > 0.0 {
            if embedded.misses_endless_stay(graph, settles, settings)? {
                let limit = Diagnostic::unlocated_limit(
                    "the long run is not solved where only the early stays of a state may never end",
                );
                return Err(limit.help("ask for the measure at a late time").into());
            }
            (embedded.chain.start, relative_error) = absorption_probabilities(graph, &mut embedded, time, settings)?;
        }
        Ok(Self { time, long_run: embedded.long_run()?, embedded, relative_error })
    }

    pub fn mean(&self, reward: &Reward<'_>, settings: &Settings) -> Attempt<Estimate> {
        let mean = match reward {
            Reward::Crossings(inside) => self.embedded.rate_into(&self.long_run, inside, |_| true, settings.tolerance),
            of_state => self.embedded.mean(&self.long_run, &of_state.in_the_end()?, settings.tolerance),
        };
        Ok(mean * Estimate::relative(1.0, self.relative_error))
    }

    /// The states in which outages begin with their shares, and the relative error of those.
    pub fn outage_starts(&self, graph: &TransitionGraph<'_>, settings: &Settings) -> Attempt<(Vec<(usize, f64)>, f64)> {
        let rate = |state: usize| {
            (
                state,
                self.embedded.rate_into(&self.long_run, &graph.down, |entered| entered == state, settings.tolerance),
            )
        };
        let rates: Vec<(usize, Estimate)> = (0..graph.nodes.len())
            .filter(|&state| graph.down[state])
            .map(rate)
            .filter(|(_, rate)| rate.value() > 0.0)
            .collect();
        let total: f64 = rates.iter().map(|(_, rate)| rate.value()).sum();
        if rates.is_empty() {
            return Err(no_outages(crate::ir::MeasureKind::Maintainability).into());
        }
        let relative_error =
            2.0 * (self.relative_error + rates.iter().map(|(_, rate)| rate.relative_error()).fold(0.0, f64::max));
        Ok((rates.into_iter().map(|(state, rate)| (state, rate.value() / total)).collect(), relative_error))
    }
}

/// The chance of ending in each closed class of the settled process, as a start on one state of it, and its relative
/// error. With several classes, the process is followed until next to nothing is left outside them.
fn absorption_probabilities(
    graph: &TransitionGraph<'_>,
    embedded: &mut EmbeddedChain,
    settled: f64,
    settings: &Settings,
) -> Attempt<(Vec<f64>, f64)> {
    let size = graph.nodes.len();
    embedded.chain.start[..size].fill(1.0);
    let classes: Vec<Vec<usize>> = LongRun::new(&embedded.chain).classes().map(<[usize]>::to_vec).collect();
    let mut start = vec![0.0; 2 * size];
    if let [only] = &classes[..] {
        start[only[0]] = 1.0;
        return Ok((start, 0.0));
    }
    let members = |states: &[usize]| {
        Reward::Fixed((0..size).map(|node| f64::from(states.iter().any(|state| state % size == node))).collect())
    };
    let inside = members(&classes.concat()).at(0.0)?;
    let outside = Reward::Fixed(inside.iter().map(|inside| 1.0 - inside).collect());
    let finer = Settings { tolerance: CLASS_SHARE * settings.tolerance, ..settings.clone() };
    let mut horizon = settled + FIRST_VISITS * embedded.longest_visit();
    while horizon < LONGEST_LIFE {
        let mut relative_error: f64 = 0.0;
        for class in &classes {
            let own = members(class);
            let queries = [&own, &outside].map(|reward| RewardQuery { reward, integral: false });
            let chance = renewal::solve(graph, &queries, &[horizon], &finer, |values| {
                let is_never_entered = values[0].value() == 0.0 && values[0].error() == 0.0;
                let chance = if is_never_entered { values[0] } else { values[0].widened(values[1].error()) };
                (
                    if is_never_entered { chance } else { chance.widened(values[1].value().abs()) },
                    chance.relative_error(),
                )
            })?[0];
            start[class[0]] = chance.value().max(0.0);
            relative_error =
                relative_error.max(chance.relative_error()).max(if chance.value() < 0.0 { 1.0 } else { 0.0 });
        }
        relative_error = relative_error.max((start.iter().sum::<f64>() - 1.0).abs());
        if relative_error <= RESULT_SHARE * settings.tolerance.max(MIN_TOLERANCE) {
            return Ok((start, relative_error));
        }
        horizon *= MAX_HORIZON_GROWTH;
    }
    Err(Diagnostic::unlocated_limit("the solver could not follow this process to where it ends").into())
}

pub fn mean_time_to_failure(graph: &TransitionGraph<'_>, settings: &Settings) -> Attempt<Estimate> {
    let settles = graph.settles().ok();
    if settles == Some(0.0) {
        return EmbeddedChain::new(graph, 0.0, settings)?.mean_passage_time(&graph.down, settings);
    }
    let surviving = &Reward::Fixed(indicator(&graph.down, false));
    let in_the_end = settles
        .and_then(|_| SettledProcess::new(graph, settings).and_then(|settled| settled.mean(surviving, settings)).ok());
    if in_the_end.is_some_and(|surviving| surviving.value() > 0.0) {
        return Ok(Estimate::new(f64::INFINITY, 0.0));
    }
    let queries = [true, false].map(|integral| RewardQuery { reward: surviving, integral });
    let finer = Settings { tolerance: RESULT_SHARE * settings.tolerance, ..settings.clone() };
    let mut horizon = MAX_HORIZON_GROWTH * graph.phases.last().map_or(1.0, |phase| phase.time.max(1.0));
    let mut earlier_rest = f64::INFINITY;
    let settled_chain = settles.and_then(|time| EmbeddedChain::new(graph, well_after(time), settings).ok());
    let longest_mean_life = settled_chain.and_then(|embedded| embedded.longest_passage(&graph.down, settings));
    let (longest, rough) =
        (longest_mean_life.unwrap_or(0.0), Settings { tolerance: ROUGH_TOLERANCE, ..settings.clone() });
    let survival = |time: f64| {
        let found = renewal::solve(graph, &queries[1..], &[time], &rough, |values| {
            let is_gone = (values[0].value().abs() + values[0].error()) * LONGEST_LIFE.powi(2) < 1.0;
            (values[0], if is_gone { 0.0 } else { values[0].relative_error() })
        })?;
        Attempt::Ok(found[0].value().abs() + found[0].error())
    };
    loop {
        // `rest` is the life past the horizon, if a survivor lives as long again or as long as from the best state.
        let rest = std::cell::Cell::new(0.0);
        let lived = renewal::solve(graph, &queries, &[horizon], &finer, |values| {
            rest.set(horizon.max(longest) * values[1].value().abs());
            let lived = values[0].widened(horizon.max(longest) * values[1].error());
            (lived, lived.relative_error())
        })?[0];
        let rest = rest.get();
        let negligible = TAIL_SHARE * settings.tolerance * lived.value();
        // Until the process has settled, nothing is known of how long a survivor may yet live.
        let is_bounded = longest_mean_life.is_some() && settles.is_some_and(|time| time <= horizon);
        if rest <= negligible
            && (is_bounded || remaining_life(horizon, TAIL_SAFETY * negligible, survival)? <= TAIL_SAFETY * negligible)
        {
            return Ok(lived.widened(TAIL_SAFETY * if is_bounded { rest } else { negligible }));
        } else if horizon > LONGEST_LIFE.max(MAX_SETTLING_TIMES * settles.unwrap_or(0.0)) {
            let is_endless = rest >= UNDIMINISHED * earlier_rest && rest > TAIL_SAFETY * lived.error();
            return Ok(if is_endless {
                Estimate::new(f64::INFINITY, 0.0)
            } else {
                lived.widened(OPEN_TAIL_SAFETY * rest)
            });
        }
        // At the rate at which it has been falling, survival will be negligible after this many times as long.
        let needed =
            OVERSHOOT * (negligible / horizon.max(longest)).ln() / (rest / horizon.max(longest)).min(MAX_SURVIVAL).ln();
        (earlier_rest, horizon) = (rest, horizon * needed.clamp(2.0, MAX_HORIZON_GROWTH));
    }
}
