//! Measures by time stepping with extrapolated implicit Euler, repeated more finely until they meet the tolerance. It
//! serves a chain that changes with time, or that is too stiff and too large for anything else.

use std::sync::Arc;

use super::chain::Chain;
use super::extrapolation::{ExtrapolatedEuler, StepTolerance};
use super::long_run;
use super::transient::TransientMeasure;
use crate::numeric::graph::reachable;
use crate::numeric::quadrature::GeometricTail;
use crate::numeric::sparse::Sparse;
use crate::numeric::tail::LONGEST_LIFE;
use crate::numeric::{Estimate, FAR_FUTURE, UNDERFLOW};
use crate::solve::curves::well_after;
use crate::solve::reward::{Reward, indicator};
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;

/// Tighter than this, the rounding that extrapolation magnifies is all that is left.
const MIN_ACCURACY: f64 = 1e-13;
/// A hazard is a ratio to the survival, which needs ten digits above underflow.
const MIN_SURVIVAL: f64 = 1e10 * UNDERFLOW;
/// The first run aims at a share of the tolerance, and each step at a small share of that, since local errors add up.
/// It is never so coarse that its error estimate is in uncertainty, and its floor suits probabilities down to the last share.
const GOAL_SHARE: f64 = 0.5;
const STEP_SHARE: f64 = 0.02;
const MAX_FIRST_ACCURACY: f64 = 1e-7;
const FIRST_FLOOR_SHARE: f64 = 1e-8;
/// Enough rounds to square the floor down to underflow, and the error that rounding leaves after many steps.
const MAX_ROUNDS: usize = 6;
const ROUNDING_LIMIT: f64 = 1e3 * MIN_ACCURACY;
/// With this relative error a value is below the absolute floor and of unknown size, so the floor is then squared.
const UNRESOLVED_ERROR: f64 = 0.1;
/// The next run aims at these shares of the goal, so that it is the last. A lower floor costs few steps.
const RELATIVE_AIM: f64 = 0.2;
const MAX_TIGHTENING: f64 = 0.01;
const FLOOR_AIM: f64 = 0.01;
/// The extrapolated tail of a mean time is rough, so it may be only this share of the accuracy.
const TAIL_SHARE: f64 = 1e-6;

pub fn solve(
    chain: &Chain<'_>,
    wanted: TransientMeasure<'_>,
    times: &[f64],
    settings: &Settings,
) -> Solved<Vec<Estimate>> {
    let is_last = chain.last_only();
    let [nothing, surviving, passed] =
        [vec![0.0; chain.size()], indicator(&is_last, false), indicator(&is_last, true)].map(Reward::Fixed);
    let passing = Reward::Crossings(is_last);
    let read = |stepper: &mut ExtrapolatedEuler<'_>| match wanted {
        TransientMeasure::Mean(reward) => stepper.mean(reward),
        TransientMeasure::Integral(_) => Ok(stepper.integral()),
        TransientMeasure::Passed => match stepper.mean(&surviving)? {
            surviving if surviving.value() < 0.5 => Ok(Estimate::ONE - surviving),
            _ => stepper.mean(&passed),
        },
        TransientMeasure::Hazard => match stepper.mean(&surviving)? {
            surviving if surviving.value() < MIN_SURVIVAL && surviving.error() > 0.0 => {
                Err(Diagnostic::unlocated_limit("the chance of surviving this long is too small to give a hazard"))
            }
            surviving => Ok(stepper.mean(&passing)? / surviving),
        },
    };
    refine(
        settings,
        |values| {
            let floor = settings.error_floor(times, values.iter().map(|value| value.value()));
            values.iter().map(|&value| wanted.relevant_error(value).min(value.error() / floor)).fold(0.0, f64::max)
        },
        |accuracy| {
            let mut stepper = ExtrapolatedEuler::new(
                chain,
                if let TransientMeasure::Integral(reward) = wanted { reward } else { &nothing },
                accuracy,
                settings,
            );
            stepper.is_conditional = matches!(wanted, TransientMeasure::Hazard);
            times.iter().map(|&time| stepper.advance_to(time).and_then(|()| read(&mut stepper))).collect()
        },
    )
}

