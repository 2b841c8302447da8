//! Common causes that take a share of their members' own rate or probability, as in the beta-factor model.

use rustc_hash::FxHashMap;

use super::prepare::{law_of, rate_of};
use super::{BlockKind, Number, Structure};
use crate::ir::structure::Strength;
use crate::ir::{Form, quantities};
use crate::solve::Solved;
use crate::solve::formula::Formula;
use crate::source::{Diagnostic, Span};

/// Rates that differ by less than this share are the same, and so are a sum of shares and 1.
const ROUNDING: f64 = 1e-12;

/// Turns each share into a rate or a probability, which it takes out of the members' own.
pub fn take_out(structure: &mut Structure) -> Solved<()> {
    // For each member, and for whether it is on demand: the whole, and the share that is left of it.
    let mut kept: FxHashMap<(usize, bool), (f64, f64)> = FxHashMap::default();
    for cause in &mut structure.causes {
        let (share, wholes, is_on_demand): (_, Vec<(Option<f64>, Span)>, _) = match &cause.strength {
            _ if cause.members.is_empty() => continue,
            Some(Strength::Share(share, lives)) => {
                (*share, lives.iter().map(|life| (rate_of(life), life.span)).collect(), false)
            }
            Some(Strength::ShareOnDemand(share, chances)) => {
                (*share, chances.iter().map(|chance| (Some(chance.value.0), chance.span)).collect(), true)
            }
            Some(Strength::Rate(rate)) => {
                quantities::amount(rate.value.0, "rate", rate.span)?;
                continue;
            }
            Some(Strength::OnDemand(_)) | None => continue,
        };
        let (taken, whole) = (quantities::probability(share.value.0, share.span)?, wholes[0].0.unwrap_or(f64::NAN));
        if let Some(&(_, odd)) =
            wholes.iter().find(|(own, _)| !own.is_some_and(|own| (own - whole).abs() <= ROUNDING * whole))
        {
            let what = if is_on_demand { "probability" } else { "exponential life" };
            let error =
                Diagnostic::error(share.span, format!("these factors need members with one and the same {what}"));
            let help = (!is_on_demand).then_some("give the common cause a `rate` instead");
            return Err(error.also(odd, "this does not fit").maybe_help(help));
        }
        for &member in &cause.members {
            let (_, left) = kept.entry((member, is_on_demand)).or_insert((whole, 1.0));
            *left -= taken;
            if *left < -ROUNDING {
                let name = &structure.blocks[member].name;
                return Err(Diagnostic::error(
                    share.span,
                    format!("the common shares of `{name}` add up to more than 1"),
                ));
            }
        }
        let own = Number { value: (taken * whole).into(), ..share };
        cause.strength = Some(if is_on_demand { Strength::OnDemand(own) } else { Strength::Rate(own) });
    }
    for ((member, is_on_demand), (whole, left)) in kept {
        let (BlockKind::Component(part), own) = (&mut structure.blocks[member].kind, (whole * left).max(0.0)) else {
            continue;
        };
        if is_on_demand {
            part.probability.iter_mut().for_each(|chance| chance.value = own.into());
        } else {
            let life = part.life.take().filter(|_| own > 0.0);
            part.life = life.map(|life| law_of(Form::ExponentialRate, Formula::constant(own, life.span)));
        }
    }
    Ok(())
}
