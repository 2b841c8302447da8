//! Syntax errors in the user's words.

use pest::error::{Error, ErrorVariant, InputLocation};

use super::MAX_NESTING;
use super::grammar::{Block, RESERVED, Rule, leading_word};
use super::layout::{TOO_DEEP, token_length};
use crate::source::wording::{self, did_you_mean};
use crate::source::{Diagnostic, FileId, Help, Span};

/// Where pest stopped in a statement, and what it would have accepted there.
pub struct Failure<'a> {
    file: FileId,
    text: &'a str,
    statement_start: usize,
    block: Option<Block>,
    offset: usize,
    /// Empty when pest ran out of stack.
    expected: Vec<Rule>,
}

impl<'a> Failure<'a> {
    pub fn new(file: FileId, text: &'a str, statement_start: usize, block: Option<Block>, error: Error<Rule>) -> Self {
        let (InputLocation::Pos(position) | InputLocation::Span((position, _))) = error.location;
        let expected = match error.variant {
            ErrorVariant::ParsingError { positives, .. } => positives,
            ErrorVariant::CustomError { .. } => Vec::new(),
        };
        Self { file, text, statement_start, block, offset: statement_start + position, expected }
    }

    fn before(&self) -> &'a str {
        self.text[self.statement_start..self.offset].trim_end()
    }

    fn after(&self) -> &'a str {
        &self.text[self.offset..]
    }

    /// The offending token; empty at the end of a line.
    fn found(&self) -> &'a str {
        const PAIRS: [&str; 12] = ["->", "=>", "==", "!=", "<=", ">=", "+=", "-=", "..", "&&", "||", "/*"];
        let after = self.after();
        let digits = after.find(|next: char| !next.is_ascii_digit()).unwrap_or(after.len());
        let pair = if PAIRS.iter().any(|pair| after.starts_with(pair)) { 2 } else { 0 };
        after[..token_length(after).max(digits).max(pair)].trim_end_matches('\n')
    }

    /// At the end of a line there is nothing to point at, so the span is the line's last character.
    fn span(&self) -> Span {
        if self.found().is_empty() {
            let end = self.statement_start + self.before().len();
            return Span::new(self.file, end - self.before().chars().last().map_or(0, char::len_utf8)..end);
        }
        Span::new(self.file, self.offset..self.offset + self.found().len())
    }

    fn expects(&self, rule: Rule) -> bool {
        self.expected.contains(&rule)
    }

    fn expects_value(&self) -> bool {
        use Rule::{argument, entry, expression, item, negate, quantity};
        [expression, quantity, negate, item, argument, entry].into_iter().any(|rule| self.expects(rule))
    }

    fn first_word(&self) -> &'a str {
        leading_word(&self.text[self.statement_start..])
    }
}

pub fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::error(span, "the text is nested too deeply here")
        .help(format!("the limit is {MAX_NESTING} levels; name the inner parts with `let`"))
}

pub fn unclosed_block(brace: Span) -> Diagnostic {
    Diagnostic::error(brace, "this `{` is never closed").help("end the block with `}`")
}

pub fn describe(failure: &Failure<'_>) -> Diagnostic {
    let (found, span) = (failure.found(), failure.span());
    if found.starts_with(TOO_DEEP) || failure.expected.is_empty() {
        return too_deep(span);
    }
    if let Some(diagnostic) = unknown_statement(failure) {
        return diagnostic;
    }
    if let Some(diagnostic) = rate_in_words(failure) {
        return diagnostic;
    }
    if found == "\"" || found == "`" {
        return Diagnostic::error(
            span,
            format!("this {} is never closed", if found == "`" { "backtick" } else { "quote" }),
        );
    }
    if RESERVED.contains(&found) && (failure.expects(Rule::name) || failure.expects(Rule::declared)) {
        return Diagnostic::error(span, format!("`{found}` is a reserved word, so it cannot be a name"))
            .help("choose another name, or put this one in backticks");
    }
    let found_words = match found {
        "" => "the end of the line".to_owned(),
        _ if found.contains(char::is_control) => format!("`{}`", found.escape_unicode()),
        _ => format!("`{found}`"),
    };
    let mut diagnostic = Diagnostic::error(span, format!("expected {}, found {found_words}", expectation(failure)));
    if let Some(bracket) = unclosed_bracket(failure) {
        diagnostic = diagnostic.also(bracket, "this is still open");
    }
    diagnostic.maybe_help(hint(failure))
}

