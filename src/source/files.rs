//! The texts of a model and spans into them.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::disk::{Disk, Origin};

/// One of the texts in [`Sources`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FileId(u32);

/// A range of bytes in one text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Span {
    pub file: FileId,
    start: u32,
    end: u32,
}

impl Span {
    /// The reader refuses files whose offsets would not fit in 32 bits.
    pub fn new(file: FileId, range: Range<usize>) -> Self {
        Self { file, start: range.start as u32, end: range.end as u32 }
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    pub fn start(self) -> Span {
        Span { end: self.start, ..self }
    }

    pub fn end(self) -> Span {
        Span { start: self.end, ..self }
    }

    /// From the start of this span to the end of `last`.
    pub fn to(self, last: Span) -> Span {
        Span { end: last.end.max(self.end), ..self }
    }
}

/// A line and a column, both counted from 1. Columns count characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub line: usize,
    pub column: usize,
}

#[derive(Debug)]
struct File {
    name: String,
    text: String,
    line_starts: Vec<u32>,
}

/// Every text that a model was read from.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    files: Vec<Arc<File>>,
    pub disk: Disk,
}

impl Sources {
    pub fn new(origin: Origin) -> Self {
        Self { files: Vec::new(), disk: Disk::new(origin) }
    }

    pub fn ids(&self) -> impl Iterator<Item = FileId> + use<> {
        (0..self.files.len() as u32).map(FileId)
    }

    /// Adds a text whose line ends are already `\n`.
    pub fn add(&mut self, name: impl Into<String>, text: String) -> FileId {
        let after_breaks = text.match_indices('\n').map(|(offset, _)| offset as u32 + 1);
        let line_starts = std::iter::once(0).chain(after_breaks).collect();
        self.files.push(Arc::new(File { name: name.into(), text, line_starts }));
        FileId(self.files.len() as u32 - 1)
    }

    pub fn name(&self, file: FileId) -> &str {
        &self.files[file.0 as usize].name
    }

    /// The name of the main file.
    pub fn first_name(&self) -> &str {
        self.files.first().map_or("", |file| &file.name)
    }

    pub fn text(&self, file: FileId) -> &str {
        &self.files[file.0 as usize].text
    }

    pub fn slice(&self, span: Span) -> &str {
        &self.text(span.file)[span.range()]
    }

    pub fn position(&self, span: Span) -> Position {
        let file = &self.files[span.file.0 as usize];
        let line = file.line_starts.partition_point(|&start| start <= span.start);
        let before = &file.text[file.line_starts[line - 1] as usize..span.start as usize];
        Position { line, column: before.chars().count() + 1 }
    }

    /// The whole lines that a span touches, without the last line end.
    pub fn lines_around(&self, span: Span) -> Span {
        let (text, range) = (self.text(span.file), span.range());
        let start = text[..range.start].rfind('\n').map_or(0, |offset| offset + 1);
        let end = text[range.end..].find('\n').map_or(text.len(), |offset| range.end + offset);
        Span::new(span.file, start..end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_count_characters_not_bytes() {
        let mut sources = Sources::default();
        let file = sources.add("a.rel", "a\nλλ x\n".to_owned());
        let span = Span::new(file, 7..8);
        assert_eq!(sources.slice(span), "x");
        assert_eq!(sources.position(span), Position { line: 2, column: 4 });
        assert_eq!(sources.slice(sources.lines_around(span)), "λλ x");
    }
}
