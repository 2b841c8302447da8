//! Reads the Bayesian Interchange Format.

mod names;
mod network;
mod xml;

use rustc_hash::{FxHashMap, FxHashSet};

use self::network::MAX_ROUNDING;
pub use self::network::{CptRow, Network, Variable};
pub use self::xml::read_xml;
use super::{Converted, MAX_QUOTED};
use crate::source::wording::{counted, did_you_mean};
use crate::source::{Diagnostic, FileId, Span};
use crate::syntax::written_name;

const PUNCTUATION: [char; 8] = ['{', '}', '(', ')', '[', ']', ';', '|'];

/// A word, the inside of a quoted string, or one punctuation mark. It is empty at the end of the file.
#[derive(Clone, Copy)]
struct Token<'a> {
    text: &'a str,
    is_punctuation: bool,
    span: Span,
}

impl Token<'_> {
    fn is(self, sign: &str) -> bool {
        self.is_punctuation && self.text == sign
    }

    fn unexpected(self, wanted: &str) -> Diagnostic {
        let found = if self.is("") {
            "the end of the file".to_owned()
        } else {
            format!("`{}`", self.text.chars().take(MAX_QUOTED).collect::<String>().escape_debug())
        };
        Diagnostic::error(self.span, format!("expected {wanted}, found {found}"))
    }
}

struct Reader<'a> {
    file: FileId,
    text: &'a str,
    offset: usize,
    network: Network,
    numbers: FxHashMap<&'a str, usize>,
    phrases: names::CompoundNames<'a>,
}

/// Commas count as spaces, since some writers leave them out.
fn is_space(character: char) -> bool {
    character.is_whitespace() || character == ','
}

/// The length of the word at the start of a text. A comment ends it. But `//` is part of it after a colon, as in a URL,
/// and where a comment would hide the punctuation mark `awaited`.
fn word_length(text: &str, awaited: Option<&str>) -> usize {
    let plain = text.bytes().take_while(|&byte| byte.is_ascii_alphanumeric() || byte == b'.').count();
    let ends_word = |&(offset, character): &(usize, char)| {
        let (before, rest) = text.split_at(plain + offset);
        let hides = |sign: &str| rest.lines().next().is_some_and(|line| line.contains(sign));
        match character {
            '/' if rest.starts_with("//") => !before.ends_with([':', '/']) && !awaited.is_some_and(hides),
            '/' => rest.starts_with("/*"),
            _ => is_space(character) || PUNCTUATION.contains(&character),
        }
    };
    text[plain..].char_indices().find(ends_word).map_or(text.len(), |(offset, _)| plain + offset)
}

pub fn read(file: FileId, text: &str) -> Converted<Network> {
    let mut reader = Reader {
        file,
        text,
        offset: 0,
        network: Network { name: String::new(), nodes: Vec::new() },
        numbers: FxHashMap::default(),
        phrases: names::CompoundNames::default(),
    };
    // Tables may come before the variables that they name, so they are read second.
    let mut tables = Vec::new();
    loop {
        let token = reader.next();
        match token.text {
            "network" => reader.network.name = reader.skip_block()?.join(" "),
            "variable" => reader.variable()?,
            "probability" => {
                tables.push(reader.offset);
                reader.skip_block()?;
            }
            _ if token.is("") && !reader.network.nodes.is_empty() => break,
            _ => {
                return Err(token
                    .unexpected("`network`, `variable` or `probability`")
                    .help("`rel import` reads Bayesian networks in BIF and fault trees in Open-PSA XML"));
            }
        }
    }
    for offset in tables {
        reader.offset = offset;
        reader.table()?;
    }
    let network = reader.network;
    network.nodes.iter().try_for_each(|node| network.check_rows(node))?;
    network.check_acyclic().map(|()| network)
}

/// Removes repeated rows, and puts the default row last, since it covers the remaining cases.
fn distinct(rows: Vec<CptRow>, node: &str) -> Converted<Vec<CptRow>> {
    let (mut kept, mut places): (Vec<CptRow>, _) = (Vec::new(), FxHashMap::default());
    for row in rows {
        match kept.get(*places.entry(row.keys.clone()).or_insert(kept.len())) {
            None => kept.push(row),
            Some(earlier) if earlier.probabilities == row.probabilities => {}
            Some(_) => {
                return Err(Diagnostic::error(row.span, format!("`{node}` has two different rows for this case")));
            }
        }
    }
    kept.sort_by_key(|row| row.keys.contains(&None));
    Ok(kept)
}