/// As in `0.1 per year`.
fn rate_in_words(failure: &Failure<'_>) -> Option<Diagnostic> {
    let (number, word) = (failure.before().strip_suffix("per")?, leading_word(failure.after()));
    let written = failure.statement_start + number.len()..failure.offset + word.len();
    let unit = super::unit_meant_by(word).unwrap_or(word);
    (number.trim_end().ends_with(|last: char| last.is_ascii_digit()) && !word.is_empty()).then(|| {
        let help = Help::rewrite("", &failure.text[written.clone()], format!("/{unit}"));
        Diagnostic::error(Span::new(failure.file, written), "a rate is written with `/`").help(help)
    })
}

/// A statement that goes wrong at its first word, or straight after a first word that is no keyword.
fn unknown_statement(failure: &Failure<'_>) -> Option<Diagnostic> {
    let block = failure.block.filter(|block| !block.keywords().is_empty())?;
    let word = failure.first_word();
    let after_unknown_word = failure.before() == word && !block.keywords().contains(&word);
    if !failure.before().is_empty() && !after_unknown_word {
        return None;
    }
    let home = [Block::File, Block::Process, Block::Network].into_iter().find(|home| home.keywords().contains(&word));
    let near_keyword = did_you_mean(word, block.keywords().iter().copied());
    let (place, usual) = match block {
        Block::File => (
            "a declaration",
            "a declaration starts with a word such as `param`, `let`, `process`, `report` or `expect`",
        ),
        Block::Network => ("a line of a network", "a line of a network starts with `node`, `let` or `for`"),
        _ if after_unknown_word
            && home.is_none()
            && near_keyword.is_none()
            && !word.is_empty()
            && failure.found() != ":" =>
        {
            return None;
        }
        _ => (
            "a line of a process",
            "write a transition such as `a -> b rate r`, or start with `states:`, `start:`, `down:`, `var`, `when` or `let`",
        ),
    };
    let start = failure.statement_start;
    let token = if word.is_empty() { failure.found() } else { word };
    let span = Span::new(failure.file, start..start + token.len());
    let help = match home {
        Some(Block::File) => {
            Some(format!("`{word}` belongs at the top level of the file; is a `}}` missing above?").into())
        }
        Some(Block::Process) => Some(format!("`{word}` belongs inside a `process`").into()),
        Some(_) => Some(format!("`{word}` belongs inside a `network`").into()),
        None if matches!(token, "+" | "-" | "*" | "and" | "or" | "then" | "rate" | "after") => {
            Some(format!("to carry on the line above, end that line with `{token}`").into())
        }
        None if failure.text[start + word.len()..].trim_start().starts_with('=') && !word.is_empty() => {
            Some(format!("to name a value, write `let {word} = …`").into())
        }
        None => near_keyword.or_else(|| hint(failure)),
    };
    let shown = token.replace(char::is_control, "\u{fffd}");
    Some(Diagnostic::error(span, format!("`{shown}` does not start {place}")).help(help.unwrap_or(usual.into())))
}

/// What may come next. Ways of merely carrying on an expression (an index, a unit, an operator) are left out, as
/// they are possible nearly everywhere and hide the token that is missing.
fn expectation(failure: &Failure<'_>) -> String {
    let mut words: Vec<&str> = Vec::new();
    if failure.expects_value() {
        words.push("a value");
    }
    let after_value = failure.expects(Rule::operator);
    for &rule in &failure.expected {
        let word = match rule {
            Rule::name | Rule::declared | Rule::sweep | Rule::parameter if !failure.expects_value() => "a name",
            Rule::text if !failure.expects_value() => "a file name in double quotes",
            Rule::update | Rule::updates => "an update such as `failed += 1`",
            Rule::equals | Rule::prior => "`=`",
            Rule::add_assign => "`+=`",
            Rule::subtract_assign => "`-=`",
            Rule::tilde if !after_value => "`~`",
            Rule::colon if !failure.expects(Rule::close_paren) => "`:`",
            Rule::arrow if !failure.expects(Rule::close_paren) => "`->`",
            Rule::comma => "`,`",
            Rule::close_paren => "`)`",
            Rule::close_bracket => "`]`",
            Rule::close_brace => "`}`",
            Rule::open_brace if !failure.expects_value() && !failure.expects(Rule::update) => "`{`",
            Rule::kw_in if !failure.expects(Rule::end) => "`in`",
            Rule::kw_then => "`then`",
            Rule::kw_else => "`else`",
            Rule::kw_given if !failure.expects(Rule::end) => "`given`",
            Rule::kw_rate => "`rate`",
            Rule::kw_after => "`after`",
            Rule::kw_at => "`at`",
            Rule::kw_chance => "`chance`",
            Rule::end if !failure.expects(Rule::kw_rate) => "the end of the statement",
            _ => continue,
        };
        if !words.contains(&word) {
            words.push(word);
        }
    }
    if after_value && words == ["the end of the statement"] {
        words.insert(0, "an operator");
    }
    if words.is_empty() { "a value".to_owned() } else { wording::list(words, "or") }
}

