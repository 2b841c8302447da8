//! The built-in words, each with how it is written and what it means.

use std::sync::LazyLock;

use crate::ir::settings::{
    CAUSE_SETTINGS, COMPONENT_SETTINGS, FIT_SETTINGS, STOCK_SETTINGS, SYSTEM_SETTINGS, Setting, SettingKind,
};
use crate::ir::{FAMILIES, Form, Importance, MEASURES, MeasureArgument, Operand, Signature};

pub struct Entry {
    group: &'static str,
    pub word: &'static str,
    pub form: String,
    pub meaning: &'static str,
}

/// The text has a heading for each group, and a line for each word: its form, two dashes and its meaning. A line with
/// `@` marks where the rows of a table of the IR go, since completion offers the words in this order.
static ENTRIES: LazyLock<Vec<Entry>> = LazyLock::new(|| {
    let (mut group, mut entries) = ("", Vec::new());
    for line in include_str!("glossary.txt").lines() {
        group = line.strip_prefix("# ").unwrap_or(group);
        match line {
            "@measures" => entries.extend(measures()),
            "@distributions" => entries.extend(distributions()),
            "@settings" => entries.extend(settings()),
            _ => entries.extend(line.split_once(" -- ").map(|(form, meaning)| Entry {
                group,
                word: form.split('(').next().unwrap_or(form),
                form: form.to_owned(),
                meaning,
            })),
        }
    }
    entries
});

/// The settings that are offered in each kind of block.
fn blocks() -> [(&'static str, &'static [Setting]); 6] {
    [
        ("component", COMPONENT_SETTINGS),
        ("system", SYSTEM_SETTINGS),
        ("gate", &SYSTEM_SETTINGS[..2]),
        ("common_cause", CAUSE_SETTINGS),
        ("stock", STOCK_SETTINGS),
        ("fit", FIT_SETTINGS),
    ]
}

fn function(word: &'static str, arguments: &str, meaning: &'static str) -> Entry {
    Entry { group: "function", word, form: format!("{word}({arguments})"), meaning }
}

fn measures() -> impl Iterator<Item = Entry> {
    let measures = MEASURES.iter().map(|measure| {
        let (operand, start) = match measure.operand {
            Operand::Model | Operand::Life | Operand::Repairable => ("model", ", from: state"),
            Operand::Condition => ("condition", ", from: state"),
            Operand::Quantity => ("quantity", ", from: state"),
            Operand::Distribution => ("distribution", ""),
            Operand::Costs if measure.argument == MeasureArgument::Time => ("model", ", discount: r"),
            Operand::Costs => ("model", ""),
        };
        let argument = match measure.argument {
            MeasureArgument::Absent => "",
            MeasureArgument::Probability => ", p",
            _ => ", t",
        };
        function(measure.name, &[operand, argument, start].concat(), measure.help)
    });
    measures.chain(Importance::NAMES.map(|(name, kind)| function(name, "model, part, t", kind.help())))
}

fn distributions() -> impl Iterator<Item = Entry> {
    let arguments = |signature: &Signature| {
        let argument = |((name, _), value): (&(&str, _), &&str)| match signature.form {
            Form::Fixed => value.to_string(),
            _ => format!("{name}: {value}"),
        };
        signature.parameters.iter().zip(signature.placeholders).map(argument).collect::<Vec<_>>().join(", ")
    };
    FAMILIES.chunk_by(|a, b| a.family == b.family).map(move |forms| {
        let Signature { family, help, .. } = forms[0];
        // With many forms the line is long enough without repeating the name.
        let separator = format!(") or {}(", if forms.len() > 2 { "" } else { family });
        function(family, &forms.iter().map(arguments).collect::<Vec<_>>().join(&separator), help)
    })
}

fn settings() -> impl Iterator<Item = Entry> {
    blocks().into_iter().flat_map(|(group, table)| {
        table.iter().map(move |&Setting { name, usage, help, .. }| Entry {
            group,
            word: name,
            form: format!("{name}: {usage}"),
            meaning: help,
        })
    })
}

