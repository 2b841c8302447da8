//! Components and common causes, as basic events.

use super::super::Converted;
use super::super::definitions::DefinitionKind;
use super::document::{Reference, element, float};
use super::gates::at_least;
use super::{EvaluationTime, Exporter, refusal};
use crate::ir::structure::{Block, CommonCause, Component, Strength, Structure};
use crate::ir::{Distribution, DistributionKind, Form, Id, Placed};
use crate::source::{Diagnostic, Span};

/// Any other setting of a component is refused. The last three change nothing in what can be exported: `dormant` and
/// `overloaded` act only in dynamic groups, and `renewal` only on a repaired life that is not exponential.
const KNOWN_SETTINGS: [&str; 9] =
    ["life", "repair", "probability", "valid_at", "test_every", "first_test", "dormant", "overloaded", "renewal"];

impl EvaluationTime {
    /// The time as an expression of the format, or `None` for the long run.
    fn time(self) -> Option<String> {
        match self {
            Self::MissionTime => Some("<system-mission-time/>".to_owned()),
            Self::At(time) => Some(float(time)),
            Self::LongRun => None,
        }
    }
}

impl<'a> Exporter<'a> {
    /// A part with common causes is a gate over those and its own failure.
    pub(super) fn component(
        &mut self,
        whole: &Structure,
        place: usize,
        part: &Component,
        when: EvaluationTime,
    ) -> Converted<Reference> {
        let block = &whole.blocks[place];
        let causes: Vec<&CommonCause> = whole.causes.iter().filter(|cause| cause.members.contains(&place)).collect();
        if let Some(cause) = causes.first().filter(|_| part.repair.is_some()) {
            let error =
                refusal(cause.span, &cause.name, "a common cause is static only if nothing repairs its members");
            return Err(error.also(block.span, "this has a `repair`"));
        }
        if let Some(cause) = causes.iter().find(|cause| cause.trigger.is_some()) {
            return Err(refusal(cause.span, &cause.name, "the format has no `trigger`"));
        }
        let own = self.own_failure(block, part, &causes, when)?;
        if causes.is_empty() {
            return Ok(self.document.define(DefinitionKind::BasicEvent, &block.name, own));
        }
        let mut members =
            vec![self.document.define(DefinitionKind::BasicEvent, &format!("{}_alone", block.name), own).to_string()];
        for cause in causes {
            let shock = self.shock(cause, when)?;
            members.push(self.document.define(DefinitionKind::BasicEvent, &cause.name, shock).to_string());
        }
        Ok(self.document.define(DefinitionKind::Gate, &block.name, at_least(1, &members)))
    }

    fn shock(&mut self, cause: &CommonCause, when: EvaluationTime) -> Converted<String> {
        let unfit = || refusal(cause.span, &cause.name, "`beta` needs members with one and the same exponential life");
        let rate = match cause.strength.as_ref().ok_or_else(unfit)? {
            Strength::Rate(rate) => self.number(rate.id)?,
            Strength::OnDemand(chance) => return self.number(chance.id),
            Strength::ShareOnDemand(share, chances) => {
                let chances = chances.iter().map(|chance| self.number(chance.id)).collect::<Converted<Vec<_>>>()?;
                if chances.iter().any(|own| *own != chances[0]) {
                    return Err(refusal(cause.span, &cause.name, "its members need one and the same probability"));
                }
                return Ok(element("mul", &[&self.number(share.id)?, &chances[0]]));
            }
            Strength::Share(beta, lives) => {
                let rates = lives.iter().map(|&life| self.rate_of(life)).collect::<Converted<Vec<_>>>()?;
                let shared = rates.first().filter(|&first| rates.iter().all(|rate| rate == first));
                element("mul", &[&self.number(beta.id)?, shared.and_then(Option::as_ref).ok_or_else(unfit)?])
            }
        };
        let time = when.time().ok_or_else(|| needs_time(cause.span, &cause.name))?;
        Ok(element("exponential", &[&rate, &time]))
    }

    fn own_failure(
        &mut self,
        block: &Block,
        part: &Component,
        causes: &[&CommonCause],
        when: EvaluationTime,
    ) -> Converted<String> {
        let numbers = part.numbers().map(|(name, _, number)| (name, number.span));
        let distributions = part.distributions().map(|(name, &id)| (name, self.model.distributions[id].span));
        let stock = part.stock.map(|stock| ("stock", self.model.distributions[stock.lead_time].span));
        if let Some((setting, span)) =
            numbers.chain(distributions).chain(stock).find(|(name, _)| !KNOWN_SETTINGS.contains(name))
        {
            return Err(refusal(span, &block.name, &format!("the format has no `{setting}`")));
        }
        let start = part.probability.map(|start| self.number(start.id)).transpose()?;
        if let Some(repair) = part.repair {
            return self.repaired(block, part, repair, start, when);
        }
        let Some(life) = part.life else { return self.without_common_share(start.unwrap_or(float(0.0)), causes) };
        let time = when.time().ok_or_else(|| needs_time(block.span, &block.name))?;
        let Some(rate) = self.rate_of(life)? else { return self.weibull_failure(block, life, start, &time) };
        let rate = self.without_common_share(rate, causes)?;
        Ok(match start {
            Some(start) => element("GLM", &[&start, &rate, &float(0.0), &time]),
            None => element("exponential", &[&rate, &time]),
        })
    }

