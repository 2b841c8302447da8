//! The built-in words, each with how it is written and what it means.

use std::sync::LazyLock;

pub struct Entry {
    group: &'static str,
    pub word: &'static str,
    pub form: &'static str,
    pub meaning: &'static str,
}

/// The text has a heading for each group, and a line for each word: its form, two dashes and its meaning.
static ENTRIES: LazyLock<Vec<Entry>> = LazyLock::new(|| {
    let mut group = "";
    let entry = |line: &'static str| {
        group = line.strip_prefix("# ").unwrap_or(group);
        let (form, meaning) = line.split_once(" -- ")?;
        Some(Entry { group, word: form.split(['(', ':']).next()?, form, meaning })
    };
    include_str!("glossary.txt").lines().filter_map(entry).collect()
});

pub fn entries() -> impl Iterator<Item = &'static Entry> {
    ENTRIES.iter()
}

pub fn group(name: &str) -> impl Iterator<Item = &'static Entry> {
    entries().filter(move |entry| entry.group == name)
}

impl Entry {
    /// The named ones of a function.
    pub fn parameters(&self) -> impl Iterator<Item = &'static str> {
        self.form.split(['(', ',', ')']).skip(1).filter_map(|part| Some(part.split_once(':')?.0.trim()))
    }

    /// The words that a setting may have.
    pub fn choices(&self) -> impl Iterator<Item = &'static str> {
        self.form.split([':', '|']).skip(1).map(|choice| choice.split('(').next().unwrap_or_default().trim())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::ir::{FAMILIES, Method};

    fn words(name: &str) -> BTreeSet<&'static str> {
        group(name).map(|entry| entry.word).collect()
    }

    #[test]
    fn it_has_every_function_method_and_parameter_of_a_family() {
        assert_eq!(words("function"), crate::check::function_names().collect());
        assert_eq!(words("method"), Method::CHOICES.map(Method::name).into());
        for signature in &FAMILIES {
            let known: Vec<&str> =
                group("function").filter(|entry| entry.word == signature.family).flat_map(Entry::parameters).collect();
            assert!(
                signature.family == "fixed" || signature.parameters.iter().all(|(name, _)| known.contains(name)),
                "{}",
                signature.family
            );
        }
    }
}