impl<'a> Reader<'a> {
    fn next(&mut self) -> Token<'a> {
        self.next_before(None)
    }

    /// The next token. `awaited` is the mark that ends the present stretch of free text, if there is one.
    fn next_before(&mut self, awaited: Option<&str>) -> Token<'a> {
        let mut rest = self.text[self.offset..].trim_start_matches(is_space);
        while let Some((_, closer)) =
            [("//", "\n"), ("/*", "*/")].into_iter().find(|(opener, _)| rest.starts_with(opener))
        {
            rest = rest[2..].split_once(closer).map_or("", |(_, after)| after).trim_start_matches(is_space);
        }
        let is_punctuation = rest.is_empty() || rest.starts_with(PUNCTUATION);
        let quoted = rest.strip_prefix('"').and_then(|inner| inner.split_once('"')).map(|(inner, _)| inner);
        let length = match quoted {
            Some(inner) => inner.len() + 2,
            None if is_punctuation => rest.len().min(1),
            None => word_length(rest, awaited),
        };
        let start = self.text.len() - rest.len();
        self.offset = start + length;
        Token {
            text: quoted.unwrap_or(&rest[..length]),
            is_punctuation,
            span: Span::new(self.file, start..self.offset),
        }
    }

    fn expect(&mut self, text: &str) -> Converted<()> {
        Some(self.next())
            .filter(|token| token.text != text)
            .map_or(Ok(()), |token| Err(token.unexpected(&format!("`{text}`"))))
    }

    /// The words up to a punctuation mark, and that mark.
    fn words_until(&mut self, sign: &str) -> Converted<(Vec<Token<'a>>, Token<'a>)> {
        let mut words = Vec::new();
        loop {
            match self.next() {
                end if end.is(sign) => return Ok((words, end)),
                other if other.is_punctuation => return Err(other.unexpected(&format!("`{sign}`"))),
                word => words.push(word),
            }
        }
    }

    fn skip_past(&mut self, sign: &str) -> Converted<Vec<&'a str>> {
        let mut skipped = Vec::new();
        loop {
            match self.next_before(Some(sign)) {
                end if end.is(sign) => return Ok(skipped),
                end if end.is("") => return Err(end.unexpected(&format!("`{sign}`"))),
                token => skipped.push(token.text),
            }
        }
    }

    /// Skips a block, and returns the words before its opening brace.
    fn skip_block(&mut self) -> Converted<Vec<&'a str>> {
        let head = self.skip_past("{")?;
        let body = self.text[self.offset..].split_once('}').map_or("/", |(body, _)| body);
        // Without a comment, a quotation, a property or an inner brace, the block ends at the first brace.
        if !['/', '"', '{'].iter().any(|&sign| body.contains(sign)) && !body.contains("property") {
            self.offset += body.len() + 1;
            return Ok(head);
        }
        // The outcomes that head a row may hold braces, in pairs.
        let (mut is_at_start, mut is_in_row, mut depth) = (true, false, 0);
        loop {
            let token = self.next_before(is_in_row.then_some(")"));
            is_in_row = if is_at_start { token.is("(") } else { is_in_row };
            match token.text {
                "property" if is_at_start => drop(self.skip_past(";")?),
                _ if token.is("{") && is_in_row => depth += 1,
                _ if token.is("}") && depth > 0 => depth -= 1,
                _ if token.is("}") => return Ok(head),
                _ if token.is("") => return Err(token.unexpected("`}`")),
                _ => is_at_start = token.is(";"),
            }
        }
    }

    fn variable(&mut self) -> Converted<()> {
        let name = self.variable_name()?;
        let mut outcomes = Vec::new();
        loop {
            match self.next() {
                end if end.is("}") && !outcomes.is_empty() => break,
                word if word.text == "property" => drop(self.skip_past(";")?),
                word if word.text == "type" => outcomes = self.outcomes()?,
                other => return Err(other.unexpected("`type discrete` and the outcomes")),
            }
        }
        if self.numbers.insert(name.text, self.network.nodes.len()).is_some()
            || self.looks_like_another(name.text)
            || name.text.is_empty()
        {
            return Err(Diagnostic::error(name.span, format!("`{}` is declared twice, or has no name", name.text)));
        }
        self.network.nodes.push(Variable {
            name: name.text.to_owned(),
            outcomes,
            parents: Vec::new(),
            rows: Vec::new(),
            span: name.span,
        });
        Ok(())
    }

    /// Whether a name collides with another once written, where a backtick or a line end becomes an apostrophe.
    fn looks_like_another(&self, name: &str) -> bool {
        name.contains(['`', '\n', '\''])
            && self.network.nodes.iter().any(|node| written_name(&node.name) == written_name(name))
    }

    fn outcomes(&mut self) -> Converted<Vec<String>> {
        self.expect("discrete")?;
        self.expect("[")?;
        let count = self.next();
        self.expect("]")?;
        self.expect("{")?;
        let outcomes = self.outcome_names(count)?;
        self.expect(";")?;
        let mut seen = FxHashSet::default();
        if let Some(again) = outcomes.iter().find(|outcome| !seen.insert(outcome.text) || outcome.text.is_empty()) {
            let message = format!("the outcome `{}` is listed twice, or has no name", again.text);
            return Err(Diagnostic::error(again.span, message));
        }
        Ok(outcomes.iter().map(|outcome| outcome.text.to_owned()).collect())
    }

    fn table(&mut self) -> Converted<()> {
        self.expect("(")?;
        let (mut names, mut has_bar) = (Vec::new(), false);
        let end = loop {
            match self.used_name(|reader, name| reader.numbers.contains_key(name)) {
                end if end.is(")") => break end,
                bar if bar.is("|") && !has_bar => has_bar = true,
                sign if sign.is_punctuation => return Err(sign.unexpected("`)`")),
                name => names.push(name),
            }
        };
        let unknown = |name: &Token<'_>| {
            Diagnostic::error(name.span, format!("unknown variable `{}`", name.text))
                .maybe_help(did_you_mean(name.text, self.numbers.keys().copied()))
        };
        let numbers = names
            .iter()
            .map(|name| self.numbers.get(name.text).copied().ok_or_else(|| unknown(name)))
            .collect::<Converted<Vec<_>>>()?;
        let Some((&node, parents)) = numbers.split_first() else { return Err(end.unexpected("a variable")) };
        if !self.network.nodes[node].rows.is_empty() {
            return Err(Diagnostic::error(names[0].span, format!("`{}` has two tables", names[0].text)));
        }
        self.expect("{")?;
        let mut rows = Vec::new();
        loop {
            match self.next() {
                end if end.is("}") => break,
                word if word.text == "property" => drop(self.skip_past(";")?),
                word if word.text == "table" => rows.extend(self.whole_table(node, parents, word.span)?),
                word if word.text == "default" => rows.push(self.row(node, vec![None; parents.len()], word.span)?),
                open if open.is("(") => {
                    let keys = self.keys(parents)?;
                    rows.push(self.row(node, keys, open.span)?);
                }
                other => return Err(other.unexpected("a row, `table` or `default`")),
            }
        }
        let rows = distinct(rows, names[0].text)?;
        (self.network.nodes[node].parents, self.network.nodes[node].rows) = (parents.to_vec(), rows);
        Ok(())
    }

    fn keys(&mut self, parents: &[usize]) -> Converted<Vec<Option<usize>>> {
        let wrong_count = |token: Token<'_>| {
            let message = format!("this row needs {}, one for each parent", counted(parents.len(), "outcome"));
            Diagnostic::error(token.span, message)
        };
        let mut keys = Vec::with_capacity(parents.len());
        for &parent in parents {
            let position = |reader: &Self, name: &str| {
                reader.network.nodes[parent].outcomes.iter().position(|outcome| outcome == name)
            };
            let word = self.used_name(|reader, name| position(reader, name).is_some());
            let name = &self.network.nodes[parent].name;
            keys.push(match position(self, word.text) {
                _ if word.is(")") => return Err(wrong_count(word)),
                _ if word.is_punctuation => return Err(word.unexpected(&format!("an outcome of `{name}`"))),
                None => return Err(Diagnostic::error(word.span, format!("`{name}` has no outcome `{}`", word.text))),
                found => found,
            });
        }
        Some(self.next()).filter(|end| !end.is(")")).map_or(Ok(keys), |other| Err(wrong_count(other)))
    }

    fn numbers(&mut self, count: f64, node: usize, start: Span) -> Converted<(Vec<f64>, Span)> {
        let (words, end) = self.words_until(";")?;
        let span = start.to(end.span);
        if words.len() as f64 != count {
            let name = &self.network.nodes[node].name;
            let message = format!("`{name}` needs {count} probabilities here, but has {}", words.len());
            return Err(Diagnostic::error(span, message));
        }
        let number = |word: &Token<'_>| {
            let value = word.text.parse().ok().filter(|value| (0.0..=1.0 + MAX_ROUNDING).contains(value));
            value.ok_or_else(|| word.unexpected("a probability"))
        };
        Ok((words.iter().map(number).collect::<Converted<_>>()?, span))
    }

    fn row(&mut self, node: usize, keys: Vec<Option<usize>>, start: Span) -> Converted<CptRow> {
        let (probabilities, span) = self.numbers(self.network.nodes[node].outcomes.len() as f64, node, start)?;
        self.network.checked_row(node, CptRow { keys, probabilities, span })
    }

    /// Reads a `table` entry, in which the node's own outcome changes slowest, and the last parent's fastest.
    fn whole_table(&mut self, node: usize, parents: &[usize], start: Span) -> Converted<Vec<CptRow>> {
        let sizes: Vec<usize> = parents.iter().map(|&parent| self.network.nodes[parent].outcomes.len()).collect();
        let outcomes = self.network.nodes[node].outcomes.len();
        let (numbers, span) =
            self.numbers(sizes.iter().chain([&outcomes]).map(|&size| size as f64).product(), node, start)?;
        let cases = numbers.len() / outcomes;
        let row = |case: usize| {
            let keys = (0..sizes.len())
                .map(|parent| Some(case / sizes[parent + 1..].iter().product::<usize>() % sizes[parent]))
                .collect();
            self.network.checked_row(
                node,
                CptRow { keys, probabilities: numbers[case..].iter().step_by(cases).copied().collect(), span },
            )
        };
        (0..cases).map(row).collect()
    }
}