    fn without_common_share(&mut self, rate: String, causes: &[&CommonCause]) -> Converted<String> {
        let mut shares = String::new();
        for cause in causes {
            if let Some(Strength::Share(beta, _) | Strength::ShareOnDemand(beta, _)) = &cause.strength {
                shares += &self.number(beta.id)?;
            }
        }
        Ok(if shares.is_empty() { rate } else { element("mul", &[&element("sub", &[&float(1.0), &shares]), &rate]) })
    }

    fn weibull_failure(
        &mut self,
        block: &Block,
        life: Id<Distribution>,
        start: Option<String>,
        time: &str,
    ) -> Converted<String> {
        let Some((Form::Weibull, arguments)) = self.family(life) else {
            let span = self.model.distributions[life].span;
            return Err(refusal(span, &block.name, "its `life` is neither exponential nor Weibull"));
        };
        let arguments = arguments.iter().map(|argument| self.number(argument.id)).collect::<Converted<String>>()?;
        let worn = element("Weibull", &[&arguments, time]);
        let Some(start) = start else { return Ok(worn) };
        Ok(element("add", &[&start, &element("mul", &[&element("sub", &[&float(1.0), &start]), &worn])]))
    }

    fn repaired(
        &mut self,
        block: &Block,
        part: &Component,
        repair: Id<Distribution>,
        start: Option<String>,
        when: EvaluationTime,
    ) -> Converted<String> {
        let rate = part.life.map_or(Ok(Some(float(0.0))), |life| self.rate_of(life))?;
        let refused = |reason| refusal(block.span, &block.name, reason);
        let rate = rate.ok_or_else(|| refused("a `life` with a `repair` must be exponential"))?;
        match (self.rate_of(repair)?, part.test_every, when.time()) {
            (Some(repair), None, None) => Ok(element("div", &[&rate, &element("add", &[&rate, &repair])])),
            (Some(repair), None, Some(time)) => {
                Ok(element("GLM", &[&start.unwrap_or(float(0.0)), &rate, &repair, &time]))
            }
            (_, Some(_), None) => Err(refused("the format has no long run for `test_every`")),
            (_, Some(_), _) if start.is_some() => Err(refused("the format has no `probability` beside `test_every`")),
            (Some(repair), Some(period), Some(time)) => {
                let [period, first] = [self.number(period.id)?, self.number(part.first_test.unwrap_or(period).id)?];
                Ok(element("periodic-test", &[&rate, &repair, &period, &first, &time]))
            }
            (None, Some(period), Some(time)) if self.is_immediate(repair) => {
                // Tools read `periodic-test` as just before a test that falls on the time, and the language as after.
                let period = self.number(period.id)?;
                let first = part.first_test.map(|first| self.number(first.id)).transpose()?;
                let passed = first.as_ref().map_or(time.clone(), |first| element("sub", &[&time, first]));
                let tests = element("floor", &[&element("div", &[&passed, &period])]);
                let mut since = element("sub", &[&passed, &element("mul", &[&tests, &period])]);
                if let Some(first) = first {
                    since = element("ite", &[&element("lt", &[&time, &first]), &time, &since]);
                }
                // SCRAM cannot tell that the difference is never negative.
                Ok(element("exponential", &[&rate, &element("max", &[&float(0.0), &since])]))
            }
            (None, ..) => Err(refused("its `repair` is not exponential")),
        }
    }

    fn family(&self, id: Id<Distribution>) -> Option<(Form, &'a [Placed])> {
        match &self.model.distributions[id].kind {
            DistributionKind::Family { form, arguments, .. } => Some((*form, arguments)),
            _ => None,
        }
    }

    fn is_immediate(&self, repair: Id<Distribution>) -> bool {
        let is_zero = |time: &Placed| self.model.constant(time.id).is_some_and(|time| time.value() == 0.0);
        matches!(self.family(repair), Some((Form::Fixed, [time])) if is_zero(time))
    }

    /// The rate as an expression of the format, or `None` if the distribution is not exponential.
    fn rate_of(&mut self, id: Id<Distribution>) -> Converted<Option<String>> {
        Ok(match self.family(id) {
            Some((Form::ExponentialRate, [rate])) => Some(self.number(rate.id)?),
            Some((Form::ExponentialMean, [mean])) => Some(match self.model.constant(mean.id) {
                Some(mean) => float(mean.value().recip()),
                None => element("div", &[&float(1.0), &self.number(mean.id)?]),
            }),
            _ => None,
        })
    }
}

fn needs_time(span: Span, name: &str) -> Diagnostic {
    refusal(span, name, "it fails for good some day, and the report is of the long run").help("give the report a time")
}