fn unclosed_bracket(failure: &Failure<'_>) -> Option<Span> {
    let wants_closer =
        [Rule::close_paren, Rule::close_bracket, Rule::close_brace].into_iter().any(|rule| failure.expects(rule));
    if !wants_closer || !matches!(failure.found(), "" | ")" | "]" | "}" | ";") {
        return None;
    }
    let (mut open, mut offset) = (Vec::new(), failure.statement_start);
    while offset < failure.offset {
        match failure.text.as_bytes()[offset] {
            b'(' | b'[' | b'{' => open.push(offset),
            b')' | b']' | b'}' => drop(open.pop()),
            _ => {}
        }
        offset += token_length(&failure.text[offset..]);
    }
    open.pop().map(|offset| Span::new(failure.file, offset..offset + 1)).filter(|&span| span != failure.span())
}

/// Advice for the habits that people bring from other languages and from word processors.
fn hint(failure: &Failure<'_>) -> Option<Help> {
    let (before, found) = (failure.before(), failure.found());
    let after_digit = before.ends_with(|last: char| last.is_ascii_digit());
    let before_digit = failure.after()[found.len()..].starts_with(|next: char| next.is_ascii_digit());
    let write = |code: &str| Some(Help::rewrite("", found, code));
    let advice = match found {
        "#" | "/*" => "a comment starts with `//`",
        "*" if failure.text[..failure.offset].ends_with('*') => "a power is written `a ^ b`",
        "&&" | "&" => return write("and"),
        "||" | "|" => return write("or"),
        "!" => return write("not "),
        "=>" | "→" => "the arrow is written `->`",
        "−" | "–" | "—" => "write the plain minus sign, `-`",
        "×" | "·" => return write("*"),
        "≤" => return write("<="),
        "≥" => return write(">="),
        "“" | "”" | "'" | "‘" | "’" => "text goes in plain double quotes, as in \"pumps.rel\"",
        "%" => "`%` goes straight after a number; a remainder is `mod(a, b)`",
        "," if after_digit && before_digit => "numbers take a decimal point and no thousands marks, as in `1000.5`",
        "=" if failure.expects(Rule::colon) => "write `:` here, as in `shape: 2`",
        "=" if failure.expects(Rule::operator) && failure.first_word() == "report" && !before.contains(['(', '=']) => {
            "a name with spaces or signs goes in backticks"
        }
        "=" if failure.expects(Rule::operator) => return Some(Help::rewrite("to compare two values", found, "==")),
        "over" | "given" | "using" if matches!(failure.first_word(), "report" | "expect") => {
            "the clauses come once each, in the order `over`, `given`, `using`"
        }
        _ if failure.expects(Rule::kw_else) => "every `if` needs an `else`",
        _ if after_digit && failure.expects(Rule::operator) && found == "(" => "to multiply, write `*`",
        _ => return did_you_mean(found, expected_keywords(failure)),
    };
    Some(advice.into())
}

fn expected_keywords(failure: &Failure<'_>) -> impl Iterator<Item = &'static str> {
    let keywords = [
        (Rule::kw_rate, "rate"),
        (Rule::kw_after, "after"),
        (Rule::kw_chance, "chance"),
        (Rule::kw_over, "over"),
        (Rule::kw_given, "given"),
        (Rule::kw_using, "using"),
        (Rule::kw_within, "within"),
        (Rule::kw_then, "then"),
        (Rule::kw_step, "step"),
    ];
    keywords.into_iter().filter(|&(rule, _)| failure.expects(rule)).map(|(_, word)| word)
}
