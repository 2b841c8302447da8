//! The format's built-in reliability models (exponential, Weibull, GLM and periodic test). They become a component's
//! life where they are read at the mission time, and otherwise closed formulas.

use super::Converted;
use super::expressions::MISSION_HOURS;
use super::term::{Precedence, Term};
use super::translation::{Scope, Translation};
use crate::exchange::xml::Element;
use crate::source::wording::rounded;

impl<'a> Translation<'a> {
    /// The settings of the component for a basic event.
    pub fn settings(&mut self, event: Element<'a>, scope: Scope<'a>) -> Converted<String> {
        if self.has_no_probabilities {
            return Ok(String::new());
        } else if event.children().is_empty() {
            return Err(event.error(format!("the basic event `{}` has no probability", scope.name)));
        }
        let [law] = event.exactly()?;
        let is_at_mission_time = law.children().last().is_some_and(|time| time.is_mission_time());
        Ok(match law.tag() {
            "exponential" if is_at_mission_time => {
                let [rate, _] = self.arguments(law, scope)?;
                format!("life: {}", self.exponential(&rate))
            }
            "Weibull" if is_at_mission_time => {
                let [scale, shape, shift, _] = self.arguments(law, scope)?;
                let location = unless_zero(&shift, format!(", location: {}", hours(&shift)));
                format!("life: weibull(scale: {}, shape: {}{location})", hours(&scale), shape.text)
            }
            "GLM" if is_at_mission_time => {
                let [demand, rate, repair_rate, _] = self.arguments(law, scope)?;
                let repair = unless_zero(&repair_rate, format!("; repair: {}", self.exponential(&repair_rate)));
                let demand = probability(demand, law)?;
                let start = unless_zero(&demand, format!("; probability: {}", demand.text));
                format!("life: {}{repair}{start}", self.exponential(&rate))
            }
            "periodic-test" if is_at_mission_time => self.tested(law, scope)?,
            _ => {
                let value = probability(self.term(law, scope)?.into_number(), law)?;
                format!("probability: {}{}", value.text, self.validity(law, scope))
            }
        })
    }

    fn tested(&mut self, law: Element<'a>, scope: Scope<'a>) -> Converted<String> {
        let (rate, repair, period, first, duration) = match law.children().len() {
            4 => self.arguments(law, scope).map(|[rate, period, first, _]| (rate, None, period, first, None))?,
            5 => self
                .arguments(law, scope)
                .map(|[rate, repair, period, first, _]| (rate, Some(repair), period, first, None))?,
            11 => {
                let [rate, in_test, repair, period, first, caused, duration, _, coverage, bad_restart, _] =
                    self.arguments(law, scope)?;
                let is = |term: &Term, value: f64| term.literal == Some(value);
                let is_available =
                    law.children()[7].truth().or_else(|_| law.children()[7].number().map(|flag| flag != 0.0))?;
                if !is(&caused, 0.0) || !is(&coverage, 1.0) || !is(&bad_restart, 0.0) {
                    return Err(law.refusal("a test must find every failure, and cause none"));
                } else if !is(&duration, 0.0) && (is_available || !is(&in_test, 0.0)) {
                    return Err(law.refusal("during a test, the part must be unavailable and have the rate 0"));
                }
                (rate, Some(repair), period, first, Some(duration))
            }
            _ => return Err(law.wrong_count("4, 5 or 11 elements")),
        };
        let (life, repair) = (self.exponential(&rate), repair.map_or("0".to_owned(), |rate| self.exponential(&rate)));
        let duration =
            duration.map_or(String::new(), |own| unless_zero(&own, format!("; test_duration: {}", hours(&own))));
        let (period, first, delay) = (hours(&period), hours(&first), self.test_delay());
        Ok(format!("life: {life}; repair: {repair}; test_every: {period}; first_test: {first} + {delay}{duration}"))
    }

    /// In the format, a test that falls exactly on the time asked about is still to come, and in the language it is
    /// over. This delay is far above the rounding of any mission time, and far below the tolerance of any result.
    fn test_delay(&mut self) -> String {
        if self.test_delay.is_none() {
            let name = self.fresh("test_delay");
            self.parameters
                .push(format!("let {name} = 1e-9 h    // A test at the very time asked about is still to come."));
            self.test_delay = Some(name);
        }
        self.test_delay.clone().unwrap_or_default()
    }