/// Runs again, more finely, until the values meet the tolerance. How small a probability matters is known only once
/// the answer is. `worst` gives the largest relative error that counts.
fn refine<E>(
    settings: &Settings,
    worst: impl Fn(&[Estimate]) -> f64,
    run: impl Fn(StepTolerance) -> Result<Vec<Estimate>, E>,
) -> Result<Vec<Estimate>, E> {
    let goal = GOAL_SHARE * settings.tolerance;
    let relative = (STEP_SHARE * goal).clamp(MIN_ACCURACY, MAX_FIRST_ACCURACY);
    let mut accuracy = StepTolerance { relative, absolute: FIRST_FLOOR_SHARE * relative };

    let mut best = run(accuracy)?;
    for _ in 0..MAX_ROUNDS {
        let missed_by = worst(&best) / goal;
        if missed_by <= 1.0 || accuracy.relative == MIN_ACCURACY && missed_by * goal < ROUNDING_LIMIT {
            break;
        }
        // A large miss comes from probabilities below the absolute floor, a small one from the many steps.
        accuracy = match missed_by * goal {
            UNRESOLVED_ERROR.. => StepTolerance { absolute: accuracy.absolute.powi(2), ..accuracy },
            _ => StepTolerance {
                relative: (accuracy.relative * (RELATIVE_AIM / missed_by).max(MAX_TIGHTENING)).max(MIN_ACCURACY),
                absolute: accuracy.absolute * FLOOR_AIM / missed_by,
            },
        };
        match run(accuracy) {
            Ok(values) => {
                best = values
                    .into_iter()
                    .zip(best)
                    .map(|(new, old)| if new.error() <= old.error() { new } else { old })
                    .collect()
            }
            Err(_) => break,
        }
    }
    Ok(best)
}

/// What `measure` gives for the chain as it is from `time` on, when it no longer changes, plus the integral of
/// `reward` up to then.
pub fn after_settling<E: From<Diagnostic>>(
    chain: &Chain<'_>,
    time: f64,
    reward: &Reward<'_>,
    settings: &Settings,
    measure: impl Fn(&Chain<'_>) -> Result<Estimate, E>,
) -> Result<Estimate, E> {
    // One step more is taken with the settled chances, which checks them.
    let time = if chain.discrete { time.ceil() + 1.0 } else { time };
    let values = refine(
        settings,
        |values| values[0].relative_error(),
        |accuracy| {
            let mut stepper = ExtrapolatedEuler::new(chain, reward, accuracy, settings);
            stepper.advance_to(time)?;
            let rates = stepper.rates_at(if chain.discrete { time } else { well_after(time) })?;
            let rates = Arc::new(Sparse::from_rows(
                (0..rates.size()).map(|state| rates.row(state).filter(|&(_, rate)| rate > 0.0)),
            ));
            let from_lane = |lane| {
                measure(&Chain {
                    rates: rates.clone(),
                    start: stepper.lane(lane),
                    discrete: chain.discrete,
                    schedule: None,
                })
            };
            let value = from_lane(0)?;
            let error = if value.value().is_finite() { from_lane(1)?.value().abs() } else { 0.0 };
            Ok::<_, E>(vec![stepper.integral() + value.widened(error)])
        },
    );
    Ok(values?[0])
}

/// The mean time until the last state is reached.
pub fn mean_passage_time(chain: &Chain<'_>, settings: &Settings) -> Solved<Estimate> {
    let surviving = Reward::Fixed(indicator(&chain.last_only(), false));
    if let Some(Ok(time)) = chain.schedule.as_ref().map(|schedule| schedule.settles()) {
        return after_settling(chain, time, &surviving, settings, |chain| long_run::mean_passage_time(chain, settings));
    }
    let phases_end =
        chain.schedule.as_ref().and_then(|schedule| schedule.changes.last()).map_or(0.0, |change| change.time);
    let can_pass = reachable(&chain.rates.transposed().0, [chain.size() - 1]);
    let values = refine(
        settings,
        |values| values[0].relative_error(),
        |accuracy| {
            let mut stepper = ExtrapolatedEuler::new(chain, &surviving, accuracy, settings);
            let mut tail = GeometricTail::new(TAIL_SHARE * accuracy.relative);
            let (mut total, mut horizon) = (Estimate::ZERO, phases_end.max(1.0));
            loop {
                stepper.advance_to(horizon)?;
                if stepper.lane(0).iter().zip(&can_pass).any(|(&probability, can_pass)| probability > 0.0 && !can_pass)
                {
                    return Solved::Ok(vec![Estimate::new(f64::INFINITY, 0.0)]);
                }
                let piece = stepper.take_integral();
                total = total + piece;
                let is_last = horizon > FAR_FUTURE;
                let unseen = stepper.mean(&surviving)?.value() * LONGEST_LIFE;
                if let Some(rest) = tail.remainder(total.value(), piece.value().max(0.0), is_last)
                    && (unseen <= accuracy.relative * total.value() || horizon > LONGEST_LIFE)
                {
                    return Ok(vec![if rest.value().is_finite() { total + rest } else { rest }]);
                }
                horizon *= 2.0;
            }
        },
    );
    Ok(values?[0])
}
