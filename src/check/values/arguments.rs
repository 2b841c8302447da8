//! The arguments of a call: those in order, and those with names.

use crate::check::{Checked, Checker, all};
use crate::source::wording::{counted, did_you_mean, quoted_list};
use crate::source::{Diagnostic, Span, Suggestion};
use crate::syntax::tree::{Expr, Item, Name};

pub struct Call<'a> {
    pub function: &'a Name,
    pub items: &'a [Item],
    pub span: Span,
}

pub struct Arguments<'a> {
    pub unnamed: Vec<&'a Expr>,
    pub named: Vec<(&'a Name, &'a Expr)>,
}

impl<'a> Arguments<'a> {
    pub fn get(&self, name: &str) -> Option<&'a Expr> {
        self.named.iter().find(|(given, _)| &*given.text == name).map(|&(_, value)| value)
    }
}

impl<'a> Checker<'a> {
    /// Sorts the arguments of a function that takes a fixed set of them.
    pub fn arguments(&mut self, call: &Call<'a>, known_names: &[&str]) -> Checked<Arguments<'a>> {
        self.sorted_arguments(call, call.items.iter(), known_names)
    }

    /// The named arguments of a function that also takes any number without names.
    pub fn named_arguments(&mut self, call: &Call<'a>, known_names: &[&str]) -> Checked<Arguments<'a>> {
        self.sorted_arguments(call, call.items.iter().filter(|item| item.key.is_some()), known_names)
    }

    fn sorted_arguments(
        &mut self,
        call: &Call<'a>,
        items: impl Iterator<Item = &'a Item>,
        known_names: &[&str],
    ) -> Checked<Arguments<'a>> {
        let mut arguments = Arguments { unnamed: Vec::new(), named: Vec::new() };
        all(items.map(|item| {
            if !item.generators.is_empty() {
                let error = Diagnostic::error(
                    item.span(),
                    format!("`{}` does not take a comprehension here", call.function.text),
                );
                return self.fail(error.help("to make a list, put the comprehension in `[ ]`"));
            }
            match &item.key {
                None => arguments.unnamed.push(&item.value),
                Some(key) => {
                    let name = self.argument_name(call, key, known_names)?;
                    if arguments.get(&name.text).is_some() {
                        return self.fail(Diagnostic::error(name.span, format!("`{}` is given twice", name.text)));
                    }
                    arguments.named.push((name, &item.value));
                }
            }
            Ok(())
        }))?;
        Ok(arguments)
    }

    fn argument_name(&mut self, call: &Call<'a>, key: &'a Expr, known_names: &[&str]) -> Checked<&'a Name> {
        if let Some(name) = key.as_name().filter(|name| known_names.contains(&&*name.text)) {
            return Ok(name);
        }
        let (function, written) = (&call.function.text, self.text(key.span));
        let meant = match (&**function, &written[..]) {
            ("weibull", "eta" | "η" | "alpha" | "α") => Some(Suggestion::Name("scale".to_owned()).into()),
            ("weibull", "beta" | "β" | "k") => Some(Suggestion::Name("shape".to_owned()).into()),
            ("exponential", "lambda" | "λ") => Some(Suggestion::Name("rate".to_owned()).into()),
            ("exponential", "mtbf" | "mttf" | "mttr") => Some(Suggestion::Name("mean".to_owned()).into()),
            _ => did_you_mean(&written, known_names.iter().copied()),
        };
        let help = meant.unwrap_or_else(|| match known_names {
            [] => "its arguments have no names".into(),
            names => format!("it knows {}", quoted_list(names, "and")).into(),
        });
        self.fail(Diagnostic::error(key.span, format!("`{function}` has no parameter `{written}`")).help(help))
    }

    /// The arguments of a function that takes exactly so many, without names.
    pub fn exactly<const COUNT: usize>(&mut self, call: &Call<'a>) -> Checked<[&'a Expr; COUNT]> {
        let unnamed = self.arguments(call, &[])?.unnamed;
        unnamed.try_into().or_else(|found: Vec<_>| {
            let message =
                format!("`{}` takes {}, but has {}", call.function.text, counted(COUNT, "argument"), found.len());
            self.fail(Diagnostic::error(call.span, message))
        })
    }

    /// The items of a function that takes any number, without names.
    pub fn unnamed_items(&mut self, call: &Call<'a>) -> Checked<&'a [Item]> {
        all(call.items.iter().filter_map(|item| item.key.as_ref()).map(|key| self.argument_name(call, key, &[])))?;
        Ok(call.items)
    }
}