/// Whether a setting has a word of the language for its value, in every block that has the setting.
pub fn is_word_setting(name: &str) -> bool {
    let mut rows = blocks().into_iter().flat_map(|(_, table)| table).filter(|row| row.name == name).peekable();
    rows.peek().is_some() && rows.all(|row| row.kind == SettingKind::Word)
}

/// The words that the value of a setting starts with, if it is that kind of setting.
pub fn choices(block: &str, name: &str) -> Option<impl Iterator<Item = &'static str> + use<>> {
    let (_, table) = blocks().into_iter().find(|&(known, _)| known == block)?;
    let row =
        table.iter().find(|row| row.name == name && matches!(row.kind, SettingKind::Word | SettingKind::Renewal))?;
    Some(row.usage.split(" | ").map(|choice| choice.split('(').next().unwrap_or(choice)))
}

pub fn entries() -> impl Iterator<Item = &'static Entry> {
    ENTRIES.iter()
}

pub fn group(name: &str) -> impl Iterator<Item = &'static Entry> {
    entries().filter(move |entry| entry.group == name)
}

/// All the entries, as a page of the manual.
pub fn in_markdown() -> String {
    let row = |entry: &Entry| format!("| `{}` | {} |\n", entry.form.replace('|', "\\|"), entry.meaning);
    let table = |entries: &[Entry]| {
        let kind = entries[0].kind();
        let heading = kind.split_once(" of").map_or(format!("{kind}s"), |(first, rest)| format!("{first}s of{rest}"));
        let rows: String = entries.iter().map(row).collect();
        format!("\n## {}{}\n\n| Written | Meaning |\n|---|---|\n{rows}", heading[..1].to_uppercase(), &heading[1..])
    };
    let tables: String = ENTRIES.chunk_by(|a, b| a.group == b.group).map(table).collect();
    format!(
        "# Built-ins\n\n`rel help NAME` explains one of these, and `rel help built-ins` prints this page.\n{tables}"
    )
}

impl Entry {
    /// Such as "function", or "setting of a component".
    pub fn kind(&self) -> String {
        let is_setting = blocks().iter().any(|&(block, _)| block == self.group);
        if is_setting { format!("setting of a {}", self.group) } else { self.group.to_owned() }
    }

    /// The named parameters of a function.
    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.form.split(['(', ',', ')']).skip(1).filter_map(|part| Some(part.split_once(':')?.0.trim()))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::ir::Method;

    fn words(name: &str) -> BTreeSet<&'static str> {
        group(name).map(|entry| entry.word).collect()
    }

    #[test]
    fn it_has_every_function_and_method() {
        assert_eq!(words("function"), crate::check::function_names().collect());
        assert_eq!(words("method"), Method::CHOICES.map(Method::name).into());
    }

    #[test]
    fn the_manual_lists_what_rel_help_does() {
        assert_eq!(
            std::fs::read_to_string("docs/reference/built-ins.md").unwrap().replace("\r\n", "\n"),
            in_markdown()
        );
    }

    #[test]
    fn the_manual_mentions_every_measure_distribution_and_setting() {
        let pages = std::fs::read_dir("docs/reference").unwrap().map(|page| page.unwrap().path());
        let pages = pages.filter(|page| !page.ends_with("built-ins.md"));
        let manual: String = pages.map(|page| std::fs::read_to_string(page).unwrap()).collect();
        let code: Vec<&str> = manual.split('`').skip(1).step_by(2).collect();
        let is_in_word = |letter: char| letter.is_alphanumeric() || letter == '_';
        let mentioned: BTreeSet<&str> = code.iter().flat_map(|code| code.split(|letter| !is_in_word(letter))).collect();
        for entry in measures().chain(distributions()).chain(settings()) {
            for word in entry.parameters().chain([entry.word]) {
                assert!(mentioned.contains(word), "the manual lacks `{word}` of `{}`", entry.form);
            }
        }
    }
}
