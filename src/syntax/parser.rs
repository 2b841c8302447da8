//! Reads a file one statement at a time, and goes on after a mistake.

use std::ops::Range;

use pest::Parser as _;
use unicode_normalization::UnicodeNormalization;

use super::errors::{self, Failure};
use super::grammar::{Block, Grammar, Pair, Rule, leading_word};
use super::layout::{Layout, lay_out, starts_declaration, token_length};
use super::tree::{Expr, File, Name, Statement, StatementKind};
use super::{MAX_NESTING, Units};
use crate::source::{Diagnostic, FileId, Span};

/// The parser stops after this many mistakes: the file is then most likely not a model at all.
const MAX_MISTAKES: usize = 100;

/// Parses a whole file. Statements with mistakes stay in the tree as [`StatementKind::Broken`].
pub fn parse_file(file: FileId, text: &str, units: &Units, diagnostics: &mut Vec<Diagnostic>) -> File {
    let layout = lay_out(text);
    let mut parser = Parser { reader: Reader::new(file, &layout, units), layout: &layout, diagnostics: Vec::new() };
    let statements = parser.block(Block::File, None, 0);
    diagnostics.append(&mut parser.diagnostics);
    File {
        id: file,
        statements,
        comments: layout.comments.iter().map(|range| Span::new(file, range.clone())).collect(),
    }
}

/// The `time in` statements of a file.
pub fn time_units(file: &File) -> impl Iterator<Item = &Name> {
    file.statements.iter().filter_map(|statement| match &statement.kind {
        StatementKind::TimeUnit(name) => Some(name),
        _ => None,
    })
}

/// Parses a file in its own units. Which words those are is known only after it has been read once.
pub fn parse_alone(file: FileId, text: &str, diagnostics: &mut Vec<Diagnostic>) -> (File, Units) {
    let mut first_diagnostics = Vec::new();
    let first = parse_file(file, text, &Units::Calendar, &mut first_diagnostics);
    let units = time_units(&first).next().map_or(Units::Calendar, |name| Units::declared_by(&name.text));
    if units == Units::Calendar {
        diagnostics.append(&mut first_diagnostics);
        return (first, units);
    }
    (parse_file(file, text, &units, diagnostics), units)
}

/// Parses a text that holds one expression and nothing else.
pub fn parse_expression(file: FileId, text: &str, units: &Units) -> Result<Expr, Diagnostic> {
    let layout = lay_out(text);
    let reader = Reader::new(file, &layout, units);
    let expression = reader.expression(reader.read(Rule::lone_expression, None)?)?;
    let end = expression.span.range().end;
    match layout.text[end..].trim() {
        "" => Ok(expression),
        _ => Err(Diagnostic::error(Span::new(file, end..text.len()), "there is more here than one value")),
    }
}

#[cfg(test)]
pub fn head_by_grammar(file: FileId, text: &str, block: Block) -> Result<Statement, Diagnostic> {
    Reader { file, text, offset: 0, units: &Units::Calendar }.head(block).map(|(statement, _)| statement)
}

/// Turns what pest matched at one offset of a file into tree nodes.
pub struct Reader<'a> {
    file: FileId,
    text: &'a str,
    offset: usize,
    pub units: &'a Units,
}

impl<'a> Reader<'a> {
    fn new(file: FileId, layout: &'a Layout, units: &'a Units) -> Self {
        Self { file, text: &layout.text, offset: 0, units }
    }

    fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    fn read(&self, rule: Rule, block: Option<Block>) -> Result<Pair<'a>, Diagnostic> {
        // Pest copies the failing line into its error, so it is given no more than the statement can span.
        let input = &self.rest()[..self.longest_statement()];
        match Grammar::parse(rule, input) {
            Ok(mut pairs) => Ok(pairs.next().expect("every entry rule yields a pair")),
            Err(error) => Err(errors::describe(&Failure::new(self.file, self.text, self.offset, block, error))),
        }
    }

    /// A statement without its block, and where the reading goes on.
    fn head(&self, block: Block) -> Result<(Statement, usize), Diagnostic> {
        let pair = self.read(block.rule(), Some(block))?;
        let (length, end) = (pair.as_str().trim_end_matches('{').trim_end().len(), self.offset + pair.as_span().end());
        Ok((Statement { span: self.span_of(self.offset..self.offset + length), kind: self.statement(pair)? }, end))
    }

    /// A statement ends at a semicolon or a line end, unless the line ends in one of the words that only the grammar
    /// can tell from a name.
    fn longest_statement(&self) -> usize {
        let rest = self.rest();
        let mut length = 0;
        // No statement has so many of them, and without a bound a run of lines that end in one takes quadratic time.
        const MAX_WORDS: usize = 100;
        let (mut open_ended, mut words) = (false, 0);
        while length < rest.len() {
            let token = &rest[length..length + token_length(&rest[length..])];
            length += token.len();
            match token {
                ";" => break,
                "\n" if !open_ended || words > MAX_WORDS => break,
                "\n" | " " | "\t" => {}
                _ => {
                    open_ended = super::CONNECTIVES.contains(&token);
                    words += usize::from(open_ended);
                }
            }
        }
        length
    }

    /// The span of a match, without the spaces that pest skipped while looking for more.
    pub fn span(&self, pair: &Pair<'_>) -> Span {
        let start = self.offset + pair.as_span().start();
        self.span_of(start..start + pair.as_str().trim_end().len())
    }

    fn span_of(&self, range: Range<usize>) -> Span {
        Span::new(self.file, range)
    }

    pub fn name(&self, pair: &Pair<'_>) -> Name {
        Name { text: plain_name(pair.as_str()), span: self.span(pair) }
    }
}

