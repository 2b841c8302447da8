//! Random deviates, which become uncertain parameters.

use super::Converted;
use super::term::{Precedence, Term};
use super::translation::{Scope, Translation};
use crate::exchange::xml::Element;
use crate::numeric::special::normal_quantile;

impl<'a> Translation<'a> {
    /// The distribution to write after `~`, if the element is a deviate of a named family.
    pub fn distribution(&mut self, element: Element<'a>, scope: Scope<'a>) -> Converted<Option<Term>> {
        let mut family = |family: &str, first: &str, second: &str| {
            self.numbers(element, scope).map(|[a, b]| format!("{family}({first}: {}, {second}: {})", a.text, b.text))
        };
        let (text, is_unbounded) = match element.tag() {
            "uniform-deviate" => (family("uniform", "min", "max")?, false),
            "beta-deviate" => (family("beta", "a", "b")?, false),
            "normal-deviate" => (family("normal", "mean", "sd")?, true),
            "gamma-deviate" => (family("gamma", "shape", "scale")?, true),
            "lognormal-deviate" => (self.lognormal(element, scope)?, true),
            _ => return Ok(None),
        };
        Ok(Some(Term { is_unbounded, ..Term::new(text, Precedence::Atom, []) }))
    }

    /// The format gives the mean beside the error factor, where the language takes the median.
    fn lognormal(&mut self, element: Element<'a>, scope: Scope<'a>) -> Converted<String> {
        if element.children().len() == 2 {
            let [mu, sigma] = self.numbers(element, scope)?;
            return Ok(format!("lognormal(median: exp({}), sigma: {})", mu.text, sigma.text));
        }
        let [mean, factor, level] = self.numbers(element, scope)?;
        let Some(level) = level.literal.filter(|&level| level > 0.5 && level < 1.0) else {
            return Err(element.refusal("its confidence level must be written as a number above 0.5 and below 1"));
        };
        let sigma = format!("ln({}) / {}", factor.text, Term::number(normal_quantile(level)));
        let sigma = self.named(&format!("{}_sigma", scope.name), Term::new(sigma, Precedence::Product, []));
        Ok(format!("lognormal(median: {mean} / exp({sigma} ^ 2 / 2), sigma: {sigma})"))
    }

    /// Declares an uncertain parameter. Each deviate is an independent draw, so each gets its own.
    pub fn drawn(&mut self, distribution: Term, scope: Scope<'a>) -> Term {
        let name = self.fresh(&format!("{}_deviate", scope.name));
        self.parameters.push(format!("param {name} ~ {}", distribution.text));
        Term { text: name, ..distribution }
    }

    /// A point is drawn uniformly between the outer bounds, and the bin in which it falls gives the value.
    pub fn histogram(&mut self, element: Element<'a>, scope: Scope<'a>) -> Converted<Term> {
        let children = element.one_or_more()?;
        let (mut bounds, mut values) = (vec![self.number(children[0], scope)?], Vec::new());
        for bin in &children[1..] {
            let [bound, value] = self.numbers(bin.expect("bin")?, scope)?;
            if bound.literal.zip(bounds[values.len()].literal).is_some_and(|(upper, lower)| upper <= lower) {
                return Err(bin.error("the bounds of a histogram must rise"));
            }
            bounds.push(bound);
            values.push(value);
        }
        let range = format!("uniform(min: {}, max: {})", bounds[0].text, bounds[values.len()].text);
        let last = values.pop().ok_or_else(|| element.wrong_count("a lower bound and at least 1 `bin`"))?;
        let point = self.drawn(Term::new(range, Precedence::Atom, []), scope);
        let bins = values.iter().zip(&bounds[1..]).rev();
        Ok(bins.fold(last, |rest, (value, bound)| self.select(&format!("{point} <= {bound}"), value, rest, scope)))
    }
}
