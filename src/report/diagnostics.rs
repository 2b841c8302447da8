//! Diagnostics with the source that they point at.

use std::collections::HashMap;
use std::ops::Range;

use ariadne::{Cache, Color, Config, Fmt, IndexType, Label, Report, ReportKind, Source};

use crate::source::wording::counted;
use crate::source::{Diagnostic, FileId, Severity, Sources, Span};

/// It starts the colours, so it is taken out of the user's own text.
const ESCAPE: char = '\u{1b}';
/// Further messages are only counted, so that the first stay within reach in a terminal.
const MAX_SHOWN: usize = 100;
/// Longer lines, as generated files have, are not printed whole.
const MAX_LINE_LENGTH: usize = 400;

pub fn render(diagnostics: &[Diagnostic], sources: &Sources, colour: bool) -> String {
    let mut files = Files { sources, split: HashMap::new() };
    let mut blocks: Vec<String> =
        diagnostics.iter().take(MAX_SHOWN).map(|diagnostic| block(diagnostic, &mut files, colour)).collect();
    if diagnostics.len() > MAX_SHOWN {
        blocks.push(format!("and {}\n", counted(diagnostics.len() - MAX_SHOWN, "more message")));
    }
    blocks.join("\n")
}

fn block(diagnostic: &Diagnostic, files: &mut Files<'_>, colour: bool) -> String {
    let (word, tint) = match diagnostic.severity {
        Severity::Error => ("error", Color::Red),
        Severity::Limit => ("limit", Color::Magenta),
        Severity::Warning => ("warning", Color::Yellow),
    };
    let paint = |text: &str, tint: Color| text.fg(colour.then_some(tint)).to_string();
    let mut text = format!("{} {}\n", paint(&format!("{word}:"), tint), diagnostic.message.replace(ESCAPE, "?"));
    let fits = |span: Span| {
        files.sources.slice(files.sources.lines_around(span)).lines().all(|line| line.len() <= MAX_LINE_LENGTH)
    };
    let mut help = diagnostic.help.as_ref().map(|help| format!("{} {help}", paint("help:", Color::Cyan)));
    match diagnostic.labels.first() {
        Some(first) if diagnostic.labels.iter().all(|label| fits(label.span)) => {
            // Advice reads best right at the place, if nothing else is said there.
            let default_label = help.take_if(|_| first.text.is_empty()).unwrap_or_else(|| "here".to_owned());
            text += &snippet(diagnostic, &default_label, tint, files, colour);
        }
        _ => diagnostic.labels.iter().for_each(|label| text += &excerpt(label.span, &label.text, files.sources)),
    }
    text + &help.map_or(String::new(), |help| format!("  {help}\n"))
}

fn snippet(diagnostic: &Diagnostic, default_label: &str, tint: Color, files: &mut Files<'_>, colour: bool) -> String {
    let place = |span: Span| (span.file, span.range());
    let config = Config::default().with_color(colour).with_index_type(IndexType::Byte);
    let mut report = Report::build(ReportKind::Error, place(diagnostic.labels[0].span)).with_config(config);
    for (position, label) in diagnostic.labels.iter().enumerate() {
        let tint = if position == 0 { tint } else { Color::Blue };
        let order = i32::try_from(files.sources.position(label.span).line).unwrap_or(i32::MAX);
        let text = if label.text.is_empty() { default_label } else { &label.text };
        report.add_label(
            Label::<(FileId, Range<usize>)>::new(place(label.span))
                .with_message(text)
                .with_color(tint)
                .with_order(order),
        );
    }
    let mut bytes = Vec::new();
    // Writing to memory cannot fail.
    let _ = report.finish().write(files, &mut bytes);
    // Ariadne's first line is its own heading, which cannot be given in lowercase without colour.
    String::from_utf8_lossy(&bytes)
        .lines()
        .skip(1)
        .map(|line| format!("{}\n", line.trim_end().replace(is_unprintable, "\u{fffd}")))
        .collect()
}

fn is_unprintable(character: char) -> bool {
    character.is_control() && character != ESCAPE
}

fn excerpt(span: Span, label: &str, sources: &Sources) -> String {
    let position = sources.position(span);
    let shown: String =
        sources.text(span.file)[span.range().start..].chars().take_while(|next| !next.is_control()).take(40).collect();
    format!("  at {}:{}:{}: {shown}… {label}", sources.name(span.file), position.line, position.column)
        .trim_end()
        .to_owned()
        + "\n"
}

struct Files<'a> {
    sources: &'a Sources,
    split: HashMap<FileId, Source<String>>,
}

impl Cache<FileId> for Files<'_> {
    type Storage = String;

    fn fetch(&mut self, file: &FileId) -> Result<&Source<String>, impl std::fmt::Debug> {
        Ok::<_, ()>(
            self.split.entry(*file).or_insert_with(|| Source::from(self.sources.text(*file).replace(ESCAPE, "?"))),
        )
    }

    fn display<'b>(&self, file: &'b FileId) -> Option<impl std::fmt::Display + 'b> {
        Some(self.sources.name(*file).to_owned())
    }
}