fn plain_name(written: &str) -> std::sync::Arc<str> {
    let bare = written.trim_matches('`');
    if bare.is_ascii() { bare.into() } else { bare.nfc().collect::<String>().into() }
}

struct Parser<'a> {
    reader: Reader<'a>,
    layout: &'a Layout,
    diagnostics: Vec<Diagnostic>,
}

impl Parser<'_> {
    /// Reads statements up to the brace that closes the one at `opening`, or to the end of the file.
    fn block(&mut self, block: Block, opening: Option<Span>, depth: usize) -> Vec<Statement> {
        let mut statements = Vec::new();
        loop {
            let rest = self.reader.rest().trim_start_matches([' ', '\t', '\n', ';']);
            let start = self.layout.text.len() - rest.len();
            self.reader.offset = start;
            if self.diagnostics.len() >= MAX_MISTAKES {
                statements.push(self.skip_to(self.layout.text.len()));
                return statements;
            } else if rest.starts_with('}') {
                self.reader.offset += 1;
                if opening.is_some() {
                    return statements;
                }
                self.diagnostics
                    .push(Diagnostic::error(self.reader.span_of(start..start + 1), "this `}` closes nothing"));
            } else if rest.is_empty() || self.belongs_outside(block, rest) {
                self.diagnostics.extend(opening.map(errors::unclosed_block));
                return statements;
            } else {
                let statement = self.statement(block, depth).unwrap_or_else(|mistake| {
                    self.diagnostics.push(mistake);
                    self.skip_to(self.end_of_broken_statement())
                });
                statements.push(statement);
            }
        }
    }

    /// With a brace missing somewhere, a declaration that can only stand in a file marks where the block ended.
    fn belongs_outside(&self, block: Block, rest: &str) -> bool {
        let keyword = leading_word(rest);
        let only_in_files = Block::File.keywords().contains(&keyword) && !block.keywords().contains(&keyword);
        self.layout.lacks_closing_brace && only_in_files && starts_declaration(rest)
    }

    fn statement(&mut self, block: Block, depth: usize) -> Result<Statement, Diagnostic> {
        let quick = super::plain_rows::read(self.reader.file, self.reader.text, self.reader.offset, block);
        let (mut statement, end) = quick.map_or_else(|| self.reader.head(block), Ok)?;
        let opens_block = self.layout.text[..end].ends_with('{');
        if opens_block && depth >= MAX_NESTING {
            return Err(errors::too_deep(self.reader.span_of(self.reader.offset..end)));
        }
        self.reader.offset = end;
        if let Some((inner, body)) = statement.kind.body_mut(block).filter(|_| opens_block) {
            *body = self.block(inner, Some(self.reader.span_of(end - 1..end)), depth + 1);
        }
        Ok(statement)
    }

    /// Where the statement at the current offset ends, with any block that it opens.
    fn end_of_broken_statement(&self) -> usize {
        let text = &self.layout.text;
        let (mut offset, mut braces) = (self.reader.offset, 0_usize);
        while offset < text.len() {
            match text.as_bytes()[offset] {
                b'\n' | b';' | b'}' if braces == 0 => break,
                b'\n' if self.belongs_outside(Block::Process, text[offset..].trim_start()) => break,
                b'{' => braces += 1,
                b'}' => braces -= 1,
                _ => {}
            }
            offset += token_length(&text[offset..]);
        }
        offset
    }

    fn skip_to(&mut self, end: usize) -> Statement {
        let span = self.reader.span_of(self.reader.offset..end);
        let mut words = Vec::new();
        while self.reader.offset < end {
            let rest = self.reader.rest();
            let token = &rest[..token_length(rest)];
            if token.starts_with('`') || !leading_word(token).is_empty() {
                words.push(plain_name(token));
            }
            self.reader.offset += token.len();
        }
        Statement { kind: StatementKind::Broken { words }, span }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::source::Sources;

    fn parse(text: &str) -> (File, Vec<usize>) {
        let mut sources = Sources::default();
        let id = sources.add("test.rel", text.to_owned());
        let mut diagnostics = Vec::new();
        let file = parse_file(id, text, &Units::Calendar, &mut diagnostics);
        let lines = diagnostics.iter().map(|found| sources.position(found.span().unwrap()).line).collect();
        (file, lines)
    }

    #[test]
    fn reads_every_kind_of_statement() {
        let (file, mistakes) = parse(include_str!("../../tests/fixtures/whole_language.rel"));
        assert_eq!(mistakes, [0_usize; 0]);
        assert_eq!(file.statements.len(), 28);
        assert_eq!(file.comments.len(), 2);
    }

    #[test]
    fn a_mistake_costs_one_statement() {
        let (file, mistakes) =
            parse("let a = * 2\nprocess p {\n states: x y\n x -> x rate (1\n down: x\n}\nlet = 1\nlet b = 2");
        assert_eq!(mistakes, [1, 3, 4, 7]);
        assert!(matches!(file.statements[3].kind, StatementKind::Let { .. }));
    }

    #[test]
    fn a_missing_brace_is_one_mistake() {
        assert_eq!(parse("process p {\n states: a\nreport x = 1\nreport y = 2").1, [1]);
    }

    #[test]
    fn long_chains_are_not_deep() {
        let sum = vec!["1"; 50_000].join(" + ");
        let ladder = "if a then 1 else ".repeat(5000);
        assert_eq!(parse(&format!("let a = {sum}\nlet b = {ladder} 2")).1, [0_usize; 0]);
    }
}
