//! The output of `rel explain`.

use super::grid::table;
use crate::evaluate::Explained;
use crate::solve::Explanation;
use crate::source::{Sources, Span};
use crate::syntax::one_line;

pub fn render(explained: &[Explained], sources: &Sources) -> String {
    explained.iter().map(|item| block(item, sources)).collect::<Vec<_>>().join("\n")
}

fn block(item: &Explained, sources: &Sources) -> String {
    // The rows of a sweep repeat each measure; they are told apart only where they are solved differently.
    let mut groups: Vec<(Span, Result<&Explanation, &str>, &str)> = Vec::new();
    for (span, found) in &item.measures {
        let found = found.as_ref().map_err(|limit| limit.message.as_str());
        let kind = |found: Result<&Explanation, &str>| {
            found.map(|found| (found.method, found.algorithm.clone())).map_err(str::to_owned)
        };
        let size = found.map_or("", |found| &found.size);
        match groups.iter_mut().find(|(other, first, _)| other == span && kind(*first) == kind(found)) {
            Some((.., last_size)) => *last_size = size,
            None => groups.push((*span, found, size)),
        }
    }
    let mut lines = Vec::new();
    let mut line = |label: &str, text: &str| lines.push(vec![label.to_owned(), text.to_owned()]);
    if groups.is_empty() {
        line("method", "arithmetic");
        line("why", "it has no measure to solve");
    }
    for (span, found, last_size) in &groups {
        let measure = one_line(sources.slice(*span));
        if groups.len() > 1 || !item.heading.ends_with(&measure) {
            line("measure", &measure);
        }
        match found {
            Ok(Explanation { method, reason, size, algorithm }) => {
                line("method", method.name());
                line("why", reason);
                line(
                    "size",
                    &if size == last_size {
                        size.clone()
                    } else {
                        format!("{size} in the first row; {last_size} in the last")
                    },
                );
                line("how", algorithm);
            }
            Err(limit) => line("limit", limit),
        }
    }
    format!("{}\n{}", item.heading, table(&lines, |_| false))
}