    /// The setting that marks a probability as one of the mission time alone, if it is that.
    pub fn validity(&mut self, expression: Element<'a>, scope: Scope<'a>) -> &'static str {
        if self.reads_mission_time(expression, scope) { "; valid_at: mission_time" } else { "" }
    }

    /// The expression must have been translated, so that its parameters are known to have no cycle.
    fn reads_mission_time(&mut self, element: Element<'a>, scope: Scope<'a>) -> bool {
        let definitions = self.definitions;
        let Some(Ok(number)) = (element.tag() == "parameter").then(|| definitions.resolve(element, scope.container))
        else {
            return element.is_mission_time()
                || element.children().into_iter().any(|child| self.reads_mission_time(child, scope));
        };
        if !self.timed_parameters.contains_key(&number) {
            let definition = &definitions.all[number];
            let scope = Scope { name: definition.name, container: &definition.container };
            let is_timed = crate::ir::deeper(|| self.reads_mission_time(definition.element, scope));
            self.timed_parameters.insert(number, is_timed);
        }
        self.timed_parameters[&number]
    }

    /// No argument of any law can be negative.
    fn arguments<const COUNT: usize>(&mut self, law: Element<'a>, scope: Scope<'a>) -> Converted<[Term; COUNT]> {
        let arguments = self.numbers::<COUNT>(law, scope)?;
        match arguments.iter().position(|argument| argument.literal.is_some_and(|value| value < 0.0)) {
            Some(position) => Err(law.children()[position].error(format!("`{}` takes nothing negative", law.tag()))),
            None => Ok(arguments.map(Term::not_below_zero)),
        }
    }

    fn exponential(&self, rate: &Term) -> String {
        let unit = if rate.literal.is_some() && !self.declares_hour { "/h" } else { "/ 1 h" };
        format!("exponential(rate: {rate} {unit})")
    }

    pub fn closed_form(&mut self, law: Element<'a>, scope: Scope<'a>) -> Converted<Term> {
        let text = match (law.tag(), law.children().len()) {
            ("exponential", _) => self.arguments(law, scope).map(|[rate, time]| failed_within(&rate, &time))?,
            ("Weibull", _) => {
                let [scale, shape, shift, time] = self.arguments(law, scope)?;
                format!("1 - exp(-(max(0, {time} - {shift}) / {scale}) ^ {shape})")
            }
            ("GLM", _) => {
                let [demand, rate, repair_rate, time] = self.arguments(law, scope)?;
                let demand = probability(demand, law)?;
                let both = self.intermediate(scope, "rates", format!("{rate} + {repair_rate}"));
                let settled = format!("{rate} / {both} * ({})", failed_within(&both, &time));
                format!("if {both} == 0 then {demand} else {settled} + {demand} * exp(-{both} * {time})")
            }
            (_, 4) => self.arguments(law, scope).map(|arguments| self.repaired_at_once(arguments, scope))?,
            (_, 5) => self.arguments(law, scope).map(|arguments| self.repaired_in_time(arguments, scope))?,
            (_, 11) => {
                return Err(law.refusal("the form with 11 arguments must be a whole basic event, at the mission time"));
            }
            _ => return Err(law.wrong_count("4, 5 or 11 elements")),
        };
        Ok(Term::new(text, Precedence::Lowest, []))
    }

    fn intermediate(&mut self, scope: Scope<'a>, meaning: &str, text: String) -> Term {
        self.named(&format!("{}_{meaning}", scope.name), Term::new(text, Precedence::Lowest, []))
    }

    /// The whole periods between the first test and the last, and the time since. A test that falls exactly on `time`
    /// is still to come, or a mission of whole periods would show every such event as impossible.
    fn since_tests(&mut self, period: &Term, first: &Term, time: &Term, scope: Scope<'a>) -> (Term, Term) {
        let periods = self.intermediate(scope, "periods", format!("max(0, ceil(({time} - {first}) / {period}) - 1)"));
        let since = format!("if {time} <= {first} then {time} else {time} - {first} - {periods} * {period}");
        let since = self.intermediate(scope, "since_test", since);
        (periods, since)
    }

    fn repaired_at_once(&mut self, [rate, period, first, time]: [Term; 4], scope: Scope<'a>) -> String {
        failed_within(&rate, &self.since_tests(&period, &first, &time, scope).1)
    }

    /// All that is down at a test is then in repair. If that has probability q, the probability a time s later is
    /// 1 − exp(−λs) + q·carried(s), so the values at the tests follow a geometric series.
    fn repaired_in_time(&mut self, [rate, repair, period, first, time]: [Term; 5], scope: Scope<'a>) -> String {
        let carried = |span: &Term| {
            let [surviving, waiting] = [&rate, &repair].map(|rate| format!("exp(-{rate} * {span})"));
            let general = format!("({repair} * {waiting} - {rate} * {surviving}) / ({repair} - {rate})");
            format!("if {repair} == {rate} then (1 - {rate} * {span}) * {surviving} else {general}")
        };
        let (periods, since) = self.since_tests(&period, &first, &time, scope);
        let ratio = self.intermediate(scope, "carried", carried(&period));
        let series = format!("if {ratio} == 1 then {periods} else (1 - {ratio} ^ {periods}) / (1 - {ratio})");
        let [at_first, in_period] = [&first, &period].map(|span| failed_within(&rate, span));
        let at_test = format!("({at_first}) * {ratio} ^ {periods} + ({in_period}) * ({series})");
        let at_test = self.intermediate(scope, "at_test", format!("if {time} <= {first} then 0 else {at_test}"));
        format!("{} + {at_test} * ({})", failed_within(&rate, &since), carried(&since))
    }
}

pub fn probability(term: Term, element: Element<'_>) -> Converted<Term> {
    match term.literal.filter(|value| !(0.0..=1.0).contains(value)) {
        Some(value) => Err(element.error(format!("a probability must be from 0 to 1, but this is {}", rounded(value)))),
        None => Ok(term.within_zero_and_one()),
    }
}

fn failed_within(rate: &Term, time: &Term) -> String {
    format!("1 - exp(-{rate} * {time})")
}

fn hours(time: &Term) -> String {
    match time.literal {
        Some(_) => format!("{time} h"),
        None if time.text == MISSION_HOURS => "mission_time".to_owned(),
        None => format!("{time} * 1 h"),
    }
}

fn unless_zero(term: &Term, text: String) -> String {
    if term.literal == Some(0.0) { String::new() } else { text }
}
